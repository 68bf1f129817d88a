"""The Kalman filter that makes linear MPC offset-free."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag, null_space, solve_discrete_are

from tankscada.control.linear.sampled import Sampled
from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError


def with_disturbances(model: Sampled, sensed: list[int], rates: FloatArray) -> Sampled:
    """One for each sensor, which pushes its measurement along. `rates` is the continuous A.

    Where that can hardly be told from a state, as from a speed that nothing brakes, they also
    push as the valves do.
    """
    c, n = model.c[sensed], len(rates)
    pushes = np.asarray(np.linalg.pinv(c), float)
    unseen = null_space(c[:, :n])
    hidden, own = (np.abs(np.linalg.eigvals(a)) for a in (unseen.T @ rates @ unseen, rates))
    slowest = own[own > 1e-6 * own.max()].min(initial=np.abs(rates).sum())
    if (hidden < slowest / 4).any():
        arrived = np.linalg.matrix_power(model.a, len(model.a)) @ model.b
        pushes = pushes + arrived @ np.linalg.pinv(c @ arrived) / 10
    return replace(model, e=pushes)


def drift_covariance(
    pushes: FloatArray, spans: FloatArray, agility: float, disturbances: int
) -> FloatArray:
    """What the state and the disturbances gain in a step, where each sensor's noise is its span.

    `pushes` has a column a sensor: the change of state that would explain its reading.
    """
    pushed = (pushes * spans**2) @ pushes.T * (agility**2 if disturbances else 100.0)
    states = pushed + 1e-9 * spans.min() ** 2 * np.eye(len(pushes))
    return np.asarray(block_diag(states, np.diag((agility * spans[:disturbances]) ** 2)))


def as_matrix(a: FloatArray, b: FloatArray, c: FloatArray, gain: Any) -> FloatArray:
    """A filter's next estimate, from its last estimate, the outputs and the readings."""
    predict = np.hstack([a, b])
    return np.hstack([predict - gain @ c @ predict, gain])


class Observer:
    """A steady-state Kalman filter on the state and the disturbances."""

    def __init__(
        self, model: Sampled, sensed: list[int], spans: FloatArray, agility: float
    ) -> None:
        """`agility` is a disturbance's change in one step over the sensor's noise."""
        self._model, self._c = model, model.c[sensed]
        n, count = model.e.shape
        noise = np.diag(spans**2)
        drift = drift_covariance(np.asarray(np.linalg.pinv(self._c), float), spans, agility, count)
        a = np.block([[model.a, model.e], [np.zeros((count, n)), np.eye(count)]])
        c = np.pad(self._c, ((0, 0), (0, count)))
        try:
            covariance = solve_discrete_are(a.T, c.T, drift, noise)
        except (np.linalg.LinAlgError, ValueError):
            raise InputError("the measurements do not reveal the model's state") from None
        gain = np.linalg.solve(c @ covariance @ c.T + noise, c @ covariance).T
        self.matrix = as_matrix(a, np.pad(model.b, ((0, count), (0, 0))), c, gain)
        self._state_gain, self._disturbance_gain = gain[:n], gain[n:]
        self.state, self.disturbance = np.zeros(n), np.zeros(count)

    def rest(self, readings: FloatArray, u: FloatArray) -> None:
        """Take the plant to be steady where it is."""
        model, good = self._model, ~np.isnan(readings)
        n, count = model.e.shape
        balance = np.hstack([np.eye(n) - model.a, -model.e])
        seen = 1e4 * np.pad(self._c[good], ((0, 0), (0, count)))
        wanted = np.concatenate([model.b @ u, 1e4 * readings[good]])
        found = np.linalg.lstsq(np.vstack([balance, seen]), wanted)[0]
        self.state, self.disturbance = found[:n], found[n:]

    def update(self, undisturbed: FloatArray, readings: FloatArray) -> None:
        """`undisturbed` is where the model alone says that the state has gone."""
        predicted = undisturbed + self._model.e @ self.disturbance
        surprise = readings - self._c @ predicted
        surprise[np.isnan(surprise)] = 0.0
        self.state = predicted + self._state_gain @ surprise
        self.disturbance = self.disturbance + self._disturbance_gain @ surprise
