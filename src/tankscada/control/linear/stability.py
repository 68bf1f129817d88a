"""Whether a sampled control loop is stable, and by how much.

Roots are counted by Nyquist's criterion, so a dead time costs nothing however long it is.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import schur

from tankscada.control.linear.sampled import effects_by_age, held_response
from tankscada.control.linear.transfer import linking_states
from tankscada.core.arrays import FloatArray
from tankscada.plants.model import LinearModel

Choice = TypeVar("Choice")

NO_GROWTH = 1e-8  # in one period; less than this is rounding noise
MOST_SENSITIVE = 6.0  # Ms; beyond it, a fifth more gain may be enough to lose the loop
_ANGLES = np.concatenate([[0.0], np.geomspace(1e-10, 1e-4, 28), np.geomspace(1.2e-4, np.pi, 100)])
_RIM = 1 + NO_GROWTH
_REFINEMENTS = 24
_MOST_ANGLES = 20_000


@dataclass(frozen=True)
class Lags:
    """Time constants that the process model does not know of. Each may be 0."""

    sensors: Sequence[float]
    valves: Sequence[float]


class StateSpace:
    """x⁺ = a·x + Σ b·u of each age, and y = c·x, ready to be evaluated at many points."""

    def __init__(self, a: FloatArray, by_age: dict[int, FloatArray], c: FloatArray) -> None:
        triangle, basis = schur(a, output="complex") if len(a) else (a, a)
        self._triangle: Any = triangle
        self._by_age = {age: basis.conj().T @ b for age, b in by_age.items()}
        self._c = c @ basis
        self.poles = np.diag(self._triangle)

    def at(self, z: Any) -> Any:
        """A matrix for each point."""
        states: Any = sum(b[..., None] * z**-age for age, b in self._by_age.items())
        for i in reversed(range(len(states))):
            coupled = np.einsum("k,kuz->uz", self._triangle[i, i + 1 :], states[i + 1 :])
            states[i] = (states[i] + coupled) / (z - self.poles[i])
        return np.einsum("yk,kuz->zyu", self._c, states)


class OpenLoop:
    """A process as a law meets it: from outputs held for a period to filtered readings."""

    def __init__(
        self, model: LinearModel, rows: Any, columns: Any, period: float, lags: Lags
    ) -> None:
        kept = linking_states(model.a, model.b[:, columns], model.c[rows])
        delays = None if model.delays is None else model.delays[kept]
        model = replace(model, a=model.a[np.ix_(kept, kept)], b=model.b[kept], delays=delays)
        a, held = held_response(model.a, period)
        by_age = {0: np.zeros((kept.sum(), len(columns)))}
        for place, column in enumerate(columns):
            for age, effect in effects_by_age(model, column, period, held):
                by_age.setdefault(age, np.zeros_like(by_age[0]))[:, place] += effect
        self._process = StateSpace(a, by_age, model.c[rows][:, kept])
        self.period = period
        self._sensors, self._valves = (
            period / np.maximum(times, 1e-9 * period) for times in (lags.sensors, lags.valves)
        )
        self.poles = np.concatenate(
            [self._process.poles, np.exp(-self._sensors), np.exp(-self._valves)]
        )

    def at(self, z: Any) -> Any:
        points, sensed, moved = z[:, None], -np.expm1(-self._sensors), -np.expm1(-self._valves)
        sensors = sensed * points / (points - 1 + sensed)
        valves = 1 - moved / self._valves * (points - 1) / (points - 1 + moved)  # over a period
        return sensors[:, :, None] * self._process.at(z) * valves[:, None, :]


@dataclass(frozen=True)
class ClosedLoop:
    """A process under a linear law.

    For points z, `law` gives the matrices D and N of D·u = −N·y. Those of their poles that may be
    unstable are listed in `law_poles`.
    """

    process: OpenLoop
    law: Callable[[Any], tuple[Any, Any]]
    law_poles: Any = ()
    drift: float = 0.0  # 1/s: growth that says nothing, since the model is not at rest
    mixing: Callable[[Any], Any] | None = None  # decouplers, between u and the valves

    @cached_property
    def stable(self) -> bool:
        return self.decays_at(-self.drift - NO_GROWTH / self.process.period)

    def settles(self, time: float) -> bool:
        """Whether it is stable, and not so near the edge that it swings for over 5 × `time`."""
        return self.stable and (
            self.decays_at(1 / (5 * max(time, self.process.period)))
            or self.peak_sensitivity <= MOST_SENSITIVE
        )

    def decays_at(self, rate: float) -> bool:
        """Whether every motion dies away at least as exp(−rate·t) does."""
        radius = math.exp(-rate * self.process.period)
        angles, logs = _ANGLES, self._log_characteristic(radius, _ANGLES)
        for _ in range(_REFINEMENTS):
            changes = np.hypot(np.diff(logs.real), np.diff(np.unwrap(logs.imag)))
            coarse = np.flatnonzero(changes > 1.0)
            if not len(coarse) or len(angles) > _MOST_ANGLES:
                break
            between = (angles[coarse] + angles[coarse + 1]) / 2
            angles = np.insert(angles, coarse + 1, between)
            logs = np.insert(logs, coarse + 1, self._log_characteristic(radius, between))
        phases = np.unwrap(logs.imag)
        return bool(abs(phases[-1] - phases[0]) < np.pi / 2)

    def _log_characteristic(self, radius: float, angles: FloatArray) -> Any:
        """The function whose phase makes a turn for each root beyond the circle."""
        z = radius * np.exp(1j * angles)
        sign, size = np.linalg.slogdet(self._return_difference(z)[0])
        poles = np.concatenate([self.process.poles, self.law_poles])
        logs = np.log(1 - poles / z[:, None]).sum(axis=1)
        return logs + np.maximum(size, -700) + 1j * np.angle(sign)

    def _return_difference(self, z: Any) -> tuple[Any, Any]:
        """D + N·G, and D."""
        below, above = self.law(z)
        process = self.process.at(z) @ self.mixing(z) if self.mixing else self.process.at(z)
        return below + above @ process, below

    @cached_property
    def peak_sensitivity(self) -> float:
        """Ms: 1 over the loop's least distance from the edge of stability. Infinite beyond it."""
        if not self.stable:
            return math.inf
        resonances = np.abs(np.angle(self.process.poles))
        angles = np.concatenate([np.geomspace(1e-6, np.pi, 1000), resonances[resonances > 0]])
        sensitivity = np.linalg.solve(*self._return_difference(_RIM * np.exp(1j * angles)))
        return float(np.abs(np.linalg.eigvals(sensitivity)).max())


def first_robust(
    choices: Iterable[Choice], sensitivity: Callable[[Choice], float], enough: float
) -> tuple[Choice, float]:
    """With its Ms. If none is robust enough, the first that is nearly as robust as any."""
    tried = []
    for choice in choices:
        tried.append((choice, peak := sensitivity(choice)))
        if peak <= enough:
            return choice, peak
    least = min(peak for _, peak in tried)
    return next(each for each in tried if each[1] <= max(min(1.1 * least, MOST_SENSITIVE), least))


def side_by_side(feedbacks: Iterable[tuple[Any, Any]]) -> tuple[Any, Any]:
    """The matrices D and N of separate loops, from each loop's own."""
    below, above = zip(*feedbacks, strict=True)
    return diagonal(below), diagonal(above)


def diagonal(entries: Sequence[Any]) -> Any:
    """A diagonal matrix for each point, from an array of values for each loop."""
    return np.stack(np.broadcast_arrays(*entries), axis=-1)[:, :, None] * np.eye(len(entries))
