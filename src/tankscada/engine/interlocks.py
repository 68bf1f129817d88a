"""Conditions that force an output, whatever its loop wants, until an operator resets them."""

import math
import operator

from tankscada.config.instruments import InterlockSettings
from tankscada.config.plant import Plant
from tankscada.config.references import require
from tankscada.core.clock import TIME_TOLERANCE
from tankscada.core.commands import Command, Refused
from tankscada.core.events import SEVERITY, EventKind, Priority
from tankscada.core.quality import MISSED
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role
from tankscada.engine.alarms import AlarmPanel
from tankscada.engine.channels import Inputs, Outputs

_OPERATORS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    ">": operator.gt,
    "<": operator.lt,
}


class Interlock:
    def __init__(
        self,
        name: str,
        settings: InterlockSettings,
        plant: Plant,
        panel: AlarmPanel,
        inputs: Inputs,
    ) -> None:
        self.name, self.settings = name, settings
        self._board = board = panel.board
        when, output = settings.when, plant.outputs[settings.output]
        require(f"interlocks.{name}.when", "tag", when.tag, board.tags.positions)
        self._watched = board.tags.positions[when.tag]
        self._inputs = inputs
        loop = plant.loops.get(when.tag.removesuffix(".PV"))
        self._origin = board.tags.positions[f"{loop.measurement}.PV" if loop else when.tag]
        self._compare = _OPERATORS[when.operator]
        self.value = output.safe_value if settings.value is None else settings.value
        self._cause = f"{when.tag} {when.operator} {when.limit:g}"
        self._effect = f"forces {settings.output} to {self.value:g} {output.unit}".strip()
        self.tripped = False
        self._held_for: float | None = None

        description = settings.description or f"{self._cause} {self._effect}"
        tripped = Tag(f"{name}.Tripped", description, DataType.BOOLEAN, area=output.area)
        self._tripped_tag = board.add(tripped)
        reset = Tag(
            f"{name}.Reset",
            "Write true to reset",
            DataType.BOOLEAN,
            area=output.area,
            writer=Role.OPERATOR,
        )
        board.add(reset, 0.0, self._reset)
        self._alarm = panel.fault(f"{name}.TripAlarm", tripped, Priority.URGENT)

    def scan(self, dt: float) -> None:
        """The delay runs on through a bad sample; only a good one can call it off."""
        if self.tripped:
            return
        if self._held_for is not None:
            self._held_for += dt
        value, limit = self._board.trusted(self._watched), self.settings.when.limit
        if math.isnan(value):
            cause = self._cause_while_bad()
        elif self._compare(value, limit):
            cause = self._cause
        else:
            cause, self._held_for = "", None
        if cause:
            self._held_for = self._held_for or 0.0
            if self._held_for >= self.settings.delay - TIME_TOLERANCE:
                self.trip(cause)

    def _cause_while_bad(self) -> str:
        when, side = self.settings.when, self._inputs.beyond(self._origin)
        if side and self._compare(side * math.inf, when.limit):
            return f"{when.tag} {'above' if side > 0 else 'below'} its range"
        return f"a bad {when.tag}" if self.settings.on_bad == "trip" else ""

    def trip(self, cause: str) -> None:
        self._board.values[self._tripped_tag] = self.tripped = True
        message = f"{self.name} tripped: {cause} {self._effect}"
        self._board.note(EventKind.INTERLOCK, self.name, message, SEVERITY[Priority.URGENT])
        self._alarm.report("Fault", message)

    def _reset(self, _: float, command: Command) -> None:
        value = self._board.trusted(self._watched)
        if not self.tripped:
            raise Refused(f"{self.name} is not tripped")
        if math.isnan(value):
            raise Refused(f"{self.settings.when.tag} is bad, so the cause may still be there")
        if self._board.qualities.item(self._watched) == MISSED:
            raise Refused(f"{self.settings.when.tag} is overdue, so the cause may still be there")
        if self._compare(value, self.settings.when.limit):
            raise Refused(f"{self._cause} still holds")
        self._board.values[self._tripped_tag] = self.tripped = False
        self._held_for = None
        self._board.note(
            EventKind.INTERLOCK, self.name, f"{self.name} reset by {command.user.name}"
        )
        self._alarm.report("")


def enforce(interlocks: list[Interlock], outputs: Outputs) -> None:
    """Where two tripped interlocks share an output, the first in the plant file wins."""
    outputs.locked_by.clear()
    for interlock in reversed(interlocks):
        if interlock.tripped:
            outputs.force(interlock.settings.output, interlock.value, interlock.name)
