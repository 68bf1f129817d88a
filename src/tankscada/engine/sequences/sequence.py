"""One sequence: its commands, its way through the steps, and what a fault does to it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from tankscada.config.plant import Plant
from tankscada.config.sequences import NOTHING, SequenceSettings, in_step
from tankscada.core.board import WriteHandler
from tankscada.core.commands import Command, Mode, Refused
from tankscada.core.events import EventKind
from tankscada.core.settings import under
from tankscada.core.users import User
from tankscada.engine.alarms import AlarmPanel
from tankscada.engine.channels import Outputs
from tankscada.engine.formulas import Formulas
from tankscada.engine.interlocks import Interlock
from tankscada.engine.loop import Loop
from tankscada.engine.sequences.checkpoint import Checkpoint
from tankscada.engine.sequences.claim import Claim
from tankscada.engine.sequences.equipment import Equipment, Unit
from tankscada.engine.sequences.faceplate import Faceplate
from tankscada.engine.sequences.shutdown import Shutdown
from tankscada.engine.sequences.states import (
    TRANSITIONS,
    Fault,
    State,
    Trigger,
    require_transition,
)
from tankscada.engine.sequences.steps import Step
from tankscada.engine.sequences.writes import (
    Gate,
    Write,
    Writer,
    compile_writes,
    require_manual_first,
)


class Sequence:
    """Call `connect` once every tag exists, and then `scan` once a scan, before the loops."""

    def __init__(
        self,
        name: str,
        settings: SequenceSettings,
        plant: Plant,
        panel: AlarmPanel,
        outputs: Outputs,
        loops: Iterable[Loop],
        interlocks: list[Interlock],
        write: Gate,
        others: list["Sequence"],
    ) -> None:
        self.name, self.settings = name, settings
        self.state = State.IDLE
        self.step: Step | None = None  # after an abort, the one that it ended in
        self.steps_begun = 0
        self._panel, self._board = panel, panel.board
        self._interlocks, self._others = interlocks, others
        self._equipment = Equipment(plant, panel.board, outputs, loops)
        self._writer = Writer(name, panel.board, self._equipment, interlocks, write)
        self._shutdown = Shutdown(self._equipment, self._writer)
        self._faceplate = Faceplate(name, settings, panel, self._command, self._confirm)
        self._passes: Counter[Step] = Counter()  # that each repeat has finished
        self._taken: dict[Unit, str] = {}  # by someone else, and how
        self._busy = False
        self._cut_short = False  # by a restart, so that its abort's writes were never made

    def connect(self, formulas: Formulas) -> None:
        settings, board = self.settings, self._board

        def compiled(key: str, table: Mapping[str, object] | None) -> list[Write] | None:
            return None if table is None else compile_writes(key, table, self.name, board, formulas)

        self._steps: list[Step] = []
        with under(f"sequences.{self.name}"):
            for place, name in enumerate(settings.step_names):
                with in_step(place, name):
                    step = Step(name, settings.steps[place], board, formulas, self._writer)
                self._steps.append(step)
            self._on_hold = compiled("on_hold", settings.on_hold)
            self._on_abort = compiled("on_abort", settings.on_abort)
            in_order = [write for step in self._steps for write in step.writes]
            require_manual_first("on_hold", self._on_hold or [], in_order)
            require_manual_first("on_abort", self._on_abort or [], in_order)

        in_steps = [write.tag for write in in_order]
        in_hold = [write.tag for write in self._on_hold or ()]
        in_abort = [write.tag for write in self._on_abort or ()]
        units_of = self._equipment.units_of
        self._claim = Claim(in_steps, self._equipment, self._panel, self._interlocks)
        self._checkpoint = Checkpoint(board, units_of(in_steps + in_hold), in_hold)
        for unit in units_of(in_steps + in_hold + in_abort):
            for position in (board.tags.positions[tag] for tag in unit.handles):
                handler = board.handlers.get(position)
                board.handlers[position] = partial(self._overhear, unit, position, handler)

    @property
    def claimed_loops(self) -> list[str]:
        return [loop.name for loop in self._claim.loops]

    @property
    def asking(self) -> bool:
        """Whether it waits for the operator's confirmation."""
        return self.state is State.RUNNING and self.step is not None and self.step.asking

    def scan(self, dt: float) -> None:
        self._busy = True
        if self.step and self.state in (State.RUNNING, State.HELD):
            self.step.observe(dt)
        if self.state is State.RUNNING:
            self._run(dt)
        elif problems := self._shutdown.follow_up():
            self._faceplate.raise_alarm(f"{self._standing()}: {'; '.join(problems)}")
        elif self._faceplate.alarm_is_acknowledged and self.state is not State.HELD:
            self._faceplate.clear_alarm()
        self._busy = False
        self._faceplate.show(self.state, self.step)

    def _run(self, dt: float) -> None:
        if self._taken:
            self._interrupt(Trigger.HOLD, next(iter(self._taken.values())))
            return
        fault = next(self._claim.faults(), "")
        if not fault:
            try:
                self._proceed(dt)
            except Fault as failure:
                fault = str(failure)
            self._note_present()
        if fault:
            self._interrupt(Trigger.HOLD if self.settings.holds_on_fault else Trigger.ABORT, fault)

    def _proceed(self, dt: float) -> None:
        """At most one step begins, so a repeat cannot keep the scan."""
        if self.step and (not self.step.advance(dt) or self._claim.is_in_doubt):
            return
        place = self._place_after(self.step) if self.step else 0
        if place == len(self._steps):
            self.step = None
            self._fire(Trigger.FINISH)
            return
        self.step = self._steps[place]
        self.steps_begun += 1
        self._board.note(EventKind.SYSTEM, self.name, f'{self.name} begins "{self.step.name}"')
        self.step.begin()

    def _place_after(self, step: Step) -> int:
        if repeat := step.settings.repeat:
            self._passes[step] += 1
            if self._passes[step] < repeat.times:
                return self.settings.place_of(repeat.first)
            del self._passes[step]  # an outer repeat may come this way again
        return self._steps.index(step) + 1

    def _note_present(self) -> None:
        for loop in self._claim.loops:
            loop.publish()
        self._claim.note_present()
        self._checkpoint.take()

    def _overhear(
        self, unit: Unit, position: int, handler: WriteHandler | None, value: float, sent: Command
    ) -> None:
        """Stands before a tag's own handler, to learn when someone else operates the unit."""
        if handler:
            handler(value, sent)
        else:
            self._board.values[position] = value
        in_remote = (f"{loop.name}.OP" for loop in unit.loops if loop.mode is Mode.REMOTE)
        if self._writer.sent(sent) or sent.tag in in_remote:
            return
        self._shutdown.release(unit)
        if self.state in (State.RUNNING, State.HELD) and unit in self._claim.units:
            self._taken.setdefault(unit, f"{sent.user.name} took over by writing {sent.tag}")

    def _command(self, trigger: Trigger, command: Command) -> None:
        if self._busy:
            raise Refused(f"{self.name} cannot be commanded as a result of its own writes")
        is_belated = trigger is Trigger.ABORT and self._cut_short
        if not is_belated:
            require_transition(self.name, self.state, trigger)
        self._busy = True
        try:
            if is_belated:
                self._abort_after_restart(command.user)
            elif trigger is Trigger.START:
                self._start(command.user)
            elif trigger is Trigger.RESUME:
                self._resume()
            else:
                self._interrupt(trigger)
        except Fault as fault:
            raise Refused(f"{self.name} cannot {trigger.lower()}: {fault}") from None
        finally:
            self._busy = False
        self._faceplate.show(self.state, self.step)

    def _confirm(self) -> None:
        if not (self.step and self.asking):
            raise Refused(f"{self.name} is not asking for anything")
        self.step.confirm()
        self._faceplate.show(self.state, self.step)

    def _start(self, starter: User) -> None:
        _require_none(self._claim.output_faults())
        self._writer.user = User(self.name, starter.role)
        if self.settings.run:
            self._writer.write("Gateway.Run", self.settings.run)
        self.step = None
        self._passes.clear()
        self._shutdown.forget()
        self._go(Trigger.START)

    def _abort_after_restart(self, sender: User) -> None:
        """How far it had got is lost, so all that its steps start counts as started."""
        self._cut_short = False
        self._writer.user = User(self.name, sender.role)
        for write in (write for step in self._steps for write in step.writes):
            self._shutdown.note_write(write.tag, write.source)
        if problems := self._shutdown.carry_out(self._on_abort, self._rivals()):
            self._faceplate.raise_alarm(f"{self._standing()}: {'; '.join(problems)}")
        else:
            self._faceplate.clear_alarm()

    def _resume(self) -> None:
        """Whoever resumes it, it keeps the role of its starter."""
        units, rivals = self._units_to_restore(), self._rivals()
        lost = (unit for unit in self._taken if unit in rivals)
        _require_none(f"{rivals[unit]} is running, and has {unit.name}" for unit in lost)
        _require_none(self._claim.trips())
        _require_none(self._claim.output_faults())
        _require_none(self._checkpoint.obstacles(units))
        if self.step:
            self.step.require_good_values()

        held = reversed(self._shutdown.written)
        other_tags = [tag for tag in held if not self._equipment.unit_of(tag)]
        touched = list(dict.fromkeys([*units, *self._claim.units]))
        as_held = Checkpoint(self._board, touched, other_tags)
        try:
            for tag, value in self._checkpoint.differences(units, other_tags):
                self._writer.write(tag, value)
            if self.step:
                self.step.resume()
        except Fault:  # undo it all, before any device has heard of it
            for tag, value in as_held.differences(touched, other_tags):
                with suppress(Fault):
                    self._writer.write(tag, value)
            raise
        self._shutdown.release()
        self._go(Trigger.RESUME)

    def _units_to_restore(self) -> list[Unit]:
        """Not one that someone has changed so that a refused write may pass."""
        equipment = self._equipment
        refused = equipment.units_of(self.step.refused_tags if self.step else ())
        mended = self._taken.keys() & refused
        units = dict.fromkeys([*self._claim.units, *equipment.units_of(self._shutdown.written)])
        return [u for u in units if u not in mended and not equipment.was_moved_by_device(u)]

    def _go(self, trigger: Trigger) -> None:
        self._cut_short = False
        self._taken.clear()
        self._note_present()
        self._faceplate.clear_alarm()
        self._fire(trigger)

    def _interrupt(self, trigger: Trigger, cause: str = "") -> None:
        """Hold or abort. Only a fault has a cause; an operator's command needs no alarm."""
        self._fire(trigger)
        rivals = self._rivals()
        if trigger is Trigger.HOLD:
            spared = {*self._taken, *rivals} if self._taken else set()
            problems = self._shutdown.carry_out(self._on_hold, spared)
        else:
            problems = self._shutdown.carry_out(self._on_abort, self._taken.keys() & rivals)
        if reasons := "; ".join(filter(None, (cause, *problems))):
            self._faceplate.raise_alarm(f"{self._standing()}: {reasons}")

    def _rivals(self) -> dict[Unit, str]:
        """The units that another running sequence claims, and its name."""
        return {
            unit: other.name
            for other in self._others
            if other is not self and other.state is State.RUNNING
            for unit in self._equipment.units_of(each.handles[0] for each in other._claim.units)
        }

    def _fire(self, trigger: Trigger) -> None:
        self.state = TRANSITIONS[self.state, trigger]
        self._board.note(EventKind.SYSTEM, self.name, self._standing())

    def _standing(self) -> str:
        return f"{self.name} is {self.state}" + (f' in "{self.step.name}"' if self.step else "")

    def snapshot(self) -> dict[str, Any] | None:
        """None unless a restart would cut it short."""
        if self.state not in (State.RUNNING, State.HELD):
            return None
        return {"step": self.step.name if self.step else NOTHING}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Nobody knows what the plant did meanwhile, so it neither goes on nor writes."""
        name = str(saved.get("step", NOTHING))
        self.state, self._cut_short = State.ABORTED, True
        self.step = next((step for step in self._steps if step.name == name), None)
        where = "" if name == NOTHING else f' in "{name}"'
        self._faceplate.raise_alarm(
            f"{self.name} is Aborted{where}: the gateway was restarted. "
            "Nothing was written; write Abort to stop what it left running"
        )
        self._faceplate.show(self.state, self.step)

    def stop(self) -> None:
        """At the gateway's stop, which makes the outputs safe itself. The snapshot stays."""
        self._shutdown.release()
        if self.snapshot():
            self._board.note(EventKind.SYSTEM, self.name, f"{self._standing()} at the stop")


def build_sequences(
    plant: Plant,
    panel: AlarmPanel,
    outputs: Outputs,
    loops: list[Loop],
    interlocks: list[Interlock],
    write: Gate,
) -> list[Sequence]:
    built: list[Sequence] = []
    for name, settings in plant.sequences.items():
        sequence = Sequence(name, settings, plant, panel, outputs, loops, interlocks, write, built)
        built.append(sequence)
    return built


def _require_none(faults: Iterable[str]) -> None:
    for fault in faults:
        raise Fault(fault)
