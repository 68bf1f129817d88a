"""The engine, joined to its devices and its historian. It all runs on the scan's event loop."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime

from tankscada.core.commands import NOT_RUNNING, Answer, Command, Status
from tankscada.core.events import SEVERITY, Event, EventKind, Priority
from tankscada.core.frames import Frame
from tankscada.engine.boundary import Demand
from tankscada.engine.channels import Move
from tankscada.engine.gate import brief, button_released
from tankscada.engine.health import NotifyStatus
from tankscada.engine.scan import Engine
from tankscada.runtime.recorder import Recorder
from tankscada.runtime.rig import Rig
from tankscada.runtime.saved_state import SavedState


class Scanner:
    def __init__(
        self, engine: Engine, rig: Rig, recorder: Recorder, saved_state: SavedState
    ) -> None:
        self.engine = engine
        self.recorder = recorder
        self.saved_state = saved_state
        self.on_frame: Callable[[Frame], None] = lambda _: None
        self.notify_status: Callable[[], NotifyStatus] = NotifyStatus
        self._rig = rig
        self._scanned = self._stopped = False
        self._commands_in_progress: set[asyncio.Future[None]] = set()
        self._moves_in_progress: Counter[str] = Counter()  # by output
        self._shown = b""  # the values of the last frame

    async def open(self) -> None:
        self.engine.board.note(EventKind.SYSTEM, "Gateway", "Started")
        self._rig.want(self.engine.demand())  # a restored trip outranks a safe start
        await self._rig.open()

    async def scan(self, missed: int = 0) -> None:
        """Never waits. `missed` counts the scans since the last that were due and not made."""
        if self._stopped:
            return
        engine, rig, recorder = self.engine, self._rig, self.recorder
        began = engine.board.clock.monotonic()
        # A simulated plant waits for a slow machine; a real one does not.
        dt = engine.plant.gateway.scan_period * (1 + missed if rig.keeps_real_time else 1)
        self._scanned = True

        rig.advance(dt)
        inputs, outputs, statuses = rig.latest()
        engine.take_outputs(outputs)
        rig.want(engine.scan(inputs, dt))
        self.saved_state.warm_restart.attempt()

        engine.health.report_devices(statuses)
        disk_problem = recorder.disk_problem or self.saved_state.problem
        engine.health.report_storage(recorder.backlog, recorder.database_problem, disk_problem)
        if engine.health.notify:
            engine.health.notify.report(self.notify_status())
        engine.health.report_timing(engine.board.clock.monotonic() - began, missed)
        self._emit(engine.frame())

    async def execute(self, commands: Sequence[Command]) -> list[Answer]:
        """A command that moves an output is accepted only once the device has taken it."""
        answers = []
        self._commands_in_progress.add(done := asyncio.get_running_loop().create_future())
        try:
            for command in commands:
                answers.append(await self._carry_out(command))
                self.engine.audit.record(command, answers[-1])
                if len(answers) == len(commands) and self._has_news():
                    self._emit(self.engine.frame(is_scan=False))
                await asyncio.sleep(0)  # a scan that is due goes first
        finally:
            self._commands_in_progress.remove(done)
            done.set_result(None)
        return answers

    def journal(self, event: Event) -> None:
        self.engine.board.events.append(event)
        self._emit_events()

    def journal_refusals(self, refusals: Sequence[tuple[Command, Answer]], time: datetime) -> None:
        """Of commands that never got as far as the gate."""
        for command, answer in refusals:
            self.engine.audit.record(command, answer, time)
        self._emit_events()

    def _emit_events(self) -> None:
        if self.engine.board.events and self._scanned:  # or the first scan takes them along
            self._emit(self.engine.frame(is_scan=False))

    async def _carry_out(self, command: Command) -> Answer:
        if self._stopped or not self._scanned:
            refusal = Answer(Status.INVALID_STATE, NOT_RUNNING, new=brief(command.value))
            return button_released(self.engine.board, command) or refusal
        engine, rig = self.engine, self._rig
        engine.take_outputs(rig.outputs())  # a device may have acted since the scan
        answer = engine.carry_out(command)
        rig.want(demand := engine.demand())
        moves = engine.outputs.commanded
        if any(self._moves_in_progress[move.output] for move in moves):
            answer = replace(answer, unchanged=False)  # should that one fail, this one is the move
        if problem := await self._deliver_all(moves, demand):
            reason = f"the device did not take it: {problem}"
            return Answer(Status.NO_COMMUNICATION, reason, answer.old, answer.new)
        return answer

    async def _deliver_all(self, moves: Sequence[Move], demand: Demand) -> str:
        """A split range moves several outputs, which are sent side by side."""
        if len(moves) <= 1:  # with no task, so that nothing comes between the gate and the device
            return await self._deliver(moves[0], demand) if moves else ""
        problems = await asyncio.gather(*(self._deliver(move, demand) for move in moves))
        return "; ".join(dict.fromkeys(filter(None, problems)))

    async def _deliver(self, move: Move, demand: Demand) -> str:
        """Returns why the device did not take it, or ""."""
        self._moves_in_progress[move.output] += 1
        try:
            problem = await self._rig.deliver(move.output, demand)
        finally:
            self._moves_in_progress[move.output] -= 1
        if not problem:
            self.engine.confirm(move)
        self.engine.take_outputs(self._rig.outputs())
        return problem

    def _has_news(self) -> bool:
        """A command can fail with no event, after a scan has shown the value that it asked for."""
        board = self.engine.board
        return bool(board.events) or board.values[: len(board.tags)].tobytes() != self._shown

    async def stop(self) -> str:
        """Leave each output at its safe value, unless it is tripped or set to hold.

        Returns what to tell the user if that could not be done, and else "".
        """
        self._stopped = True
        engine = self.engine
        unsafe = await self._rig.stop(engine.stop())
        await asyncio.gather(*self._commands_in_progress)  # they belong in the audit trail
        engine.take_outputs(self._rig.outputs())
        problem = ""
        if unsafe:
            which = "; ".join(f"{name} ({cause})" for name, cause in unsafe.items())
            problem = f"The outputs were NOT made safe: {which}"
            severity = SEVERITY[Priority.URGENT]
            engine.board.note(EventKind.SYSTEM, "Gateway", f"Stopped. {problem}", severity)
        else:
            engine.board.note(EventKind.SYSTEM, "Gateway", "Stopped")
        self._emit(engine.frame(is_scan=False))
        return problem

    def _emit(self, frame: Frame) -> None:
        self._shown = frame.values.tobytes()
        self.recorder.record(frame)
        if frame.events or self.saved_state.due():
            self.saved_state.save()
        self.on_frame(frame)
