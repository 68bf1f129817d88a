"""A client's choice of events and of their fields."""

import operator
import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua
from asyncua.ua import FilterOperator as Op

from tankscada.opcua import limits
from tankscada.opcua.alarms.fields import Fields
from tankscada.opcua.limits import refuse
from tankscada.opcua.standard import family


def _like(value: str, pattern: str) -> bool:
    translated = {"%": "*", "_": "?", "*": "[*]", "?": "[?]", "[^": "[!"}
    glob = re.sub(
        r"\\(.)|\[\^|[%_*?]", lambda m: f"[{m[1]}]" if m[1] else translated[m[0]], pattern
    )
    return fnmatchcase(value, glob)


def _connective(decisive: bool) -> Callable[[Any, Any], bool | None]:
    """And or Or, with None for unknown."""
    return lambda a, b: decisive if decisive in (a, b) else None if None in (a, b) else not decisive


# How many operands each takes (None for two or more), and what it does.
_OPERATORS: dict[Op, tuple[int | None, Callable[..., Any]]] = {
    Op.Equals: (2, lambda a, b: None if None in (a, b) else a == b),
    Op.IsNull: (1, lambda a: a is None),
    Op.GreaterThan: (2, operator.gt),
    Op.LessThan: (2, operator.lt),
    Op.GreaterThanOrEqual: (2, operator.ge),
    Op.LessThanOrEqual: (2, operator.le),
    Op.Like: (2, _like),
    Op.Not: (1, lambda a: None if a is None else not a),
    Op.Between: (3, lambda a, low, high: low <= a <= high),
    Op.InList: (None, lambda a, *options: a in options),
    Op.And: (2, _connective(False)),
    Op.Or: (2, _connective(True)),
    Op.BitwiseAnd: (2, operator.and_),
    Op.BitwiseOr: (2, operator.or_),
    Op.OfType: (1, lambda wanted, actual: actual in family(wanted)),
}


class EventFilter:
    def __init__(self, in_scope: Callable[[ua.NodeId], bool], asked: Any) -> None:
        if not isinstance(asked, ua.EventFilter) or not asked.SelectClauses:
            raise refuse("BadEventFilterInvalid")
        self._in_scope = in_scope
        self._selected = asked.SelectClauses
        self._elements = asked.WhereClause.Elements or []
        if (
            len(self._selected) > limits.SELECT_CLAUSES
            or len(self._elements) > limits.WHERE_CLAUSES
        ):
            raise refuse("BadEventFilterInvalid")
        for number, element in enumerate(self._elements):
            self._check(number, element)

    def _check(self, number: int, element: ua.ContentFilterElement) -> None:
        if element.FilterOperator not in _OPERATORS:
            raise refuse("BadFilterOperatorUnsupported")
        wanted, operands = _OPERATORS[element.FilterOperator][0], element.FilterOperands or []
        if len(operands) != wanted if wanted else len(operands) < 2:
            raise refuse("BadFilterOperandCountMismatch")
        for operand in operands:
            if isinstance(operand, ua.ElementOperand):
                if not number < operand.Index < len(self._elements):
                    raise refuse("BadFilterElementInvalid")
            elif not isinstance(operand, ua.LiteralOperand | ua.SimpleAttributeOperand):
                raise refuse("BadFilterOperandInvalid")

    def passes(self, fields: Fields) -> bool:
        if not self._in_scope(fields["SourceNode"].Value):
            return False
        results: dict[int, Any] = {}
        for number in reversed(range(len(self._elements))):  # each refers only to later ones
            element = self._elements[number]
            operands = [self._operand(each, fields, results) for each in element.FilterOperands]
            if element.FilterOperator == Op.OfType:
                operands.append(fields["EventType"].Value)
            try:
                results[number] = _OPERATORS[element.FilterOperator][1](*operands)
            except (TypeError, AttributeError):
                results[number] = None
        return results.get(0, True) is True

    def select(self, fields: Fields) -> list[ua.Variant]:
        return [_field(clause, fields) for clause in self._selected]

    def _operand(self, operand: Any, fields: Fields, results: dict[int, Any]) -> Any:
        if isinstance(operand, ua.ElementOperand):
            return results[operand.Index]
        literal = isinstance(operand, ua.LiteralOperand)
        value = (operand.Value if literal else _field(operand, fields)).Value
        return value.Text if isinstance(value, ua.LocalizedText) else value


def _field(clause: ua.SimpleAttributeOperand, fields: Fields) -> ua.Variant:
    """The path alone decides, since clients differ in the type that they name with it."""
    path = "/".join(step.Name or "" for step in clause.BrowsePath or ())
    if clause.AttributeId != (ua.AttributeIds.Value if path else ua.AttributeIds.NodeId):
        return ua.Variant()
    return fields.get(path) or ua.Variant()
