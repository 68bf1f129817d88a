"""What each operator of a where clause makes of its operands. None is Part 4's NULL."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from asyncua import ua
from asyncua.ua import FilterOperator as Op
from asyncua.ua import VariantType as Type

from tankscada.opcua.alarms.conversions import (
    INTEGERS,
    NODE_IDS,
    NULL,
    NUMBERS,
    TEXTS,
    cast,
    common_type,
    plain,
)
from tankscada.opcua.alarms.operands import built_in_type
from tankscada.opcua.alarms.patterns import like_pattern
from tankscada.opcua.standard import family

Truth = bool | None

ORDERED = {*NUMBERS, Type.StatusCode, Type.DateTime, Type.String, Type.LocalizedText}
TRUTHS = {Type.Boolean, Type.String}  # what a logical operator takes
BITS = {*INTEGERS, Type.Boolean, Type.StatusCode, Type.String}  # and a bitwise one
VERDICTS = {True: ua.Variant(True), False: ua.Variant(False), None: NULL}


def truth(value: ua.Variant) -> Truth:
    verdict: Truth = cast(value, Type.Boolean).Value if value.VariantType in TRUTHS else None
    return verdict


def named_node(value: ua.Variant) -> ua.NodeId:
    return cast(value, Type.NodeId).Value or ua.NodeId()


def _compare(test: Callable[[Any, Any], bool], one: ua.Variant, other: ua.Variant) -> Truth:
    if one.Value is None or other.Value is None:
        return None
    types = {one.VariantType, other.VariantType}
    shared = common_type(one.VariantType, other.VariantType)
    if shared is None or (test is not operator.eq and shared not in ORDERED):
        return False
    if test is operator.eq and types & NODE_IDS:
        shared = Type.NodeId  # not as text, since "i=85" and "ns=0;i=85" are the same
    left, right = plain(cast(one, shared)), plain(cast(other, shared))
    return left is not None and right is not None and test(left, right)


def _all(*verdicts: Truth) -> Truth:
    return False if False in verdicts else None if None in verdicts else True


def _any(*verdicts: Truth) -> Truth:
    return True if True in verdicts else None if None in verdicts else False


def _between(value: ua.Variant, low: ua.Variant, high: ua.Variant) -> Truth:
    verdicts = _compare(operator.ge, value, low), _compare(operator.le, value, high)
    return None if None in verdicts else all(verdicts)


def _in_list(value: ua.Variant, *options: ua.Variant) -> Truth:
    return _any(*(_compare(operator.eq, value, option) for option in options))


def _is_null(value: ua.Variant) -> Truth:
    return value.Value is None or (isinstance(value.Value, ua.NodeId) and value.Value.is_null())


def _like(value: ua.Variant, pattern: ua.Variant) -> Truth:
    if value.Value is None or pattern.Value is None:
        return None
    if not {value.VariantType, pattern.VariantType} <= TEXTS:
        return False
    compiled = like_pattern(cast(pattern, Type.String).Value)
    return bool(compiled and compiled.fullmatch(cast(value, Type.String).Value))


def _bitwise(combine: Callable[[int, int], int], one: ua.Variant, other: ua.Variant) -> ua.Variant:
    if not {one.VariantType, other.VariantType} <= BITS:
        return NULL
    shared = common_type(one.VariantType, other.VariantType)
    shared = shared if shared in INTEGERS else Type.Int64
    left, right = cast(one, shared).Value, cast(other, shared).Value
    return NULL if left is None or right is None else ua.Variant(combine(left, right), shared)


def _test(decide: Callable[..., Truth]) -> Callable[..., ua.Variant]:
    return lambda *operands: VERDICTS[decide(*operands)]


# How many operands each takes (None for two or more), and what it does.
OPERATORS: dict[Op, tuple[int | None, Callable[..., ua.Variant]]] = {
    Op.Equals: (2, _test(partial(_compare, operator.eq))),
    Op.GreaterThan: (2, _test(partial(_compare, operator.gt))),
    Op.LessThan: (2, _test(partial(_compare, operator.lt))),
    Op.GreaterThanOrEqual: (2, _test(partial(_compare, operator.ge))),
    Op.LessThanOrEqual: (2, _test(partial(_compare, operator.le))),
    Op.Between: (3, _test(_between)),
    Op.InList: (None, _test(_in_list)),
    Op.IsNull: (1, _test(_is_null)),
    Op.Like: (2, _test(_like)),
    Op.Not: (1, _test(lambda value: None if truth(value) is None else not truth(value))),
    Op.And: (2, _test(lambda *values: _all(*map(truth, values)))),
    Op.Or: (2, _test(lambda *values: _any(*map(truth, values)))),
    Op.Cast: (2, lambda value, target: cast(value, built_in_type(named_node(target)))),
    Op.BitwiseAnd: (2, partial(_bitwise, operator.and_)),
    Op.BitwiseOr: (2, partial(_bitwise, operator.or_)),
    # It is given the event's type as well.
    Op.OfType: (1, _test(lambda wanted, actual: actual.Value in family(named_node(wanted)))),
}
