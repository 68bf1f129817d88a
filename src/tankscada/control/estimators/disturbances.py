"""The extended Kalman filter that makes nonlinear MPC offset-free."""

import numpy as np
from scipy.linalg import orth

from tankscada.control.estimators.ekf import ExtendedKalmanFilter
from tankscada.control.estimators.observer import as_matrix, drift_covariance, with_disturbances
from tankscada.control.linear.local import LocalModel
from tankscada.control.linear.riccati import optimal_cost
from tankscada.control.linear.sampled import Sampled, held_response
from tankscada.control.modelled import Modelled
from tankscada.core.arrays import FloatArray

_NEWTON_STEPS = 8


class DisturbanceFilter:
    """Estimates the state, and for each sensor a push on its rate. It is tuned as `Observer` is."""

    def __init__(
        self, plant: Modelled, model: LocalModel, agility: float, disturbances: bool
    ) -> None:
        self._plant, self._model, self._period = plant, model, plant.design.period
        linear, spans, c = plant.linear, plant.sensor_spans, plant.linear.c[plant.sensed]
        grown, held = held_response(linear.a, self._period)
        self._moving = basis = _directions_of_change(plant)
        within = Sampled(basis.T @ grown @ basis, basis.T @ held @ linear.b, c @ basis, basis)
        sensed, rates = list(range(len(c))), basis.T @ linear.a @ basis
        directions = basis @ with_disturbances(within, sensed, rates).e
        count = len(c) if disturbances else 0
        self.pushes = directions[:, :count] / self._period  # on the rates, for each disturbance
        self._drift = drift_covariance(basis @ np.linalg.pinv(c @ basis), spans, agility, count)

        # At the operating point it settles to a linear filter.
        a, c = self._with_disturbances(grown, held), np.pad(c, ((0, 0), (0, count)))
        self._settled = optimal_cost(a.T, c.T, self._drift, spans**2)
        gain = np.linalg.solve(c @ self._settled @ c.T + np.diag(spans**2), c @ self._settled).T
        self._settled = self._settled - gain @ c @ self._settled
        self.matrix = as_matrix(a, np.pad(held @ linear.b, ((0, count), (0, 0))), c, gain)
        self._begin(np.pad(linear.x0, (0, count)))

    def _begin(self, estimate: FloatArray) -> None:
        spans = self._plant.sensor_spans
        self._filter = ExtendedKalmanFilter(estimate, self._settled, self._drift, spans)

    def _with_disturbances(self, by_state: FloatArray, by_rate: FloatArray) -> FloatArray:
        slope = np.eye(sum(self.pushes.shape))
        slope[: len(by_state)] = np.hstack([by_state, by_rate @ self.pushes])
        return slope

    @property
    def state(self) -> FloatArray:
        return self._plant.model.confine(self._filter.state[: len(self.pushes)])

    @property
    def push(self) -> FloatArray:
        return self.pushes @ self._filter.state[len(self.pushes) :]

    def rest(self, readings: FloatArray, u: FloatArray) -> None:
        """Take the plant to be steady where it is."""
        plant, good, basis = self._plant, ~np.isnan(readings), self._moving
        x, disturbances = plant.linear.x0, np.zeros(self.pushes.shape[1])
        for _ in range(_NEWTON_STEPS):
            here = self._model.stride(x, u, self.pushes @ disturbances, self._period)
            measured, c = (each[plant.sensed][good] for each in self._model.measure(x))
            balance = self._period * np.hstack(
                [here.slopes.of_rate[:, : len(x)] @ basis, self.pushes]
            )
            seen = 1e4 * np.pad(c @ basis, ((0, 0), (0, len(disturbances))))
            misfit = np.concatenate([-self._period * here.rate, 1e4 * (readings[good] - measured)])
            change = np.linalg.lstsq(np.vstack([balance, seen]), misfit)[0]
            x = plant.model.confine(x + basis @ change[: basis.shape[1]])
            disturbances = disturbances + change[basis.shape[1] :]
        self._begin(np.concatenate([x, disturbances]))

    def update(self, readings: FloatArray, u: FloatArray, dt: float) -> None:
        sensed, n, ekf = self._plant.sensed, len(self.pushes), self._filter
        stride = self._model.stride(self.state, u, self.push, dt)
        predicted = np.concatenate([stride.end, ekf.state[n:]])
        slopes = stride.slopes
        ekf.move_to(predicted, self._with_disturbances(slopes.by_state, slopes.by_rate))
        measured, c = self._model.measure(stride.end)
        slope = np.zeros((len(sensed), len(predicted)))
        slope[:, :n] = c[sensed]
        ekf.take(readings - measured[sensed], slope)
        # Over months, a dead sensor would let the doubt grow until it swamps the arithmetic.
        if ekf.covariance.trace() > 1e8 * self._settled.trace():
            self._begin(ekf.state)


def _directions_of_change(plant: Modelled) -> FloatArray:
    """A basis for the ways in which the state can change.

    Corrections keep to them, and so keep what the model conserves: more product than expected
    means that less of the unmeasured reactants is left.
    """
    linear = plant.linear
    rate = plant.model.derivative(linear.x0, linear.u0, plant.calm)
    changes = np.column_stack([linear.a, linear.b, rate])
    sizes = np.linalg.norm(changes, axis=0)
    basis = orth(changes[:, sizes > 0] / sizes[sizes > 0], 1e-6)
    c = linear.c[plant.sensed]
    explains_readings = np.linalg.matrix_rank(c @ basis, 1e-6 * np.abs(c).max()) == len(c)
    return np.asarray(basis if explains_readings else np.eye(len(linear.a)), float)
