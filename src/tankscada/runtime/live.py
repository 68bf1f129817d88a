"""The running plant as the servers see it, from their own event loop."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tankscada.core.commands import SCAN_STOPPED, Answer, Command, Status
from tankscada.core.events import AlarmStatus, Event
from tankscada.core.frames import Frame
from tankscada.core.quality import Quality
from tankscada.engine.gate import brief, button_released
from tankscada.runtime.alarm_inputs import AlarmInputs
from tankscada.runtime.loop_thread import LoopThread
from tankscada.runtime.scanner import Scanner

log = logging.getLogger(__name__)

# Servers that fall this far behind skip frames. They miss no event, and the historian nothing.
MOST_FRAMES_WAITING = 200
MOST_NOTES_WAITING = 1000  # for the journal, while the scan's thread is held up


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
        self._alarm_inputs = AlarmInputs(engine.panel.alarms.values(), self.tags)
        self.alarms = self._alarm_inputs.statuses
        self.requalified: list[AlarmStatus] = []  # those whose quality changed with `frame`
        self._scanner = scanner
        self._thread = thread
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[Frame] = deque()
        self._listeners: list[Callable[[Frame], None]] = []
        self._notes: set[asyncio.Future[None]] = set()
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
            answers = [
                button_released(self._scanner.engine.board, command)
                or Answer(Status.INVALID_STATE, SCAN_STOPPED, new=brief(command.value))
                for command in commands
            ]
            self.journal_refusals(list(zip(commands, answers, strict=True)))
            return answers
        work = self._scanner.execute(commands)
        answers = await (self._thread.call(work) if self._thread else work)
        self._deliver()
        await self._scanner.recorder.secure()
        await self._scanner.saved_state.secure()
        return answers

    def limits_of(self, alarm: str) -> dict[str, float]:
        """The present ones. `alarms` has those of its latest event."""
        return self._alarm_inputs.limits(alarm, self.frame)

    def journal(self, event: Event) -> None:
        """Returns at once, even if the scan has stopped."""
        self._note(partial(self._scanner.journal, event))

    def journal_refusals(self, refusals: Sequence[tuple[Command, Answer]]) -> None:
        """For commands that cannot be put to the gate. Returns at once."""
        if refusals:
            self._note(partial(self._scanner.journal_refusals, refusals, self.clock.now()))

    def _note(self, write: Callable[[], None]) -> None:
        async def on_the_thread() -> None:
            write()

        if not self._thread:
            write()
        elif len(self._notes) < MOST_NOTES_WAITING:
            self._notes.add(note := self._thread.submit(on_the_thread()))
            note.add_done_callback(self._notes.discard)

    def check_freshness(self) -> None:
        """Mark every value stale if the scan has stopped. Call this now and then."""
        self._deliver()
        if self.stale or self._last_scan is None:
            return
        if self.clock.monotonic() - self._last_scan > max(2.5 * self.period, 2):
            self.stale = True
            self._show(replace(self.frame, time=self.clock.now(), events=(), is_scan=False))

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
            frame = self._waiting.popleft()
            self.stale = self.stale and not frame.is_scan
            self._show(frame)

    def _show(self, frame: Frame) -> None:
        if self.stale:
            frame = replace(frame, qualities=np.full(len(self.tags), Quality.BAD_STALE, np.uint8))
        self.frame = frame
        self.requalified = self._alarm_inputs.take(frame)
        for listener in list(self._listeners):
            try:
                listener(frame)
            except Exception:
                log.exception("A consumer of frames failed")
