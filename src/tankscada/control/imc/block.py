"""One loop's internal model, and its inverse behind the filter."""

import math
from collections.abc import Iterable
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np

from tankscada.control.linear.filter import Filter
from tankscada.control.linear.transfer import Transfer


class ImcBlock:
    """Inverts all but the delay and the right-half-plane zeros, with just enough filter poles."""

    def __init__(self, element: Transfer, period: float, filter_time: float) -> None:
        self._element, self._period = element, period
        self._invertible = tuple(zero for zero in element.zeros if zero.real < 0)
        self._order = len(element.poles) - len(self._invertible)
        self._model = Filter(element, period, held=True)
        self._inverse = (_polynomial(element.poles, period) / element.gain).tolist()
        self._filtered = _Lags(len(element.poles))
        # What the output differs by from the one wanted, after a transfer. It dies away.
        self._surplus = _Lags(self._order)
        self._filter_time = math.nan
        self.set_filter_time(filter_time)

    def set_filter_time(self, time: float) -> None:
        if time != self._filter_time:
            self._filter_time, poles = time, (-1 / time,) * self._order
            self._filtered.polynomial = _polynomial(poles + self._invertible, self._period).tolist()
            self._surplus.polynomial = _polynomial(poles, self._period).tolist()

    def align(self, error: float, output: float) -> None:
        target = error + self._model.hold(output)
        self._filtered.hold(target)
        self._surplus.hold(output - target / self._element.gain)

    def step(self, error: float, output: float) -> float:
        target = error + self._model.step(output)  # the limited output: no windup
        wanted: float = sum(map(mul, self._inverse, self._filtered.step(target)))
        return wanted + self._surplus.step(0.0)[0]

    def feedback(self, z: Any, filter_time: float) -> tuple[Any, Any]:
        """D and N of D·u = −N·y, at points of the z-plane."""
        poles = self._invertible + (-1 / filter_time,) * self._order
        inverse = Transfer(1 / self._element.gain, self._element.poles, poles)
        controller = Filter(inverse, self._period).at(z)
        return 1 - controller * self._model.at(z) / z, controller


class _Lags:
    """Solves polynomial(∇)·y = given, where ∇ is the change over one step.

    Its state is y and its differences, which stay smooth when the polynomial changes. The inverse
    of a plant of high order would turn any kink in them into a full stroke of the valve.
    """

    def __init__(self, order: int) -> None:
        self.polynomial: list[float] = []
        self._differences = [0.0] * order

    def hold(self, value: float) -> None:
        self._differences = [value, *[0.0] * (len(self._differences) - 1)]

    def step(self, given: float) -> list[float]:
        """Returns y, ∇y, ∇²y and so on, up to its order."""
        coasting = [*reversed(list(accumulate(reversed(self._differences))))]
        highest = (given - sum(map(mul, self.polynomial, coasting))) / sum(self.polynomial)
        self._differences = [each + highest for each in coasting]
        return [*self._differences, highest]


def _polynomial(roots: Iterable[complex], period: float) -> Any:
    """Π(1 − s/root), sampled, in rising powers of ∇."""
    product: Any = np.ones(1)
    for kept in np.exp(np.array(list(roots)) * period):
        product = np.convolve(product, [1, kept / (1 - kept)])
    return product.real
