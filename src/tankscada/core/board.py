"""The working values of all tags, which the parts of the engine share."""

import math
from collections.abc import Callable

import numpy as np

from tankscada.core.arrays import FloatArray, QualityArray
from tankscada.core.clock import Clock
from tankscada.core.commands import Action, Command
from tankscada.core.events import Event, EventKind
from tankscada.core.quality import BAD, Quality
from tankscada.core.tags import Tag, TagTable

# Takes the checked number, updates the board, or raises Refused.
WriteHandler = Callable[[float, Command], None]
# Takes its place for a write of the present value. It too may raise Refused. Returns whether it
# changed anything that belongs in the journal.
RepeatHandler = Callable[[], bool]
# Returns whether it changed anything, or raises Refused.
ActionHandler = Callable[[Action, Command], bool]


class Board:
    """Adding a tag may replace the arrays: keep positions, never the arrays themselves."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.tags = TagTable()
        self.values: FloatArray = np.zeros(256)
        self.qualities: QualityArray = np.zeros(256, np.uint8)
        self.handlers: dict[int, WriteHandler] = {}
        self.repeat_handlers: dict[int, RepeatHandler] = {}
        self.action_handlers: dict[str, ActionHandler] = {}  # by alarm
        self.buttons: set[int] = set()  # tags that act when pressed; letting go means nothing
        self.numbered_choices: set[int] = set()  # text tags that take a state's number too
        self.retained: dict[int, float] = {}  # the plant file's value of what outlives a restart
        self.events: list[Event] = []

    def add(
        self,
        tag: Tag,
        value: float = 0.0,
        on_write: WriteHandler | None = None,
        *,
        on_repeat: RepeatHandler | None = None,
        quality: Quality = Quality.GOOD,
        retained: bool = False,
        button: bool = False,
    ) -> int:
        """Add a tag and return its position. With no handler, a write just stores the value.

        A write of the present value never reaches `on_write`. With no `on_repeat`, it does nothing.
        """
        position = self.tags.append(tag)
        if position == len(self.values):
            self.values = np.resize(self.values, 2 * position)
            self.qualities = np.resize(self.qualities, 2 * position)
        self.values[position] = value
        self.qualities[position] = quality
        if on_write:
            self.handlers[position] = on_write
        if on_repeat:
            self.repeat_handlers[position] = on_repeat
        if retained:
            self.retained[position] = value
        if button:
            self.buttons.add(position)
        return position

    def trusted(self, position: int) -> float:
        """A tag's value, or NaN while it is bad."""
        return math.nan if self.qualities.item(position) >= BAD else self.values.item(position)

    def note(self, kind: EventKind, source: str, message: str, severity: int = 100) -> None:
        self.events.append(Event(self.clock.now(), kind, source, message, severity))
