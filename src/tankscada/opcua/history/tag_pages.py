"""A tag's raw, at-time and processed history, a page at a time."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from tankscada.core.stamps import EARLIEST, LATEST, to_stamp, to_time
from tankscada.core.tags import DataType, Tag
from tankscada.historian.queries import History
from tankscada.opcua import limits
from tankscada.opcua.history.aggregates import AGGREGATES, Aggregate
from tankscada.opcua.history.pages import Page, Span, given_stamp
from tankscada.opcua.history.series import Series
from tankscada.opcua.history.timeline import PARTIAL, Configuration, Point, Timeline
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

_POINT = np.dtype([("stamp", "i8"), ("value", "f8"), ("status", "u4"), ("run", "i8")])
NUMBER_BYTES, TEXT_BYTES = 30, 1024  # the most that one value takes, with its status and times


class TagReader:
    """Reads one tag, in pages of at most `most` values and `room` bytes."""

    def __init__(
        self, history: History, tag: Tag, scan_period: float, times: int, most: int, room: int
    ) -> None:
        self._history, self._tag, self._times = history, tag, times
        self._scan_period = scan_period
        each = TEXT_BYTES if tag.type is DataType.STRING else NUMBER_BYTES
        self._page = max(1, min(most, room // each))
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
        past = self._timeline(Configuration(False))
        stamps = [to_stamp(time) for time in details.ReqTimes or ()]
        size = min(self._page, limits.HISTORY_EVENTS)  # each may take a query of its own
        for first in range(0, max(len(stamps), 1), size):
            wanted = stamps[first : first + size]
            points = [past.at(stamp, simple=details.UseSimpleBounds) for stamp in wanted]
            yield self._encode(_table(points), first + size < len(stamps))

    def processed(self, details: ua.ReadProcessedDetails, aggregate: ua.NodeId) -> Iterator[Page]:
        name = ua.ObjectIdNames.get(aggregate.Identifier, "").removeprefix("AggregateFunction_")
        chosen = None if aggregate.NamespaceIndex else AGGREGATES.get(name)
        if not chosen or self._tag.type not in chosen.takes:
            raise refuse("BadAggregateNotSupported")
        start, end = given_stamp(details.StartTime), given_stamp(details.EndTime)
        if (
            start is None
            or end is None
            or start == end
            or not 0 <= details.ProcessingInterval < 1e15
        ):
            raise refuse("BadInvalidArgument")
        past = self._timeline(_configuration(details))
        width = max(round(1000 * details.ProcessingInterval), 0) or abs(end - start)
        edges = range(start, end, width if start < end else -width)
        for first in range(0, len(edges), self._page):
            wanted = edges[first : first + self._page]
            points = [_summary(chosen, past, edge, edges.step, end) for edge in wanted]
            yield self._encode(_table(points), first + self._page < len(edges), chosen.gives)

    def _timeline(self, settings: Configuration) -> Timeline:
        return Timeline(self._series, is_stepped(self._tag), settings, self._scan_period)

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


def _summary(aggregate: Aggregate, past: Timeline, edge: int, step: int, end: int) -> Point:
    """Of the interval from `edge`, which is cut short if the request's `end` comes first."""
    if step > 0 or aggregate is AGGREGATES["Interpolative"]:
        point = aggregate.calculate(past, edge, min(edge + step, end))
    else:  # backwards, an interval includes its later end and is stamped with it
        point = aggregate.calculate(past, max(edge + step, end) + 1, edge + 1)
    if point.status >= BAD_STATUS:
        return point if aggregate.own_time and step > 0 else point._replace(stamp=edge)
    cut_short = aggregate.marks_partial and abs(end - edge) < abs(step)
    stamp = point.stamp if aggregate.own_time else edge
    return point._replace(stamp=stamp, status=point.status | PARTIAL * cut_short)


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


def _table(points: Sequence[Point]) -> Any:
    return np.array(points, _POINT)


def _joined(structures: Sequence[Any]) -> bytes:
    return b"".join(map(struct_to_binary, structures))
