"""An extended Kalman filter for any model."""

from collections.abc import Callable

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.plants.model import jacobian

Function = Callable[[FloatArray], FloatArray]


class ExtendedKalmanFilter:
    """Uncertainties are standard deviations; `drift` is what each state gains in one step."""

    def __init__(
        self, state: FloatArray, doubt: FloatArray, drift: FloatArray, noise: FloatArray
    ) -> None:
        self.state = state
        self._covariance, self._drift, self._noise = np.diag(doubt**2), np.diag(drift**2), noise

    def predict(self, advance: Function) -> None:
        slope = jacobian(advance, self.state)
        self.state = advance(self.state)
        self._covariance = slope @ self._covariance @ slope.T + self._drift

    def correct(self, measure: Function, readings: FloatArray) -> None:
        """Readings that are NaN are left out."""
        good = ~np.isnan(readings)
        slope, noise = jacobian(measure, self.state)[good], np.diag(self._noise[good] ** 2)
        spread = slope @ self._covariance @ slope.T + noise
        gain = np.linalg.solve(spread, slope @ self._covariance).T
        self.state = self.state + gain @ (readings - measure(self.state))[good]
        kept = np.eye(len(self.state)) - gain @ slope
        self._covariance = kept @ self._covariance @ kept.T + gain @ noise @ gain.T
