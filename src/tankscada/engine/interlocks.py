"""Conditions that force outputs, whatever their loops want, until an operator resets them."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from tankscada.config.instruments import OutputSettings
from tankscada.config.interlocks import InterlockSettings
from tankscada.config.plant import Plant
from tankscada.core.clock import TIME_TOLERANCE
from tankscada.core.commands import Command, Refused
from tankscada.core.events import SEVERITY, EventKind, Priority
from tankscada.core.quality import MISSED, Quality
from tankscada.core.settings import under
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role
from tankscada.engine.alarms import AlarmPanel
from tankscada.engine.channels import Outputs
from tankscada.engine.formulas import FAR_PAST, Formulas
from tankscada.engine.gate import brief
from tankscada.engine.health import AREA
from tankscada.expressions import Formula

NONE = "None"
WARM_UP_SCANS = 3  # after the start, in which a rate that has too few samples is no fault


class Bypass:
    """An engineer's leave for an interlock not to trip. It ends by itself, and at a restart."""

    def __init__(self, interlock: str, longest: float, area: str, panel: AlarmPanel) -> None:
        self._board, self._interlock = panel.board, interlock
        tag = Tag(
            f"{interlock}.Bypass",
            "Time left of a bypass; write 0 to end it",
            unit="s",
            range=(0.0, longest),
            area=area,
            writer=Role.ENGINEER,
        )
        self._tag = self._board.add(tag, 0.0, self._write)
        self.alarm = panel.incident(f"{interlock}.BypassAlarm", tag, Priority.HIGH)
        self._ends = -math.inf

    @property
    def active(self) -> bool:
        return self._ends - self._board.clock.monotonic() > TIME_TOLERANCE

    def count_down(self) -> None:
        if self.active:
            self._board.values[self._tag] = self._ends - self._board.clock.monotonic()
        else:
            self._end("has ended")

    def _write(self, seconds: float, command: Command) -> None:
        if not seconds:
            self._end(f"was ended by {command.user.name}")
            return
        self._ends = self._board.clock.monotonic() + seconds
        self._board.values[self._tag] = seconds
        message = f"{self._interlock} is bypassed for {seconds:g} s by {command.user.name}"
        self._board.note(EventKind.INTERLOCK, self._interlock, message, SEVERITY[Priority.HIGH])
        self.alarm.report("")  # a longer bypass is news, even if the first was acknowledged
        self.alarm.report("Fault", message)

    def _end(self, how: str) -> None:
        self._ends, self._board.values[self._tag] = -math.inf, 0.0
        message = f"The bypass of {self._interlock} {how}"
        self._board.note(EventKind.INTERLOCK, self._interlock, message)
        self.alarm.report("")


