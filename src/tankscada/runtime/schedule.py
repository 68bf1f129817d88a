"""Calls the scan each period, on a grid of the monotonic clock."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

from tankscada.core.clock import Clock

GUARD_DELAY = 0.005  # s after a beat, by when APScheduler should have acted on it

# APScheduler warns of each run that it skips; they are counted here instead.
_quiet = logging.getLogger(f"{__name__}.apscheduler")
_quiet.setLevel(logging.ERROR)


class Beat(BaseTrigger):  # type: ignore[misc]
    """Fires on a grid of the monotonic clock, whatever the wall clock does."""

    def __init__(self, period: float, clock: Clock) -> None:
        self.period = period
        self._clock = clock
        self._origin = clock.monotonic()

    def count(self) -> int:
        """The number of the latest beat. Timers may fire a little early."""
        return math.floor((self._clock.monotonic() - self._origin) / self.period + 0.05)

    def time_to(self, beat: int) -> float:
        return self._origin + beat * self.period - self._clock.monotonic()

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        # `now` was read before the job ran; counting from it would make the next scan early.
        wait = self.time_to(self.count() + 1)
        return max(now, self._clock.now()) + timedelta(seconds=max(wait, 1e-6))


class Schedule:
    """Calls `scan(missed)` every period. `failure` completes if a scan raises."""

    def __init__(self, scan: Callable[[int], Awaitable[None]], period: float, clock: Clock) -> None:
        self._scan = scan
        self._period = period
        self._clock = clock
        self._done = 0
        self._idle = asyncio.Event()
        self._stopping = False
        self.failure: Future[None] = Future()

    async def start(self) -> None:
        """Returns after the first scan."""
        await self._scan(0)
        self._beat = Beat(self._period, self._clock)
        self._scheduler = AsyncIOScheduler(timezone=UTC, logger=_quiet)
        self._job = self._scheduler.add_job(
            self._run, self._beat, misfire_grace_time=None, coalesce=True, max_instances=2
        )
        self._scheduler.start()
        self._idle.set()
        self._guard()

    async def stop(self) -> None:
        self._stopping = True
        self._guard_timer.cancel()
        self._scheduler.pause()
        await asyncio.sleep(0)  # lets a run that is already submitted begin, and end
        await self._idle.wait()  # shutting down would cancel a scan half done
        self._scheduler.shutdown()
        await asyncio.sleep(0)

    async def _run(self) -> None:
        if self._stopping or not self._idle.is_set() or (beat := self._beat.count()) <= self._done:
            return
        missed, self._done = beat - self._done - 1, beat
        self._idle.clear()
        try:
            await self._scan(missed)
        except Exception as error:
            self._stopping = True
            self.failure.set_exception(error)
        finally:
            self._idle.set()

    def _guard(self) -> None:
        """APScheduler waits for a time of day, so a clock set back would stall it: wake it."""
        if self._beat.count() > self._done and self._idle.is_set() and not self._stopping:
            self._job.modify(next_run_time=datetime.now(UTC))
        wait = self._beat.time_to(self._beat.count() + 1) + GUARD_DELAY
        self._guard_timer = asyncio.get_running_loop().call_later(wait, self._guard)
