"""HistoryRead. The database is read on worker threads, a page at a time."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from asyncua import ua

from tankscada.historian.databases.errors import DatabaseError
from tankscada.historian.queries import History
from tankscada.opcua import limits
from tankscada.opcua.address_space.space import Space
from tankscada.opcua.alarms.event_filter import EventFilter
from tankscada.opcua.history.event_pages import event_pages
from tankscada.opcua.history.pages import Page
from tankscada.opcua.history.tag_pages import TagReader
from tankscada.opcua.limits import operations, refuse
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.values import status, wanted_times

READERS = 2
RESPONSE_OVERHEAD, RESULT_OVERHEAD = 64, 40  # bytes around the values: once, and for each node


class HistoryReads:
    def __init__(self, space: Space, history: History) -> None:
        self._space, self._history = space, history
        self._workers = ThreadPoolExecutor(READERS, "history")

    def close(self) -> None:
        self._workers.shutdown(wait=False, cancel_futures=True)

    async def read(
        self, session: Session, asked: ua.HistoryReadParameters
    ) -> ua.HistoryReadResponse:
        nodes = operations(asked.NodesToRead, limits.NODES_PER_HISTORY_READ)
        details = asked.HistoryReadDetails
        times = wanted_times(asked.TimestampsToReturn)
        if not times and not isinstance(details, ua.ReadEventDetails):
            raise refuse("BadTimestampsToReturnInvalid")
        processed = isinstance(details, ua.ReadProcessedDetails)
        if processed and len(details.AggregateType or ()) != len(nodes):
            raise refuse("BadAggregateListMismatch")
        room = (session.most_bytes - RESPONSE_OVERHEAD) // len(nodes) - RESULT_OVERHEAD
        most = min(limits.HISTORY_VALUES, limits.HISTORY_VALUES_PER_RESPONSE // len(nodes))
        results = []
        for number, target in enumerate(nodes):
            try:
                if target.ContinuationPoint:
                    pages = session.reading_history.take(target.ContinuationPoint)
                else:
                    pages = self._pages(target.NodeId, details, number, times, most, room)
                released = asked.ReleaseContinuationPoints
                results.append(
                    ua.HistoryReadResult() if released else await self._next(session, pages)
                )
            except ua.UaStatusCodeError as error:
                results.append(ua.HistoryReadResult(ua.StatusCode(error.code)))
        return ua.HistoryReadResponse(Results=results)

    async def _next(self, session: Session, pages: Iterator[Page]) -> ua.HistoryReadResult:
        try:
            page = await asyncio.get_running_loop().run_in_executor(self._workers, next, pages)
        except DatabaseError:
            raise refuse("BadDataUnavailable") from None
        more = session.reading_history.keep(pages) if page.more else None
        return ua.HistoryReadResult(status("Good" if page.size else "GoodNoData"), more, page.data)

    def _pages(
        self, node_id: ua.NodeId, details: Any, number: int, times: int, most: int, room: int
    ) -> Iterator[Page]:
        if isinstance(details, ua.ReadEventDetails):
            chosen = EventFilter(self._space.sources_under(node_id), details.Filter)
            return event_pages(self._history, self._space.live, chosen, details, room)
        if (position := self._space.position(node_id)) is None:
            self._space.own(node_id)
            raise refuse("BadHistoryOperationUnsupported")
        live = self._space.live
        reader = TagReader(self._history, live.tags[position], live.period, times, most, room)
        if isinstance(details, ua.ReadRawModifiedDetails):
            return reader.raw(details)
        if isinstance(details, ua.ReadAtTimeDetails):
            return reader.at_times(details)
        if isinstance(details, ua.ReadProcessedDetails):
            return reader.processed(details, details.AggregateType[number])
        raise refuse("BadHistoryOperationUnsupported")
