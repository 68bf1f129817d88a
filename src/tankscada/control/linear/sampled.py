"""A linear model in discrete time, and the Kalman filter that makes MPC offset-free."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError
from tankscada.plants.model import LinearModel

MOST_STATES = 500


@dataclass(frozen=True)
class Sampled:
    """x⁺ = a·x + b·u + e·d and y = c·x, in deviations. Dead time adds past inputs to x."""

    a: FloatArray
    b: FloatArray
    c: FloatArray
    e: FloatArray


def held_response(a: FloatArray, duration: float) -> tuple[FloatArray, FloatArray]:
    """exp(a·t), and its integral."""
    n = len(a)
    whole = expm(np.block([[a, np.eye(n)], [np.zeros((n, 2 * n))]]) * duration)
    return whole[:n, :n], whole[:n, n:]


def sample(model: LinearModel, period: float, disturbed: list[int]) -> Sampled:
    """There is one disturbance for each measurement in `disturbed`, which pushes it along."""
    n, inputs = model.b.shape
    delays = np.zeros((n, inputs)) if model.delays is None else model.delays
    memory = np.ceil(delays.max(axis=0) / period - 1e-9).astype(int)
    size, firsts = n + memory.sum(), n + np.cumsum(memory) - memory
    if size > MOST_STATES:
        raise InputError(f"the dead times span over {MOST_STATES} periods; lengthen control.period")
    both = np.zeros((size, size + inputs))  # [a b]
    both[:n, :n], whole = held_response(model.a, period)
    for j, first in enumerate(firsts):
        ago = [size + j, *range(first, first + memory[j])]  # where u_j of each age is
        both[ago[1:], ago[:-1]] = 1.0
        for delay in np.unique(delays[:, j]):
            age, column = math.floor(delay / period + 1e-9), model.b[:, j] * (delays[:, j] == delay)
            newer = held_response(model.a, (age + 1) * period - delay)[1] @ column
            both[:n, ago[age]] += newer
            both[:n, ago[min(age + 1, memory[j])]] += whole @ column - newer
    c = np.pad(model.c, ((0, 0), (0, size - n)))
    return Sampled(
        both[:, :size], both[:, size:], c, np.asarray(np.linalg.pinv(c[disturbed]), float)
    )


class Observer:
    """A steady-state Kalman filter on the state and the disturbances."""

    def __init__(
        self, model: Sampled, sensed: list[int], spans: FloatArray, agility: float
    ) -> None:
        """`agility` is a disturbance's change in one step over the sensor's noise."""
        self._model, self._c = model, model.c[sensed]
        n, count = model.e.shape
        self._unsensing = np.linalg.pinv(self._c)
        noise = np.diag(spans**2)
        drift = np.zeros((n + count, n + count))
        pushed = self._unsensing @ noise @ self._unsensing.T
        drift[:n, :n] = pushed * (
            agility**2 if count else 100.0
        ) + 1e-9 * spans.min() ** 2 * np.eye(n)
        drift[n:, n:] = agility**2 * noise[:count, :count]
        a = np.block([[model.a, model.e], [np.zeros((count, n)), np.eye(count)]])
        c = np.pad(self._c, ((0, 0), (0, count)))
        try:
            covariance = solve_discrete_are(a.T, c.T, drift, noise)
        except (np.linalg.LinAlgError, ValueError):
            raise InputError("the measurements do not reveal the model's state") from None
        gain = np.linalg.solve(c @ covariance @ c.T + noise, c @ covariance).T
        self._state_gain, self._disturbance_gain = gain[:n], gain[n:]
        self.state, self.disturbance = np.zeros(n), np.zeros(count)

    def as_matrix(self) -> FloatArray:
        """The next estimate, from the last estimate, the outputs and the readings."""
        model = self._model
        n, count = model.e.shape
        predict = np.block(
            [[model.a, model.e, model.b], [np.eye(count, n + count + model.b.shape[1], n)]]
        )
        gain = np.vstack([self._state_gain, self._disturbance_gain])
        return np.hstack([predict - gain @ self._c @ predict[:n], gain])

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
