"""The inputs and outputs as tags."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from tankscada.config.instruments import Instrument
from tankscada.config.plant import Plant
from tankscada.core.arrays import FloatArray
from tankscada.core.board import Board
from tankscada.core.commands import Command, Refused, Status
from tankscada.core.quality import BAD, Quality
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role
from tankscada.drivers.conditioning import Conditioner
from tankscada.drivers.driver import Readings, Wiring
from tankscada.drivers.scaling import Scaling


def _tag(name: str, instrument: Instrument, writer: Role | None = None) -> Tag:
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
        self.tags = {name: _tag(f"{name}.PV", each) for name, each in plant.inputs.items()}
        first = len(board.tags)
        for tag in self.tags.values():
            board.add(tag, math.nan, quality=Quality.BAD_WAITING)
        self._slice = slice(first, len(board.tags))

    def take(self, readings: Readings | None, dt: float) -> None:
        values, qualities = self._conditioner.condition(readings, dt)
        self._board.values[self._slice] = values
        self._board.qualities[self._slice] = qualities


class Outputs:
    """An output's tag holds what is asked of it. What fails to reach the device is taken back."""

    def __init__(self, board: Board, plant: Plant, wiring: Sequence[Wiring]) -> None:
        self._board = board
        self._settings = plant.outputs
        self._scaling = Scaling(plant.outputs.values(), wiring)
        in_loops = {loop.valve for loop in plant.loops.values()}
        self.tags: dict[str, Tag] = {}
        self.positions: dict[str, int] = {}
        first = len(board.tags)
        for name, each in plant.outputs.items():
            writer = None if name in in_loops else Role.OPERATOR
            self.tags[name] = tag = _tag(f"{name}.{each.attribute}", each, writer)
            self.positions[name] = board.add(
                tag, each.safe_value, partial(self._move, name), quality=Quality.BAD_WAITING
            )
        self._slice = slice(first, len(board.tags))
        self._written = board.values[self._slice].copy()
        self._quality = Quality.BAD_WAITING
        self.locked_by: dict[str, str] = {}  # output → the interlock that forces it

    def check_movable(self, name: str) -> None:
        if name in self.locked_by:
            raise Refused(f"{name} is held by interlock {self.locked_by[name]}; reset it first")
        if self._quality >= BAD:
            raise Refused(f"{name} cannot be written at present", Status.NO_COMMUNICATION)

    def _move(self, name: str, value: float, _: Command) -> None:
        self.check_movable(name)
        self._board.values[self.positions[name]] = value

    def force(self, name: str, value: float, interlock: str) -> None:
        self.locked_by[name] = interlock
        self._board.values[self.positions[name]] = value

    def adopt(self, readings: Readings) -> None:
        """After any failure, carry on from what the device has, where it can say."""
        if self._quality >= BAD:
            present = self._within_range(self._scaling.to_values(readings.outputs))
            self._written = np.where(np.isnan(present), self._written, present)
            self._board.values[self._slice] = self._written

    def make_safe(self) -> None:
        for name, each in self._settings.items():
            if each.on_stop == "safe" and name not in self.locked_by:
                self._board.values[self.positions[name]] = each.safe_value

    def signals(self) -> FloatArray:
        """What to write: always finite and in range."""
        values = self._board.values[self._slice]
        values[:] = self._within_range(np.where(np.isnan(values), self._written, values))
        return self._scaling.to_signals(values)

    @property
    def unwritten(self) -> bool:
        """Whether a command has moved an output since the last write."""
        moved = (self._board.values[self._slice] != self._written).any()
        return bool(moved) and self._quality < BAD

    def confirm(self, quality: Quality) -> None:
        """Take the outcome of a write."""
        if quality >= BAD:
            self._board.values[self._slice] = self._written
        else:
            self._written = self._board.values[self._slice].copy()
        if quality is not self._quality:
            self._board.qualities[self._slice] = self._quality = quality

    def _within_range(self, values: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(values, self._scaling.low), self._scaling.high)
