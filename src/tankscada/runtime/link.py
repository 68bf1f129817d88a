"""Keeps a driver connected, and turns whatever it raises into missed points."""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from functools import partial
from typing import Any, TypeVar

from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.quality import Quality
from tankscada.drivers.points import Outcome, PointDriver
from tankscada.runtime.loop_thread import LoopThread

T = TypeVar("T")

CONNECT_TIMEOUT = 10.0
CLOSE_TIMEOUT = 2.0
# After the first few failures in a row, each makes the pause before the next try longer.
FAILURES_WITHOUT_PAUSE, PAUSE_STEP, LONGEST_PAUSE = 3, 0.05, 1.0


class Link:
    """No call here raises. Each connects first, if need be."""

    def __init__(self, driver: PointDriver) -> None:
        self._driver = driver
        self._thread: LoopThread | None = None
        self._turn: AbstractAsyncContextManager[Any] = (
            asyncio.Lock() if driver.one_call_at_a_time else nullcontext()
        )
        self._connecting = asyncio.Lock()
        self._connection: object | None = None  # stands for the present one
        self._needs_closing = self._reachable = False
        self._failures, self._next_try = 0, 0.0
        self._problem = ""

    async def read_inputs(self) -> Outcome:
        return await self._ask(self._driver.read_inputs, len(self._driver.inputs))

    async def read_outputs(self) -> Outcome:
        return await self._ask(self._driver.read_outputs, len(self._driver.outputs))

    async def write_outputs(self, signals: FloatArray, chosen: BoolArray, urgent: bool) -> Outcome:
        """An `urgent` write does not wait out the pause that failing reads have earned."""
        write = partial(self._driver.write_outputs, signals, chosen)
        return await self._ask(write, len(signals), urgent)

    async def close(self, *, outputs_are_safe: bool = False) -> None:
        if outputs_are_safe and self._needs_closing:
            await self._try(self._driver.stand_down)
        await self._disconnect()
        if self._thread:
            self._thread.close(patience=0.1)
            self._thread = None

    async def _ask(
        self, work: Callable[[], Coroutine[Any, Any, Outcome]], count: int, urgent: bool = False
    ) -> Outcome:
        async with self._turn:
            if connection := await self._connected(urgent):
                try:
                    outcome = await self._run(work)
                except asyncio.CancelledError:
                    if self._driver.one_call_at_a_time:  # its answer may yet come, to the next call
                        self._connection = None
                    raise
                except Exception as error:
                    if connection is self._connection:
                        self._lose(error)
                else:
                    self._failures, self._next_try = 0, 0.0
                    return outcome
            return Outcome.all_missed(count, Quality.BAD_LINK, self._problem)

    async def _connected(self, urgent: bool) -> object | None:
        async with self._connecting:
            due = asyncio.get_running_loop().time() >= self._next_try
            if not self._connection and (due or (urgent and self._reachable)):
                await self._disconnect()
                self._needs_closing, self._reachable = True, False
                try:
                    async with asyncio.timeout(CONNECT_TIMEOUT):
                        await self._run(self._driver.connect)
                except Exception as error:
                    self._lose(error)
                else:
                    self._connection, self._reachable = object(), True
            return self._connection

    def _lose(self, error: Exception) -> None:
        silent = isinstance(error, TimeoutError)
        self._problem = str(error) or ("no answer" if silent else type(error).__name__)
        self._connection = None
        self._failures += 1
        pause = min(PAUSE_STEP * (self._failures - FAILURES_WITHOUT_PAUSE), LONGEST_PAUSE)
        self._next_try = asyncio.get_running_loop().time() + pause

    async def _disconnect(self) -> None:
        self._connection = None
        if self._needs_closing:
            await self._try(self._driver.close)
            self._needs_closing = False

    async def _try(self, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        with suppress(Exception):
            async with asyncio.timeout(CLOSE_TIMEOUT):
                await self._run(work)

    async def _run(self, work: Callable[[], Coroutine[Any, Any, T]]) -> T:
        try:
            if not self._driver.own_thread:
                return await work()
            self._thread = self._thread or LoopThread("device")
            return await self._thread.submit(work())
        except asyncio.CancelledError:
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            raise ConnectionError("the driver gave up its call") from None
