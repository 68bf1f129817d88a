"""The running plant as the servers see it, from their own event loop."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tankscada.core.commands import Answer, Command, Status
from tankscada.core.events import AlarmStatus
from tankscada.core.frames import Frame
from tankscada.core.quality import Quality
from tankscada.runtime.loop_thread import LoopThread
from tankscada.runtime.scanner import Scanner

log = logging.getLogger(__name__)

# Servers that fall this far behind skip frames. They miss no event, and the historian nothing.
MOST_FRAMES_WAITING = 200


class LivePlant:
    """With no `thread`, the scanner shares this event loop and the caller scans it, as in tests."""

    def __init__(
        self, scanner: Scanner, *, speed: float = 1.0, thread: LoopThread | None = None
    ) -> None:
        engine = scanner.engine
        self.plant = engine.plant
        self.tags = engine.tags
        self.clock = engine.board.clock
        self.period = self.plant.gateway.scan_period / speed  # real seconds between scans
        # A hurried simulator just goes as fast as it can.
        engine.health.overruns_matter = speed <= 1
        self.frame = engine.frame(is_scan=False)
        engine.board.events += self.frame.events  # they still have to reach the historian
        self.alarms: dict[str, AlarmStatus] = {
            name: alarm.status for name, alarm in engine.panel.alarms.items()
        }
        self._scanner = scanner
        self._thread = thread
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[Frame] = deque()
        self._listeners: list[Callable[[Frame], None]] = []
        self._last_scan: float | None = None
        self.stale = False
        scanner.on_frame = self._hand_over

    def subscribe(self, listener: Callable[[Frame], None]) -> Callable[[], None]:
        """`listener` gets each frame, after `frame` and `alarms` show it. Returns its undoing."""
        self._listeners.append(listener)
        return lambda: self._listeners.remove(listener)

    async def submit(self, commands: Sequence[Command]) -> list[Answer]:
        """On return, `frame` shows the commands' effect and the audit trail holds them."""
        if self.stale:  # they would wait for the scan, and act at some unknown time
            return [Answer(Status.INVALID_STATE, "the scan has stopped") for _ in commands]
        work = self._scanner.execute(commands)
        answers = await (self._thread.call(work) if self._thread else work)
        self._deliver()
        await self._scanner.recorder.secure()
        await self._scanner.saved_state.secure()
        return answers

    def check_freshness(self) -> None:
        """Mark every value stale if the scan has stopped. Call this now and then."""
        self._deliver()
        if self.stale or self._last_scan is None:
            return
        if self.clock.monotonic() - self._last_scan > max(2.5 * self.period, 2):
            self.stale = True
            qualities = np.full(len(self.tags), Quality.BAD_STALE, np.uint8)
            now = self.clock.now()
            self._show(replace(self.frame, time=now, qualities=qualities, events=(), is_scan=False))

    def _hand_over(self, frame: Frame) -> None:
        if frame.is_scan:
            self._last_scan = self.clock.monotonic()
        if frame.events or len(self._waiting) < MOST_FRAMES_WAITING:
            self._waiting.append(frame)
            if self._thread:
                self._loop.call_soon_threadsafe(self._deliver)
            else:
                self._deliver()

    def _deliver(self) -> None:
        for _ in range(len(self._waiting)):
            self.stale = False
            self._show(self._waiting.popleft())

    def _show(self, frame: Frame) -> None:
        self.frame = frame
        self.alarms.update({event.source: event.alarm for event in frame.events if event.alarm})
        for listener in list(self._listeners):
            try:
                listener(frame)
            except Exception:
                log.exception("A consumer of frames failed")
