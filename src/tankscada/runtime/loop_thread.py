"""An event loop on a thread, to which other threads hand coroutines."""

import asyncio
import threading
from collections.abc import Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class LoopThread:
    def __init__(self, name: str) -> None:
        ready: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]] = Future()

        async def idle() -> None:
            closing = asyncio.Event()
            ready.set_result((asyncio.get_running_loop(), closing))
            await closing.wait()

        self._thread = threading.Thread(target=asyncio.run, args=[idle()], name=name, daemon=True)
        self._thread.start()
        self._loop, self._closing = ready.result()

    def submit(self, work: Coroutine[Any, Any, T]) -> asyncio.Future[T]:
        """Cancelling the future cancels the work."""
        return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))

    async def call(self, work: Coroutine[Any, Any, T]) -> T:
        # A client that hangs up must not cancel a command between its effect and its audit.
        return await asyncio.shield(self.submit(work))

    def close(self, patience: float = 10.0) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(patience)
