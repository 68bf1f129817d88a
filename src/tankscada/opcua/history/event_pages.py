"""The journal's history, a page at a time."""

from collections.abc import Iterator
from itertools import islice

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from tankscada.core.events import Event
from tankscada.core.stamps import LATEST, to_stamp
from tankscada.historian.queries import History
from tankscada.opcua import limits
from tankscada.opcua.alarms.event_filter import EventFilter
from tankscada.opcua.alarms.events import event_fields, is_reported
from tankscada.opcua.history.pages import Page, Span
from tankscada.opcua.values import (
    encoded,
)
from tankscada.runtime.live import LivePlant


def event_pages(
    history: History, live: LivePlant, chosen: EventFilter, details: ua.ReadEventDetails, room: int
) -> Iterator[Page]:
    """`room` is the most bytes in a page."""
    span = Span.of(details)
    size = min(details.NumValuesPerNode or limits.HISTORY_EVENTS, limits.HISTORY_EVENTS)
    described = (
        event_fields(event, live) for event in _events(history, span) if is_reported(event)
    )
    page: list[bytes] = []
    used = 0
    for fields in islice(filter(chosen.passes, described), span.total):
        selected = struct_to_binary(ua.HistoryEventFieldList(chosen.select(fields)))
        if page and (len(page) == size or used + len(selected) > room):
            yield _page(page, more=True)
            page, used = [], 0
        page.append(selected)
        used += len(selected)
    yield _page(page, more=False)


def _page(events: list[bytes], *, more: bool) -> Page:
    return Page(len(events), encoded("HistoryEvent", len(events), b"".join(events)), more)


def _events(history: History, span: Span) -> Iterator[Event]:
    start, end = (None if abs(stamp) >= LATEST - 1 else stamp for stamp in (span.low, span.high))
    reverse, skip = span.reverse, 0
    while batch := history.events(
        start, end, limit=limits.HISTORY_EVENTS, reverse=reverse, skip=skip
    ):
        yield from batch
        # Carry on from the last time, past the events at that time that were already seen.
        last = to_stamp(batch[-1].time)
        same = sum(event.time == batch[-1].time for event in batch)
        skip = same + (skip if last == ((end or 0) - 1 if reverse else start) else 0)
        start, end = (start, last + 1) if reverse else (last, end)