class Interlock:
    def __init__(
        self,
        name: str,
        settings: InterlockSettings,
        plant: Plant,
        panel: AlarmPanel,
        on_change: Callable[["Interlock"], None],
    ) -> None:
        self.name, self.settings = name, settings
        self._board = board = panel.board
        self._on_change = on_change
        self.values = settings.values(plant.outputs)
        self._effect = "forces " + ", ".join(
            f"{output} {_in_words(value, plant.outputs[output])}"
            for output, value in self.values.items()
        )
        self._conditions = settings.when.alternatives or (settings.when,)
        self.tripped = False
        self.cause = ""  # the condition that tripped it
        self._held_for: float | None = None
        self._calculated, self._scans = plant.calculated, 0

        area, flag = plant.outputs[next(iter(self.values))].area, DataType.BOOLEAN
        description = settings.description or brief(f"{settings.when.text} {self._effect}")
        tripped = Tag(f"{name}.Tripped", description, flag, area=area)
        self._tripped_tag = board.add(tripped)
        reset = Tag(f"{name}.Reset", "Write true to reset", flag, area=area, writer=Role.OPERATOR)
        board.add(reset, 0.0, self._reset, button=True)
        self._alarm = panel.incident(f"{name}.TripAlarm", tripped, Priority.URGENT)
        self._causes = (NONE, *(brief(each.text) for each in self._conditions))
        self._cause_tag = None
        if settings.when.alternatives:
            meaning, text = "The condition that tripped it", DataType.STRING
            cause = Tag(f"{name}.Cause", meaning, text, states=self._causes, area=area)
            self._cause_tag = board.add(cause)
        longest = settings.max_bypass
        self._bypass = Bypass(name, longest, area, panel) if longest else None

    def connect(self, formulas: Formulas) -> None:
        self._formulas = formulas
        self._tests = [(each.text, formulas.compile(each)) for each in self._conditions]
        self._remembering = [formula for _, formula in self._tests if formula.remembers]

    def scan(self, dt: float) -> None:
        """The delay runs on through a bad sample; only a good one can call it off."""
        self._scans += 1
        for formula in self._remembering:
            formula.advance(dt)
        if self._bypass and self._bypass.alarm.condition:
            self._bypass.count_down()
        if self.tripped:
            return
        if self._held_for is not None:
            self._held_for += dt
        if found := self._find_cause():
            self._held_for = self._held_for or 0.0
            if self._held_for >= self.settings.delay - TIME_TOLERANCE and not self._bypassed:
                self.trip(*found)

    @property
    def _bypassed(self) -> bool:
        return self._bypass is not None and self._bypass.active

    def _find_cause(self) -> tuple[str, str] | None:
        """In words, and the condition. Calls the delay off if every condition is surely false."""
        unknown = []
        for condition, formula in self._tests:
            value, _ = formula.evaluate()
            if math.isnan(value):
                unknown.append((condition, formula))
            elif value:
                return condition, condition
        if not unknown:
            self._held_for = None
        for condition, formula in unknown:
            if words := self._cause_while_bad(formula):
                return words, condition
        return None

    def _cause_while_bad(self, formula: Formula) -> str:
        position = formula.bad_tag
        name = "" if position is None else self._board.tags[position].name
        if abs(formula.at_extremes()) > 0:
            extreme = math.nan if position is None else self._formulas.extreme(position)
            if abs(extreme) == FAR_PAST:
                return f"{name} {'above' if extreme > 0 else 'below'} its range"
            return f"{name or 'a value'} out of range"
        if self.settings.on_bad == "trip" and not self._is_warming_up(formula):
            return f"a bad {name}" if name else formula.why_bad()
        return ""

    def _is_warming_up(self, formula: Formula) -> bool:
        if self._scans > WARM_UP_SCANS or formula.evaluate()[1] != Quality.BAD_WAITING:
            return False
        position = formula.bad_tag
        return position is None or self._board.tags[position].owner in self._calculated

    def trip(self, words: str, condition: str = "") -> None:
        self._show(tripped=True, cause=brief(condition))
        message = f"{self.name} tripped: {words} {self._effect}"
        self._board.note(EventKind.INTERLOCK, self.name, message, SEVERITY[Priority.URGENT])
        self._alarm.report("Fault", message)

    def _reset(self, _: float, command: Command) -> None:
        if not self.tripped:
            raise Refused(f"{self.name} is not tripped")
        for condition, formula in () if self._bypassed else self._tests:
            value, quality = formula.evaluate()
            if quality >= MISSED:
                raise Refused(f"{formula.why_bad()}, so the cause may still be there")
            if value:
                raise Refused(f"{condition} still holds")
        self._show(tripped=False, cause="")
        self._held_for = None
        self._board.note(
            EventKind.INTERLOCK, self.name, f"{self.name} reset by {command.user.name}"
        )
        self._alarm.report("")

    def _show(self, *, tripped: bool, cause: str) -> None:
        self._board.values[self._tripped_tag] = self.tripped = tripped
        self.cause = cause if cause in self._causes else ""
        if self._cause_tag is not None:
            self._board.values[self._cause_tag] = self._causes.index(self.cause or NONE)
        self._on_change(self)


def _in_words(value: float, output: OutputSettings) -> str:
    return ("off", "on")[bool(value)] if output.digital else f"to {value:g} {output.unit}".strip()


class Interlocks:
    """All of them, and which tripped first. That stands until the last is reset."""

    def __init__(self, plant: Plant, panel: AlarmPanel, outputs: Outputs) -> None:
        self._board, self._outputs = panel.board, outputs
        self._each = [
            Interlock(name, settings, plant, panel, self._note_change)
            for name, settings in plant.interlocks.items()
        ]
        self._first: Interlock | None = None
        if self._each:
            meaning, states = "The interlock that tripped first", (NONE, *plant.interlocks)
            tag = Tag("Gateway.FirstOut", meaning, DataType.STRING, states=states, area=AREA)
            self._first_tag = self._board.add(tag)

    def __iter__(self) -> Iterator[Interlock]:
        return iter(self._each)

    def connect(self, formulas: Formulas) -> None:
        for interlock in self._each:
            with under(f"interlocks.{interlock.name}.when"):
                interlock.connect(formulas)

    def scan(self, dt: float) -> None:
        for interlock in self._each:
            interlock.scan(dt)
        self.enforce()

    def enforce(self) -> None:
        """Where two tripped interlocks share an output, the first in the plant file wins."""
        self._outputs.locked_by.clear()
        for interlock in reversed(self._each):
            if interlock.tripped:
                for output, value in interlock.values.items():
                    self._outputs.force(output, value, interlock.name)

    def _note_change(self, changed: Interlock) -> None:
        any_tripped = any(interlock.tripped for interlock in self._each)
        self._name_first((self._first or changed) if any_tripped else None)

    def _name_first(self, first: Interlock | None) -> None:
        self._first = first
        self._board.values[self._first_tag] = self._each.index(first) + 1 if first else 0

    def snapshot(self) -> dict[str, Any]:
        causes = {each.name: each.cause for each in self._each if each.tripped}
        details = {"first_out": self._first.name, "causes": causes} if self._first else {}
        return {"tripped": list(causes), **details}

    def restore(self, saved: dict[str, Any]) -> None:
        for interlock in self._each:
            if interlock.name in saved.get("tripped", ()):
                cause = saved.get("causes", {}).get(interlock.name, "")
                interlock.trip("a trip from before the restart", cause)
        for interlock in self._each:
            if self._first and interlock.name == saved.get("first_out"):
                self._name_first(interlock)
