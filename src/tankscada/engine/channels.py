"""The inputs and outputs as tags."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tankscada.config.instruments import DUTY_RANGE, Instrument
from tankscada.config.plant import Plant
from tankscada.core.arrays import FloatArray
from tankscada.core.board import Board
from tankscada.core.commands import Command, Refused, Status
from tankscada.core.events import AlarmState
from tankscada.core.quality import BAD, MISSED, Quality
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role
from tankscada.drivers.conditioning import Conditioner
from tankscada.drivers.driver import Wiring
from tankscada.drivers.scaling import Scaling
from tankscada.engine.boundary import Demand, InputState, OutputState
from tankscada.expressions import Formula

AT_REST = 0.005  # of its range from the safe value: a device's read-back is not exact


def instrument_tag(name: str, instrument: Instrument, writer: Role | None = None) -> Tag:
    return Tag(
        name,
        instrument.description,
        DataType.BOOLEAN if instrument.digital else DataType.DOUBLE,
        instrument.unit,
        instrument.range,
        area=instrument.area,
        writer=writer,
    )


class Inputs:
    def __init__(self, board: Board, plant: Plant, wiring: Sequence[Wiring]) -> None:
        self._board = board
        self._conditioner = Conditioner(plant.inputs.values(), wiring)
        self.tags = {
            name: instrument_tag(f"{name}.PV", each) for name, each in plant.inputs.items()
        }
        first = len(board.tags)
        for tag in self.tags.values():
            board.add(tag, math.nan, quality=Quality.BAD_WAITING)
        self._slice = slice(first, len(board.tags))
        self.problems: Mapping[int, str] = {}

    def take(self, state: InputState, dt: float) -> None:
        values, qualities = self._conditioner.condition(
            state.signals, state.qualities, dt, state.repeated
        )
        self._board.values[self._slice] = values
        self._board.qualities[self._slice] = qualities
        self.problems = state.problems

    def beyond(self, position: int) -> float:
        """1 if this tag is an input that is bad for being too high, −1 for too low, and else 0."""
        first, end = self._slice.start, self._slice.stop
        return self._conditioner.beyond.item(position - first) if first <= position < end else 0.0


class Move(NamedTuple):
    """A command's move of an output."""

    output: str
    when_taken: Callable[[], None]  # by the device; a move that fails must clear no alarm


