"""Transfer functions with one input and one output."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.plants.model import LinearModel

Roots = tuple[complex, ...]
AT_ORIGIN = 1e-7  # a root this small, against the fastest pole, is rounding noise


def invariant_zeros(a: FloatArray, b: FloatArray, c: FloatArray) -> Roots:
    """Of a system with as many inputs as outputs."""
    from scipy.linalg import eigvals

    scale, size = np.abs(a).max() or 1.0, len(c)
    b, c = b / (np.abs(b).max() or 1.0), c / (np.abs(c).max() or 1.0)
    pencil = np.block([[a / scale, b], [c, np.zeros((size, size))]])
    mass = np.diag([1.0] * len(a) + [0.0] * size)
    above, below = eigvals(pencil, mass, homogeneous_eigvals=True)
    finite = np.abs(below) > 1e-5 * np.abs(above) + 1e-12
    return tuple((scale * above[finite] / below[finite]).tolist())


def linking_states(a: FloatArray, b: FloatArray, c: FloatArray) -> BoolArray:
    """Those that lie on a path from an input to an output."""
    linked = np.linalg.matrix_power((a != 0) | np.eye(len(a), dtype=bool), len(a))
    return np.asarray((linked @ b.any(axis=1)) & (c.any(axis=0) @ linked))


@dataclass(frozen=True)
class Transfer:
    """gain · s^order · Π(1 − s/zero) / Π(1 − s/pole) · exp(−delay·s)."""

    gain: float
    zeros: Roots = ()
    poles: Roots = ()
    delay: float = 0.0
    order: int = 0  # −1 integrates; with +1, the answer to a step dies away

    @classmethod
    def of(cls, model: LinearModel, row: Any, column: Any) -> "Transfer":
        kept = linking_states(model.a, model.b[:, [column]], model.c[[row]])
        if not kept.any():
            return cls(0.0)
        a, b, c = model.a[np.ix_(kept, kept)], model.b[kept][:, [column]], model.c[[row]][:, kept]
        delay = 0.0 if model.delays is None else float(model.delays[kept, column].max())
        all_zeros, all_poles = invariant_zeros(a, b, c), np.linalg.eigvals(a).tolist()
        noise = AT_ORIGIN * np.abs(a).max()
        zeros, poles = (
            tuple(root for root in roots if abs(root) > noise) for roots in (all_zeros, all_poles)
        )
        order = len(all_zeros) - len(zeros) - len(all_poles) + len(poles)
        shape = cls(1.0, zeros, poles, 0.0, order)
        # The gain is read at s = 0, or beside it if a root lies there.
        s = 0j
        if len(zeros + poles) < len(all_zeros) + len(all_poles):
            s = (0.1 + 0.1j) * min(map(abs, zeros + poles), default=1.0)
        gain = (c @ np.linalg.solve(s * np.eye(len(a)) - a, b)).item() / shape.at(s)
        return replace(shape, gain=float(gain.real), delay=delay).reduced()

    def reduced(self) -> "Transfer":
        zeros, poles = [], list(self.poles)
        for zero in self.zeros:
            twin = next((pole for pole in poles if abs(pole - zero) <= 1e-5 * abs(pole)), None)
            zeros.append(zero) if twin is None else poles.remove(twin)
        return replace(self, zeros=tuple(zeros), poles=tuple(poles))

    def without_creep(self, rate: float) -> "Transfer":
        """Less the pairs of a pole and a zero that are slower than `rate`, as a batch has them."""
        zeros, poles = (sorted(roots, key=abs) for roots in (self.zeros, self.poles))
        count = min(sum(abs(root) < rate for root in roots) for roots in (zeros, poles))
        gain = self.gain * (np.prod(poles[:count]) / np.prod(zeros[:count])).real
        return replace(
            self, gain=float(gain), zeros=tuple(zeros[count:]), poles=tuple(poles[count:])
        )

    @property
    def stable(self) -> bool:
        return self.order >= 0 and all(pole.real < -AT_ORIGIN * abs(pole) for pole in self.poles)

    @property
    def lasting(self) -> bool:
        """Whether a step of the input has an effect that stays."""
        return self.order <= 0 and abs(self.gain) > 1e-12

    def at(self, s: Any) -> Any:
        """At one complex number, or at each of an array."""
        above, below = (
            (1 - np.asarray(s)[..., None] / np.array(roots)).prod(axis=-1)
            for roots in (self.zeros, self.poles)
        )
        return self.gain * s**self.order * above / below * np.exp(-self.delay * s)

    def response(self, frequencies: FloatArray) -> Any:
        """At these angular frequencies."""
        return self.at(1j * frequencies)

    def first_order(self) -> tuple[float, float, float]:
        """Gain, time constant and dead time, by Skogestad's half rule."""
        lags = [*sorted((-(1 / pole).real for pole in self.poles), reverse=True), 0.0, 0.0]
        leads = [-(1 / zero).real for zero in self.zeros]
        lag = lags[0] + lags[1] / 2
        delay = self.delay + lags[1] / 2 + sum(lags[2:]) - sum(leads)
        return self.gain, max(lag + min(delay, 0.0), lag / 10), max(delay, 0.0)
