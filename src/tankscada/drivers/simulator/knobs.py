"""The `Sim.*` tags: the simulator's own settings, which work with or without an engine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from tankscada.core.board import Board
from tankscada.core.tags import Tag
from tankscada.core.users import Role


@dataclass
class Knob:
    tag: Tag
    usual: float
    on_write: Callable[[float], None] | None  # may raise Refused
    value: float
    momentary: bool = False  # a push button: it keeps no value, so that every press counts
    board: Board | None = None

    def set(self, value: float) -> None:
        self.value = value
        if self.board:
            self.board.values[self.board.tags.positions[self.tag.name]] = value

    def write(self, value: float) -> None:
        if self.on_write:
            self.on_write(value)
        if not self.momentary:
            self.set(value)


class Knobs:
    def __init__(self) -> None:
        self._all: list[Knob] = []
        self.board: Board | None = None

    def add(
        self,
        name: str,
        description: str,
        on_write: Callable[[float], None] | None = None,
        *,
        value: float = 0.0,
        writer: Role | None = Role.OPERATOR,
        momentary: bool = False,
        **details: Any,
    ) -> Knob:
        tag = Tag(f"Sim.{name}", description, area="Simulator", writer=writer, **details)
        self._all.append(knob := Knob(tag, value, on_write, value, momentary))
        return knob

    def __getitem__(self, name: str) -> Knob:
        return next(knob for knob in self._all if knob.tag.name == f"Sim.{name}")

    def attach(self, board: Board) -> None:
        self.board = board
        for knob in self._all:
            knob.board = board
            board.add(knob.tag, knob.value, partial(_write, knob), button=knob.momentary)

    def reset(self) -> None:
        for knob in self._all:
            knob.set(knob.usual)


def _write(knob: Knob, value: float, _: object) -> None:
    knob.write(value)
