"""The engine with its I/O. All of this runs on the scan's event loop."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

from tankscada.core.commands import Answer, Command, Status
from tankscada.core.events import EventKind
from tankscada.core.frames import Frame
from tankscada.core.quality import BAD
from tankscada.drivers.simulator.driver import Simulator
from tankscada.engine import gate
from tankscada.engine.scan import Engine
from tankscada.runtime.link import Link
from tankscada.runtime.recorder import Recorder
from tankscada.runtime.saved_state import SavedState

log = logging.getLogger(__name__)


class Scanner:
    def __init__(
        self, engine: Engine, link: Link, recorder: Recorder, saved_state: SavedState
    ) -> None:
        self.engine = engine
        self.recorder = recorder
        self.saved_state = saved_state
        self.on_frame: Callable[[Frame], None] = lambda _: None
        self._link = link
        self._turn = asyncio.Lock()  # a command never lands in the middle of a scan
        self._scanned = self._stopped = False

    async def open(self) -> None:
        self.engine.board.note(EventKind.SYSTEM, "Gateway", "Started")
        await self._link.open()

    async def scan(self, missed: int = 0) -> None:
        """`missed` counts the scans that were due since the last one and did not happen."""
        async with self._turn:
            if self._stopped:
                return
            engine, link, recorder = self.engine, self._link, self.recorder
            began = engine.board.clock.monotonic()
            dt = engine.plant.gateway.scan_period
            if not isinstance(link.driver, Simulator):
                dt *= 1 + missed
            elif self._scanned:  # a simulated plant waits for a slow machine; a real one does not
                link.driver.advance(dt)
            self._scanned = True

            readings = await link.read()
            signals = engine.scan(readings, dt)
            engine.confirm(await link.write(signals))

            engine.health.report_driver(link.connected, link.problem)
            disk_problem = recorder.disk_problem or self.saved_state.problem
            engine.health.report_storage(recorder.backlog, recorder.database_problem, disk_problem)
            engine.health.report_timing(engine.board.clock.monotonic() - began, missed)
            self._emit(engine.frame())

    async def execute(self, commands: Sequence[Command]) -> list[Answer]:
        """A command that moves an output is accepted only once the device has taken it."""
        answers = []
        for command in commands:
            async with self._turn:
                answer = await self._carry_out(command)
                gate.audit(self.engine.board, command, answer)
                answers.append(answer)
                if len(answers) == len(commands):
                    self._emit(self.engine.frame(is_scan=False))
            await asyncio.sleep(0)  # a scan that is due goes first
        return answers

    async def _carry_out(self, command: Command) -> Answer:
        if self._stopped or not self._scanned:
            return Answer(Status.INVALID_STATE, "the gateway is starting or stopping")
        engine = self.engine
        answer = engine.carry_out(command)
        if answer.accepted and engine.outputs.unwritten:
            quality = await self._link.write(engine.outputs.signals())
            engine.confirm(quality)
            if quality >= BAD:
                reason = f"the device did not take it: {self._link.problem}"
                return replace(answer, status=Status.NO_COMMUNICATION, reason=reason)
        return answer

    async def stop(self) -> None:
        """Leave each output at its safe value, unless it is set to hold."""
        async with self._turn:
            self._stopped = True
            engine = self.engine
            await self._link.connect_now()
            if readings := await self._link.read():
                engine.outputs.adopt(readings)  # so that "hold" holds what the device has
            engine.outputs.make_safe()
            quality = await self._link.write(engine.outputs.signals())
            engine.outputs.confirm(quality)
            if quality >= BAD:
                message = f"Stopped. The outputs were NOT made safe: {self._link.problem}"
                log.error(message)
            else:
                message = "Stopped"
            engine.board.note(EventKind.SYSTEM, "Gateway", message)
            self._emit(engine.frame(is_scan=False))
            await self._link.close()

    def _emit(self, frame: Frame) -> None:
        self.recorder.record(frame)
        if frame.events:
            self.saved_state.save()
        self.on_frame(frame)
