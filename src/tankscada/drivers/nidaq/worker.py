"""A thread for a library whose calls block, and may never return."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

LONGEST_CALL = 10.0  # s; after this the caller moves on, though the thread cannot


class Worker:
    """Unlike an executor's, this thread cannot keep the process from ending."""

    def __init__(self, name: str) -> None:
        self._calls: SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)

    async def call(self, work: Callable[[], T]) -> T:
        """A call that is cancelled before its turn is never made."""
        if not self._thread.is_alive():
            self._thread.start()
        result: Future[T] = Future()
        self._calls.put((result, work))
        async with asyncio.timeout(LONGEST_CALL):
            return await asyncio.wrap_future(result)

    def _work(self) -> None:
        while True:
            result, work = self._calls.get()
            if result.set_running_or_notify_cancel():
                try:
                    result.set_result(work())
                except Exception as error:
                    result.set_exception(error)
