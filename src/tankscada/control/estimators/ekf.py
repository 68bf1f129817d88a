"""An extended Kalman filter for any model."""

from collections.abc import Callable

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.plants.model import jacobian

Function = Callable[[FloatArray], FloatArray]


class ExtendedKalmanFilter:
    """`drift` is what the state's doubt gains in one step.

    Each uncertainty is a list of standard deviations; `doubt` and `drift` may be covariances.
    """

    def __init__(
        self, state: FloatArray, doubt: FloatArray, drift: FloatArray, noise: FloatArray
    ) -> None:
        self.state, self._noise = state, noise
        self.covariance, self._drift = (
            each if each.ndim == 2 else np.diag(each**2) for each in (doubt, drift)
        )

    def predict(self, advance: Function) -> None:
        self.move_to(advance(self.state), jacobian(advance, self.state))

    def move_to(self, state: FloatArray, slope: FloatArray) -> None:
        self.state, self.covariance = state, slope @ self.covariance @ slope.T + self._drift

    def correct(self, measure: Function, readings: FloatArray) -> None:
        self.take(readings - measure(self.state), jacobian(measure, self.state))

    def take(self, surprises: FloatArray, slope: FloatArray) -> None:
        """Readings less their predictions. Those that are NaN are left out."""
        good = ~np.isnan(surprises)
        slope, noise = slope[good], np.diag(self._noise[good] ** 2)
        spread = slope @ self.covariance @ slope.T + noise
        gain = np.linalg.solve(spread, slope @ self.covariance).T
        self.state = self.state + gain @ surprises[good]
        kept = np.eye(len(self.state)) - gain @ slope
        self.covariance = kept @ self.covariance @ kept.T + gain @ noise @ gain.T
