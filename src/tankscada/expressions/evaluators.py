"""The closures that a formula is made of. NaN stands for "not known".

They run for each node in each scan. So the usual shapes have their own, and `x != x` tests for
NaN, which is several times quicker than a call.
"""

from collections.abc import Callable, Sequence
from math import inf, isnan, nan

Evaluator = Callable[[], float]
Function = Callable[..., float]
Test = Callable[[float, float], bool]


def applying(
    function: Function, operands: Sequence[Evaluator | float], fail: Function
) -> Evaluator:
    """`fail` is called with the operands for which `function` has no finite value."""
    match operands:
        case [first] if callable(first):
            return _of_one(function, first, fail)
        case [first, float(constant)] if callable(first):
            return _of_one_and_a_constant(function, first, constant, fail)
        case [first, second]:
            return _of_two(function, as_evaluator(first), as_evaluator(second), fail)
    return _of_any(function, [as_evaluator(each) for each in operands], fail)


def as_evaluator(operand: Evaluator | float) -> Evaluator:
    return operand if callable(operand) else lambda: operand


def _of_one(function: Function, operand: Evaluator, fail: Function) -> Evaluator:
    def apply() -> float:
        a = operand()
        if a != a:
            return nan
        try:
            result = function(a)
        except (ArithmeticError, ValueError):
            return fail(a)
        return result if -inf < result < inf else fail(a)

    return apply


def _of_one_and_a_constant(
    function: Function, left: Evaluator, b: float, fail: Function
) -> Evaluator:
    def apply() -> float:
        a = left()
        if a != a:
            return nan
        try:
            result = function(a, b)
        except (ArithmeticError, ValueError):
            return fail(a, b)
        return result if -inf < result < inf else fail(a, b)

    return apply


def _of_two(function: Function, left: Evaluator, right: Evaluator, fail: Function) -> Evaluator:
    def apply() -> float:
        a, b = left(), right()
        if a != a or b != b:
            return nan
        try:
            result = function(a, b)
        except (ArithmeticError, ValueError):
            return fail(a, b)
        return result if -inf < result < inf else fail(a, b)

    return apply


def _of_any(function: Function, operands: Sequence[Evaluator], fail: Function) -> Evaluator:
    def apply() -> float:
        given = [operand() for operand in operands]
        if any(map(isnan, given)):
            return nan
        try:
            result = function(*given)
        except (ArithmeticError, ValueError):
            return fail(*given)
        return result if -inf < result < inf else fail(*given)

    return apply


def comparing(tests: Sequence[Test], sides: Sequence[Evaluator | float]) -> Evaluator:
    """A chain is false at its first false link, whatever the others are."""
    first, test, limit = as_evaluator(sides[0]), tests[0], sides[-1]
    links = list(zip(tests, map(as_evaluator, sides[1:]), strict=True))

    def compare_in_a_chain() -> float:
        left, result = first(), 1.0
        for link, side in links:
            right = side()
            if left != left or right != right:
                result = nan
            elif not link(left, right):
                return 0.0
            left = right
        return result

    if len(tests) > 1 or callable(limit):
        return compare_in_a_chain

    def compare_with_a_limit() -> float:
        value = first()
        return nan if value != value else 1.0 if test(value, limit) else 0.0

    return compare_with_a_limit


def combining(decisive: bool, operands: Sequence[Evaluator]) -> Evaluator:
    """`or` ends at the first true operand, and `and` at the first false one."""
    if_none_is, if_one_is = float(not decisive), float(decisive)

    def combine() -> float:
        result = if_none_is
        for operand in operands:
            value = operand()
            if value != value:
                result = nan
            elif (value != 0.0) is decisive:
                return if_one_is
        return result

    return combine


def choosing(condition: Evaluator, chosen: Evaluator, otherwise: Evaluator) -> Evaluator:
    def choose() -> float:
        holds = condition()
        return nan if holds != holds else chosen() if holds else otherwise()

    return choose
