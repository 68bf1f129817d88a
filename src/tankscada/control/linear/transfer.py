"""Transfer functions with one input and one output, and their sampled form."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError
from tankscada.plants.model import LinearModel

Roots = tuple[complex, ...]
LONGEST_DELAY = 100_000  # periods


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


@dataclass(frozen=True)
class Transfer:
    """gain · Π(1 − s/zero) / Π(1 − s/pole) · exp(−delay·s)."""

    gain: float
    zeros: Roots = ()
    poles: Roots = ()
    delay: float = 0.0

    @classmethod
    def of(cls, model: LinearModel, row: Any, column: Any) -> "Transfer":
        linked = np.linalg.matrix_power(
            (model.a != 0) | np.eye(len(model.a), dtype=bool), len(model.a)
        )
        kept = (linked @ (model.b[:, column] != 0)) & ((model.c[row] != 0) @ linked)
        if not kept.any():
            return cls(0.0)
        a, b, c = model.a[np.ix_(kept, kept)], model.b[kept][:, [column]], model.c[[row]][:, kept]
        if np.linalg.cond(a) > 1e12:
            raise InputError("the model integrates, so it has no steady-state gain")
        delay = 0.0 if model.delays is None else float(model.delays[kept, column].max())
        gain = -(c @ np.linalg.solve(a, b)).item()
        return cls(gain, invariant_zeros(a, b, c), tuple(np.linalg.eigvals(a)), delay).reduced()

    def reduced(self) -> "Transfer":
        zeros, poles = [], list(self.poles)
        for zero in self.zeros:
            twin = next((pole for pole in poles if abs(pole - zero) <= 1e-5 * abs(pole)), None)
            zeros.append(zero) if twin is None else poles.remove(twin)
        return Transfer(self.gain, tuple(zeros), tuple(poles), self.delay)

    @property
    def stable(self) -> bool:
        return all(pole.real < 0 for pole in self.poles)

    def response(self, frequencies: FloatArray) -> Any:
        """At these angular frequencies."""
        s = 1j * frequencies[:, None]
        above, below = (
            (1 - s / np.array(roots)).prod(axis=1) for roots in (self.zeros, self.poles)
        )
        return self.gain * above / below * np.exp(-self.delay * s[:, 0])

    def first_order(self) -> tuple[float, float, float]:
        """Gain, time constant and dead time, by Skogestad's half rule."""
        lags = [*sorted((-(1 / pole).real for pole in self.poles), reverse=True), 0.0, 0.0]
        leads = [-(1 / zero).real for zero in self.zeros]
        lag = lags[0] + lags[1] / 2
        delay = self.delay + lags[1] / 2 + sum(lags[2:]) - sum(leads)
        return self.gain, max(lag + min(delay, 0.0), lag / 10), max(delay, 0.0)


class Filter:
    """A proper transfer function, sampled by matching poles and zeros.

    A model with more poles than zeros lags one step. So give it the input of the step just ended,
    with `held`, and it answers with its present output.
    """

    def __init__(self, transfer: Transfer, period: float, *, held: bool = False) -> None:
        surplus = len(transfer.poles) - len(transfer.zeros)
        zeros = [*np.exp(np.array(transfer.zeros) * period), *[-1.0] * (surplus - held)]
        above, below = (
            np.atleast_1d(np.poly(r)).real
            for r in (zeros, np.exp(np.array(transfer.poles) * period))
        )
        whole, part = divmod(transfer.delay / period, 1)
        if whole > LONGEST_DELAY:
            raise InputError(f"a dead time is longer than {LONGEST_DELAY:,} periods")
        above = np.convolve(above, [1 - part, part]) * transfer.gain * below.sum() / above.sum()
        self._above = list(enumerate(above.tolist(), int(whole)))
        self._below = below[1:].tolist()
        self._inputs = deque([0.0] * (int(whole) + len(above)), int(whole) + len(above))
        self._outputs = deque([0.0] * len(self._below), len(self._below))
        self._gain = transfer.gain

    def hold(self, given: float, output: float | None = None) -> float:
        """Act as if input and output had long been constant. By default the two are in balance."""
        output = self._gain * given if output is None else output
        self._inputs.extend([given] * len(self._inputs))
        self._outputs.extend([output] * len(self._outputs))
        return output

    def step(self, given: float) -> float:
        self._inputs.appendleft(given)
        output: float = sum(weight * self._inputs[age] for age, weight in self._above)
        output -= sum(
            weight * past for weight, past in zip(self._below, self._outputs, strict=True)
        )
        self._outputs.appendleft(output)
        return output
