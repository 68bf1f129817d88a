"""A client's choice of events and of their fields."""

from collections.abc import Callable
from typing import Any

from asyncua import ua

from tankscada.opcua import limits
from tankscada.opcua.alarms.fields import Fields
from tankscada.opcua.alarms.operands import Field
from tankscada.opcua.alarms.where_clause import WhereClause
from tankscada.opcua.values import status

MOST_OPERANDS = 1000  # in all of a where clause


class InvalidFilter(ua.UaStatusCodeError):  # type: ignore[misc]
    """Refuses a filter. Its `result` says which clause is at fault, if it is not their number."""

    def __new__(cls, result: ua.EventFilterResult | None = None) -> "InvalidFilter":
        return Exception.__new__(cls)  # asyncua's would take the argument for a status code

    def __init__(self, result: ua.EventFilterResult | None = None) -> None:
        super().__init__(ua.StatusCodes.BadEventFilterInvalid)
        self.result = result


class EventFilter:
    """For a monitored item, or a reading of history. `result` is None if it has no fault."""

    def __init__(self, in_scope: Callable[[ua.NodeId], bool], asked: Any) -> None:
        if not isinstance(asked, ua.EventFilter) or not asked.SelectClauses:
            raise InvalidFilter
        elements = asked.WhereClause.Elements or []
        if (
            len(asked.SelectClauses) > limits.SELECT_CLAUSES
            or len(elements) > limits.WHERE_CLAUSES
            or sum(len(element.FilterOperands or ()) for element in elements) > MOST_OPERANDS
        ):
            raise InvalidFilter
        self._in_scope = in_scope
        self._selected = [Field.named_by(clause) for clause in asked.SelectClauses]
        self._where = WhereClause(elements)
        self.result = self._faults()
        if not self._where.usable:
            raise InvalidFilter(self.result)

    def _faults(self) -> ua.EventFilterResult | None:
        selected = [status(field.fault or "Good") for field in self._selected]
        elements = self._where.results
        if all(code.is_good() for code in (*selected, *(each.StatusCode for each in elements))):
            return None
        return ua.EventFilterResult(selected, [], ua.ContentFilterResult(elements))

    def passes(self, fields: Fields) -> bool:
        return self._in_scope(fields["SourceNode"].Value) and self._where.passes(fields)

    def select(self, fields: Fields) -> list[ua.Variant]:
        return [field.of(fields) for field in self._selected]