class Outputs:
    """An output's tag holds what is asked of it. What fails to reach the device is taken back."""

    def __init__(self, board: Board, plant: Plant, wiring: Sequence[Wiring]) -> None:
        self._board = board
        self._settings = plant.outputs
        self._scaling = Scaling(plant.outputs.values(), wiring)
        in_loops = {valve for loop in plant.loops.values() for valve in loop.valves}
        self.tags: dict[str, Tag] = {}
        self.positions: dict[str, int] = {}
        first = len(board.tags)
        for name, each in plant.outputs.items():
            writer = None if name in in_loops or each.pulsed else Role.OPERATOR
            self.tags[name] = tag = instrument_tag(f"{name}.{each.attribute}", each, writer)
            self.positions[name] = board.add(
                tag,
                each.safe_value,
                partial(self._move, name),
                on_repeat=partial(self.hold, name),
                quality=Quality.BAD_WAITING,
            )
        self._slice = slice(first, len(board.tags))
        self._duties = {
            name: self._add_duty(name, None if name in in_loops else Role.OPERATOR)
            for name, each in plant.outputs.items()
            if each.pulsed
        }
        self.drive_positions = self.positions | self._duties  # what a loop or a person writes
        self.permissives: dict[str, Formula] = {}
        self._names = list(plant.outputs)
        self._none_forced = np.zeros(len(plant.outputs), bool)
        self.locked_by: dict[str, str] = {}  # output → the interlock that forces it
        self.problems: Mapping[int, str] = {}
        self.commanded: list[Move] = []  # by the latest command
        # output → how the device came to set it by itself; kept until someone takes it in hand
        self.surprises: dict[str, str] = {}

    def _add_duty(self, name: str, writer: Role | None) -> int:
        each, meaning = self._settings[name], "The share of each cycle that it is on"
        tag = Tag(
            f"{name}.Duty", meaning, unit="%", range=DUTY_RANGE, area=each.area, writer=writer
        )
        return self._board.add(
            tag,
            each.as_drive(each.safe_value),
            partial(self._move, name),
            on_repeat=partial(self.hold, name),
            quality=Quality.BAD_WAITING,
        )

    def take_in_hand(self, name: str, then: Callable[[], None] = lambda: None) -> None:
        """Before a command moves an output. Raises Refused if it cannot be moved."""
        self.require_movable(name)

        def when_taken() -> None:
            self.surprises.pop(name, None)
            then()

        if name in self._duties and self._board.qualities.item(self.positions[name]) < BAD:
            when_taken()  # a duty asks nothing of the device until the next pulse
        else:
            self.commanded.append(Move(name, when_taken))

    def hold(self, name: str) -> bool:
        """A command asks for the value that an output has. Raises Refused if it cannot be moved.

        True if that accepts what the device did by itself, which someone must have seen first.
        """
        if name in self.surprises and self._fault_is_acknowledged(name):
            self.take_in_hand(name)
            return True
        self.require_movable(name)
        if name not in self._duties:  # a device that has the value is not written
            self.commanded.append(Move(name, lambda: None))
        return False

    def _fault_is_acknowledged(self, name: str) -> bool:
        state = self._board.tags.positions.get(f"{name}.FaultAlarm.State")
        return state is None or self._board.values.item(state) == AlarmState.ACKNOWLEDGED

    def require_movable(self, name: str) -> None:
        if name in self.locked_by:
            raise Refused(f"{name} is held by interlock {self.locked_by[name]}; reset it first")
        quality = self._board.qualities.item(self.positions[name])
        if quality >= BAD and quality != Quality.BAD_DEVICE:  # a device that answers can be tried
            raise Refused(f"{name} cannot be written at present", Status.NO_COMMUNICATION)

    def permitted(self, name: str) -> bool:
        """A permissive that is not known to hold does not."""
        if name not in self.permissives:
            return True
        value, quality = self.permissives[name].evaluate()
        return quality < MISSED and bool(value)

    def held_back(self, name: str) -> bool:
        """Whether its permissive keeps it at the safe value. It stops nothing that has started."""
        if name not in self.permissives:
            return False
        each = self._settings[name]
        off_safe = abs(self._board.values.item(self.positions[name]) - each.safe_value)
        return off_safe <= AT_REST * (each.range[1] - each.range[0]) and not self.permitted(name)

    def require_permitted(self, name: str, value: float) -> None:
        """Before a command writes `value` at the output's drive position."""
        each = self._settings[name]
        if value != each.as_drive(each.safe_value) and self.held_back(name):
            self.require_movable(name)  # a trip is the weightier reason
            assert each.permissive
            doubt = self.permissives[name].why_bad()
            reason = f"{name} may start only while {each.permissive.text}"
            raise Refused(f"{reason}; {doubt}" if doubt else reason)

    def _move(self, name: str, value: float, _: Command) -> None:
        self.require_permitted(name, value)
        self.take_in_hand(name)
        self._board.values[self.drive_positions[name]] = value

    def _put(self, name: str, value: float) -> None:
        """So that it stays there: a duty would pulse on."""
        self._board.values[self.positions[name]] = value
        if name in self._duties:
            self._board.values[self._duties[name]] = self._settings[name].as_drive(value)

    def force(self, name: str, value: float, interlock: str) -> None:
        self.locked_by[name] = interlock
        self._put(name, value)

    def take(self, state: OutputState) -> dict[str, str]:
        """Carry on from what the devices have, where they say so. Returns the new surprises."""
        self._board.qualities[self._slice] = state.qualities
        for name, duty in self._duties.items():
            self._board.qualities[duty] = self._board.qualities[self.positions[name]]
        self.problems = state.problems
        surprises = {}
        if state.adopted:
            present = self._within_range(self._scaling.to_values(state.signals))
            for place, cause in state.adopted.items():
                name, value = self._names[place], present.item(place)
                if name in self.locked_by:
                    continue
                settings = self._settings[name]
                value = round(value) if settings.digital else value
                self._board.values[self.positions[name]] = value
                if name in self._duties:  # a relay found in mid-pulse is not meant to stay on
                    meant = value if cause else settings.safe_value
                    self._board.values[self._duties[name]] = settings.as_drive(meant)
                if cause:
                    shown = ("off", "on")[int(value)] if settings.digital else f"{value:.4g}"
                    surprises[name] = f"{name} is {shown} {settings.unit}".strip() + f": {cause}"
        self.surprises |= surprises
        return surprises

    def demand(self) -> Demand:
        """What to write: always in range."""
        values, forced = self._board.values[self._slice], self._none_forced
        values[:] = self._within_range(values)
        if self.locked_by:
            forced = np.array([name in self.locked_by for name in self._names])
        return Demand(self._scaling.to_signals(values), forced)

    def make_safe(self) -> Demand:
        """What to write at a stop. An output that is to hold is not forced."""
        for name, each in self._settings.items():
            if each.on_stop == "safe" and name not in self.locked_by:
                self._put(name, each.safe_value)
        signals, tripped = self.demand()
        to_safe = np.array([each.on_stop == "safe" for each in self._settings.values()], bool)
        return Demand(signals, tripped | to_safe)

    def _within_range(self, values: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(values, self._scaling.low), self._scaling.high)
