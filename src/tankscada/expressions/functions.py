"""The operators and functions that have no memory, and what every function takes."""

import math
import operator
import statistics
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple

COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
ANY_NUMBER = 1000


def _round(value: float, digits: float = 0.0) -> float:
    """A half goes away from zero, as in a spreadsheet."""
    scale = math.pow(10.0, math.trunc(digits))
    return math.copysign(math.floor(abs(value) * scale + 0.5) / scale, value)


def _clamp(value: float, low: float, high: float) -> float:
    if low > high:
        raise ValueError
    return min(max(value, low), high)


def interpolate(inputs: Sequence[float], outputs: Sequence[float], value: float) -> float:
    """Straight lines between the points, and level beyond the ends."""
    after = bisect_right(inputs, value)
    if after in (0, len(inputs)):
        return outputs[0] if after == 0 else outputs[-1]
    share = (value - inputs[after - 1]) / (inputs[after] - inputs[after - 1])
    return outputs[after - 1] + share * (outputs[after] - outputs[after - 1])


# Each gets finite numbers only, and may raise ArithmeticError or ValueError.
PURE: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "^": math.pow,
    "negative": operator.neg,
    "not": lambda value: float(not value),
    "abs": abs,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "ln": math.log,
    "log10": math.log10,
    "pow": math.pow,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "asin": math.asin,
    "acos": math.acos,
    "atan": math.atan,
    "tanh": math.tanh,
    "floor": lambda value: float(math.floor(value)),
    "ceil": lambda value: float(math.ceil(value)),
    "round": _round,
    "sign": lambda value: float((value > 0) - (value < 0)),
    "clamp": _clamp,
    "min": min,
    "max": max,
    "sum": lambda *values: math.fsum(values),
    "mean": lambda *values: statistics.fmean(values),
    "median": lambda *values: statistics.median(values),
}


class Signature(NamedTuple):
    fewest: int
    most: int
    example: str  # of its operands


_OF_ONE = ("abs", "sqrt", "exp", "ln", "log10", "floor", "ceil", "sign", "bad")
_OF_AN_ANGLE = ("sin", "cos", "tan", "asin", "acos", "atan", "tanh")
SIGNATURES = {
    **dict.fromkeys(_OF_ONE + _OF_AN_ANGLE, Signature(1, 1, "x")),
    **dict.fromkeys(("min", "max", "sum", "mean", "median"), Signature(2, ANY_NUMBER, "a, b, …")),
    "pow": Signature(2, 2, "x, 2"),
    "round": Signature(1, 2, "x, 1"),
    "clamp": Signature(3, 3, "x, low, high"),
    "if": Signature(3, 3, "condition, a, b"),
    "lookup": Signature(3, 3, "x, [0, 50, 100], [0, 12, 40]"),
    "total": Signature(1, 2, "x, 1min"),
    "rate": Signature(1, 2, "x, 10s"),
    "average": Signature(2, 2, "x, 30s"),
    "on_delay": Signature(2, 2, "condition, 5s"),
    "off_delay": Signature(2, 2, "condition, 5s"),
}
