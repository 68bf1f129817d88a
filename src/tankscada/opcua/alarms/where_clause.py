"""A ContentFilter: checked once, and then put to each event."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from asyncua import ua
from asyncua.ua import FilterOperator as Op
from asyncua.ua import VariantType as Type

from tankscada.opcua.alarms.conversions import NULL, TEXTS, can_cast, cast, common_type
from tankscada.opcua.alarms.fields import Fields
from tankscada.opcua.alarms.operands import Field, built_in_type, event_types
from tankscada.opcua.alarms.operators import (
    BITS,
    OPERATORS,
    ORDERED,
    TRUTHS,
    VERDICTS,
    Truth,
    named_node,
    truth,
)
from tankscada.opcua.alarms.patterns import like_pattern
from tankscada.opcua.standard import family
from tankscada.opcua.values import status

LONGEST_LITERAL = 1000  # characters or bytes

_LOGICAL = (Op.Not, Op.And, Op.Or)
_BITWISE = (Op.BitwiseAnd, Op.BitwiseOr)
_ANYTHING, _ALWAYS_NULL = frozenset((True, False, None)), frozenset((None,))
_MISMATCH, _BAD_LITERAL = "BadTypeMismatch", "BadFilterLiteralInvalid"


@dataclass
class _Operand:
    source: ua.Variant | Field | int  # a literal, a field, or the number of an element
    type: Any = None  # None if only an event can tell
    fault: str = ""  # the name of a status code

    @property
    def literal(self) -> ua.Variant | None:
        return self.source if isinstance(self.source, ua.Variant) else None

    def require(self, holds: bool) -> None:
        if not holds and not self.fault:
            self.fault = _MISMATCH if self.literal is None else _BAD_LITERAL

    def require_among(self, types: Collection[Any]) -> None:
        self.require(self.type is None or self.type in types)

    def require_fit(self, target: Any) -> None:
        self.require(self.literal is None or cast(self.literal, target).Value is not None)


@dataclass
class _Element:
    operator: Op
    operands: list[_Operand] = field(default_factory=list)
    malformed: str = ""  # the name of a status code
    type: Any = Type.Boolean
    outcomes: Collection[Truth] = _ANYTHING  # all that it may come to

    @property
    def result(self) -> ua.ContentFilterElementResult:
        if not any(operand.fault for operand in self.operands):
            return ua.ContentFilterElementResult(status(self.malformed or "Good"))
        codes = [status(operand.fault or "Good") for operand in self.operands]
        return ua.ContentFilterElementResult(status("BadFilterOperandInvalid"), codes)


class WhereClause:
    """It is `usable` unless it is malformed, or has faults that would let no event pass."""

    def __init__(self, asked: Sequence[ua.ContentFilterElement]) -> None:
        self._asked = asked
        self._elements: dict[int, _Element] = {}  # each after those that it refers to
        root = self._element(0) if asked else _Element(Op.And)
        if root.type not in TRUTHS:
            root.malformed = root.malformed or "BadFilterElementInvalid"
        malformed = any(element.malformed for element in self._elements.values())
        self.usable = not malformed and True in root.outcomes
        unused = ua.ContentFilterElementResult()  # nothing leads to it, so it does not count
        self.results = [
            self._elements[number].result if number in self._elements else unused
            for number in range(len(asked))
        ]

    def passes(self, fields: Fields) -> bool:
        values: dict[int, ua.Variant] = {}
        for number, element in self._elements.items():
            operands = [_value(operand.source, fields, values) for operand in element.operands]
            if element.operator == Op.OfType:
                operands.append(fields["EventType"])
            values[number] = OPERATORS[element.operator][1](*operands)
        return not values or truth(values[0]) is True

    def _element(self, number: int) -> _Element:
        if number not in self._elements:
            asked = self._asked[number]
            element, operands = _Element(asked.FilterOperator), asked.FilterOperands or []
            if element.operator not in OPERATORS:
                element.malformed = "BadFilterOperatorUnsupported"
            elif len(operands) != (OPERATORS[element.operator][0] or max(len(operands), 2)):
                element.malformed = "BadFilterOperandCountMismatch"
            else:
                element.operands = [self._operand(element, number, each) for each in operands]
            if not element.malformed:
                _check_types(element)
                element.outcomes = self._outcomes(element)
            self._elements[number] = element
        return self._elements[number]

    def _operand(self, element: _Element, number: int, asked: Any) -> _Operand:
        if isinstance(asked, ua.SimpleAttributeOperand):
            named = Field.named_by(asked)
            return _Operand(named, None if named.fault else named.type, named.fault)
        if isinstance(asked, ua.LiteralOperand):
            return _literal(asked.Value)
        is_element = isinstance(asked, ua.ElementOperand)
        if is_element and number < asked.Index < len(self._asked):  # so there is no circle
            return _Operand(asked.Index, self._element(asked.Index).type)
        element.malformed = "BadFilterElementInvalid" if is_element else "BadFilterOperandInvalid"
        return _Operand(NULL, fault=element.malformed)

    def _outcomes(self, element: _Element) -> Collection[Truth]:
        if element.operator in _LOGICAL:
            decide = OPERATORS[element.operator][1]
            cases = product(*map(self._truths, element.operands))
            return {truth(decide(*(VERDICTS[each] for each in case))) for case in cases}
        useless = [self._truths(operand) == _ALWAYS_NULL for operand in element.operands]
        hopeless = useless[0] or all(useless[1:]) if element.operator == Op.InList else any(useless)
        if not hopeless or element.operator == Op.IsNull:
            return _ANYTHING
        sources = (operand.source for operand in element.operands)
        has_null = any(isinstance(source, Field) and source.fault for source in sources)
        is_test = element.operator not in (Op.Cast, *_BITWISE)
        return {False, None} if is_test and not has_null else _ALWAYS_NULL

    def _truths(self, operand: _Operand) -> Collection[Truth]:
        if operand.fault:
            return _ALWAYS_NULL
        source = operand.source
        return self._elements[source].outcomes if isinstance(source, int) else _ANYTHING


def _literal(value: ua.Variant) -> _Operand:
    if isinstance(value.Value, list) and len(value.Value) == 1:
        value = ua.Variant(value.Value[0], value.VariantType)
    if isinstance(value.Value, list) or len(_content(value)) > LONGEST_LITERAL:
        return _Operand(NULL, fault=_BAD_LITERAL)
    return _Operand(value, value.VariantType)


def _content(value: ua.Variant) -> Sequence[object]:
    text: str | None = cast(value, Type.String).Value
    return value.Value if isinstance(value.Value, bytes) else text or ""


def _value(source: ua.Variant | Field | int, fields: Fields, done: dict[int, Any]) -> ua.Variant:
    value = source.of(fields) if isinstance(source, Field) else source
    found: ua.Variant = done[value] if isinstance(value, int) else value
    return found if not isinstance(found.Value, list) else _literal(found).literal or NULL


def _check_types(element: _Element) -> None:
    """Marks each operand that its operator can make nothing of, whatever the event."""
    first, *others = operands = element.operands
    if element.operator in _LOGICAL:
        for operand in operands:
            operand.require_among(TRUTHS)
            operand.require_fit(Type.Boolean)
    elif element.operator in _BITWISE:
        for operand in operands:
            operand.require_among(BITS)
            operand.require_fit(operand.type if operand.type is not Type.String else Type.Int64)
        element.type = None
    elif element.operator == Op.Like:
        for operand in operands:
            operand.require_among(TEXTS)
        pattern = cast(others[0].literal or NULL, Type.String).Value
        others[0].require(pattern is None or like_pattern(pattern) is not None)
    elif element.operator == Op.OfType:
        first.require(bool(family(named_node(first.literal or NULL)) & event_types()))
    elif element.operator == Op.Cast:
        element.type = built_in_type(named_node(others[0].literal or NULL))
        others[0].require(element.type is not None)
        if element.type is not None:
            first.require(first.type is None or can_cast(first.type, element.type))
            first.require_fit(element.type)
    else:
        for other in others:
            _check_comparable(first, other, element.operator not in (Op.Equals, Op.InList))


def _check_comparable(one: _Operand, other: _Operand, by_order: bool) -> None:
    if one.type is None or other.type is None:
        return
    shared = common_type(one.type, other.type)
    if shared is None or (by_order and shared not in ORDERED):
        (one if one.literal is not None and other.literal is None else other).require(False)
    else:
        one.require_fit(shared)
        other.require_fit(shared)
