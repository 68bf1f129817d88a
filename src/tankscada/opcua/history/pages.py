"""A HistoryRead is a generator of pages, which is all that a continuation point is."""

from datetime import datetime
from typing import Any, NamedTuple

from tankscada.core.stamps import EARLIEST, LATEST, to_stamp


class Page(NamedTuple):
    size: int
    data: Any
    more: bool


class Span(NamedTuple):
    """The stamps from `low` up to but not including `high`, and the direction to read in."""

    low: int
    high: int
    reverse: bool
    total: int  # a span with one end is ended by a count instead

    @classmethod
    def of(cls, details: Any) -> "Span":
        start, end, count = (
            given_stamp(details.StartTime),
            given_stamp(details.EndTime),
            details.NumValuesPerNode,
        )
        if start is not None and end is not None:
            if start <= end:
                return cls(start, max(end, start + 1), False, LATEST)
            return cls(end + 1, start + 1, True, LATEST)
        # Part 11 asks for two of the three. Scripts often give less, and mean all that there is.
        if start is not None or (end is None and not count):
            return cls(EARLIEST if start is None else start, LATEST, False, count or LATEST)
        return cls(EARLIEST, LATEST if end is None else end + 1, True, count or LATEST)


def given_stamp(time: datetime | None) -> int | None:
    """OPC UA leaves a time out by giving the year 1601."""
    return None if time is None or time.year <= 1601 else to_stamp(time)
