"""A thread for a library whose calls block, and may never return."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


class Worker:
    """Unlike an executor's, this thread cannot keep the process from ending."""

    def __init__(self, name: str) -> None:
        self._calls: SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._last: Future[Any] | None = None
        self._thread.start()

    async def call(self, work: Callable[[], T]) -> T:
        """A call that is cancelled before its turn is never made."""
        result: Future[T] = Future()
        self._calls.put((result, work))
        return await asyncio.wrap_future(result)

    def finish(self, work: Callable[[], None]) -> Future[None]:
        """Make one last call, whenever those before it have returned."""
        self._last = last = Future[None]()
        self._calls.put((last, work))
        return last

    def _work(self) -> None:
        result = None
        while result is None or result is not self._last:
            result, work = self._calls.get()
            if result.set_running_or_notify_cancel():
                try:
                    result.set_result(work())
                except Exception as error:
                    result.set_exception(error)
