"""Each kind of HistoryRead as a generator of pages, which is all that a continuation point is."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from tankscada.core.stamps import EARLIEST, LATEST, to_stamp, to_time
from tankscada.core.tags import DataType, Tag
from tankscada.historian.queries import History
from tankscada.opcua import limits
from tankscada.opcua.alarms.event_filter import EventFilter
from tankscada.opcua.alarms.events import event_fields
from tankscada.opcua.history.aggregates import AGGREGATES, Calculator, Configuration, Point
from tankscada.opcua.history.series import Series
from tankscada.opcua.limits import refuse
from tankscada.opcua.values import (
    BAD_STATUS,
    STATUS_OF,
    VARIANT_TYPES,
    data_value,
    encoded,
    is_stepped,
    pack,
    tag_value,
    variant,
)
from tankscada.runtime.live import LivePlant

_POINT = np.dtype([("stamp", "i8"), ("value", "f8"), ("status", "u4"), ("run", "i8")])
_ALWAYS_DOUBLE = ("Average", "TimeAverage")
_FOR_ANY_TYPE = ("Interpolative", "Count", "Start", "End")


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
            _stamp(details.StartTime),
            _stamp(details.EndTime),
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


def _stamp(time: datetime | None) -> int | None:
    """OPC UA leaves a time out by giving the year 1601."""
    return None if time is None or time.year <= 1601 else to_stamp(time)


class TagReader:
    def __init__(self, history: History, tag: Tag, times: int, page: int) -> None:
        self._history, self._tag, self._times, self._page = history, tag, times, page
        self._series = Series(history, tag.name)

    def raw(self, details: ua.ReadRawModifiedDetails) -> Iterator[Page]:
        if details.IsReadModified:
            raise refuse("BadHistoryOperationUnsupported")
        low, high, reverse, left = Span.of(details)
        missing: list[list[Point]] = [[], []]  # bounds that do not exist: the earlier, the later
        if details.ReturnBounds:
            ends = (low - 1, high - 1) if reverse else (low, high)
            ends = (low, low) if high == low + 1 else ends
            before = self._series.read(EARLIEST, ends[0] + 1, 1, reverse=True)
            after = self._series.read(ends[1], LATEST, 1)
            for side, (bound, found) in enumerate(zip(ends, (before, after), strict=True)):
                if not found and abs(bound) < LATEST - 1:
                    missing[side] = [Point(bound, status=ua.StatusCodes.BadBoundNotFound)]
            low = int(before.stamps[0]) if before else low
            high = int(after.stamps[0]) + 1 if after else high
        head, tail = reversed(missing) if reverse else missing
        while True:
            size = min(self._page, details.NumValuesPerNode or self._page, left)
            found = self._series.read(low, high, size - len(head) + 1, reverse)
            columns = (found.stamps, found.values, STATUS_OF[found.qualities], found.runs)
            rows = np.concatenate([_table(head), np.rec.fromarrays(columns, _POINT), _table(tail)])
            left -= size
            yield self._encode(rows[:size], len(rows) > size and left > 0)
            if used := min(len(found), size - len(head)):
                last = int(found.stamps[used - 1])
                low, high = (low, last) if reverse else (last + 1, high)
            head = []

    def at_times(self, details: ua.ReadAtTimeDetails) -> Iterator[Page]:
        calculator = Calculator(self._series, is_stepped(self._tag), Configuration(False))
        stamps = [to_stamp(time) for time in details.ReqTimes or ()]
        size = min(self._page, limits.HISTORY_EVENTS)  # each may take a query of its own
        for first in range(0, max(len(stamps), 1), size):
            wanted = stamps[first : first + size]
            points = [calculator.at(stamp, simple=details.UseSimpleBounds) for stamp in wanted]
            yield self._encode(_table(points), first + size < len(stamps))

    def processed(self, details: ua.ReadProcessedDetails, aggregate: ua.NodeId) -> Iterator[Page]:
        name = ua.ObjectIdNames.get(aggregate.Identifier, "").removeprefix("AggregateFunction_")
        numeric = self._tag.type in (DataType.DOUBLE, DataType.UINT32)
        if aggregate.NamespaceIndex or name not in (AGGREGATES if numeric else _FOR_ANY_TYPE):
            raise refuse("BadAggregateNotSupported")
        start, end = _stamp(details.StartTime), _stamp(details.EndTime)
        if (
            start is None
            or end is None
            or start == end
            or not 0 <= details.ProcessingInterval < 1e15
        ):
            raise refuse("BadInvalidArgument")
        calculator = Calculator(self._series, is_stepped(self._tag), _configuration(details))
        width = max(round(1000 * details.ProcessingInterval), 0) or abs(end - start)
        edges = range(start, end, width if start < end else -width)
        for first in range(0, len(edges), self._page):
            points = []
            for edge in edges[first : first + self._page]:
                if start < end or name == "Interpolative":
                    points.append(AGGREGATES[name](calculator, edge, min(edge + width, end)))
                else:  # backwards, an interval includes its later end and is stamped with it
                    point = AGGREGATES[name](calculator, max(edge - width, end) + 1, edge + 1)
                    timed = (
                        name.endswith(("Start", "End", "ActualTime")) and point.status < BAD_STATUS
                    )
                    points.append(point if timed else point._replace(stamp=edge))
            kind = "Int32" if name == "Count" else "Double" if name in _ALWAYS_DOUBLE else None
            yield self._encode(_table(points), first + self._page < len(edges), kind)

    def _encode(self, rows: Any, more: bool, kind: str | None = None) -> Page:
        tag, times = self._tag, self._times
        if kind:
            number = int if kind == "Int32" else float
            values = [
                data_value(
                    variant(number(v), kind) if c < BAD_STATUS else None, c, to_time(t), times
                )
                for t, v, c, _ in rows.tolist()
            ]
        elif tag.type is DataType.STRING:
            meaning, values = cache(self._meaning), []
            for stamp, value, code, run in rows.tolist():
                then, run_name = meaning(run) if run else (tag, "")
                values.append(tag_value(then, value, code, to_time(stamp), times, run_name))
        else:
            kind_of_value = VARIANT_TYPES[tag.type].value
            body = pack(kind_of_value, rows["value"], rows["status"], rows["stamp"], times)
            return Page(len(rows), encoded("HistoryData", len(rows), body), more)
        return Page(len(rows), encoded("HistoryData", len(rows), _joined(values)), more)

    def _meaning(self, run: int) -> tuple[Tag, str]:
        """A text is stored as an index, and what that stands for may differ from run to run."""
        return self._history.tags(run)[self._tag.name], self._history.run(run).name


def _configuration(details: ua.ReadProcessedDetails) -> Configuration:
    asked = details.AggregateConfiguration
    if asked.UseServerCapabilitiesDefaults:
        return Configuration()
    bad, good = asked.PercentDataBad, asked.PercentDataGood
    if max(bad, good) > 100 or bad + good < 100:
        raise refuse("BadAggregateConfigurationRejected")
    return Configuration(
        bool(asked.TreatUncertainAsBad), bad, good, bool(asked.UseSlopedExtrapolation)
    )


def event_pages(
    history: History, live: LivePlant, chosen: EventFilter, details: ua.ReadEventDetails
) -> Iterator[Page]:
    low, high, reverse, left = Span.of(details)
    start, end = (None if abs(stamp) >= LATEST - 1 else stamp for stamp in (low, high))
    size, skip = min(details.NumValuesPerNode or limits.HISTORY_EVENTS, limits.HISTORY_EVENTS), 0
    page: list[Any] = []
    while left and (
        batch := history.events(start, end, limit=limits.HISTORY_EVENTS, reverse=reverse, skip=skip)
    ):
        for event in batch:
            if left and chosen.passes(fields := event_fields(event, live)):
                if len(page) == size:
                    yield Page(size, encoded("HistoryEvent", size, _joined(page)), True)
                    page = []
                page.append(ua.HistoryEventFieldList(chosen.select(fields)))
                left -= 1
        # Carry on from the last time, past the events at that time that were already seen.
        last = to_stamp(batch[-1].time)
        same = sum(event.time == batch[-1].time for event in batch)
        skip = same + (skip if last == ((end or 0) - 1 if reverse else start) else 0)
        start, end = (start, last + 1) if reverse else (last, end)
    yield Page(len(page), encoded("HistoryEvent", len(page), _joined(page)), False)


def _table(points: Sequence[Point]) -> Any:
    return np.array(points, _POINT)


def _joined(structures: Sequence[Any]) -> bytes:
    return b"".join(map(struct_to_binary, structures))
