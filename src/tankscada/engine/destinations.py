"""What a loop drives: a valve, a relay, a secondary, a split range or the loop it overrides."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tankscada.config.loops import SPLIT_RANGE
from tankscada.config.plant import Plant
from tankscada.control.split_range import Share, best_op
from tankscada.core.board import Board
from tankscada.core.commands import Mode, Refused
from tankscada.core.quality import BAD
from tankscada.core.tags import Tag
from tankscada.engine.channels import Outputs

if TYPE_CHECKING:
    from tankscada.engine.loop import Loop

FADE_TIME = 60.0  # s in which a member of a split range makes up an offset of its whole span
Bounds = tuple[float, float]


class Destination:
    """A loop's output lives in the tag at `position`, whoever set it."""

    name: str
    tag: Tag  # gives the loop's OP its type, unit and range
    position: int
    watched: tuple[int, ...] = ()  # the tags that must be good for a law to drive it

    def __init__(self, board: Board) -> None:
        self._board = board

    def attach(self, op_position: int) -> None:
        """The loop has added its OP tag, which serves a destination that has none of its own."""

    @property
    def listening(self) -> bool:
        """Whether the loop's output counts at present."""
        return True

    @property
    def frozen(self) -> bool:
        """Whether something further down is riding through a missed value."""
        return False

    @property
    def pinned(self) -> bool:
        """Whether something other than the loop's own limits keeps its output from the plant."""
        return False

    def achieved(self) -> float:
        """What the plant got instead of the loop's output, if something further down chose."""
        return math.nan

    def tripped(self) -> str:
        """The interlock that holds it, if any."""
        return ""

    def narrow(self, low: float, high: float) -> Bounds:
        """The part of these bounds that it can follow."""
        return low, high

    def drive(self, output: float) -> None:
        self._board.values[self.position] = output

    def scan(self, dt: float) -> None:
        """Before the law runs. `dt` is 0 unless the law is in charge."""

    def refresh(self) -> None:
        """Bring the tag at `position` up to date."""

    def on_shed(self, reason: str) -> None:
        """The loop has gone to Manual unasked."""

    def on_mode(self) -> None:
        """Someone has chosen the loop's mode."""

    def require_free(self) -> None:
        """Raises Refused if no command may move it."""

    def write(self, output: float, when_taken: Callable[[], None]) -> None:
        """A command moves it. Raises Refused, before any change, if it cannot be moved."""
        when_taken()
        self.drive(output)

    def hold(self) -> bool:
        """A command asks for the value that it has. True if that changes anything."""
        return False


class Valve(Destination):
    """An analog output, or the duty of a pulsed one. After a shed it stays where it is."""

    def __init__(self, board: Board, outputs: Outputs, name: str) -> None:
        super().__init__(board)
        self._outputs = outputs
        self.name = name
        self.position = outputs.drive_positions[name]
        self.tag, self.watched = board.tags[self.position], (self.position,)

    @property
    def value(self) -> float:
        return self._board.values.item(self.position)

    @property
    def pinned(self) -> bool:
        return self._outputs.held_back(self.name)

    @property
    def movable(self) -> bool:
        return not self.tripped() and self._board.qualities.item(self.position) < BAD

    def tripped(self) -> str:
        return self._outputs.locked_by.get(self.name, "")

    def narrow(self, low: float, high: float) -> Bounds:
        return (self.value, self.value) if self._outputs.held_back(self.name) else (low, high)

    def on_mode(self) -> None:
        self._outputs.surprises.pop(self.name, None)

    def write(self, output: float, when_taken: Callable[[], None]) -> None:
        self._outputs.require_permitted(self.name, output)
        self._outputs.take_in_hand(self.name, then=when_taken)
        self.drive(output)

    def hold(self) -> bool:
        return self._outputs.hold(self.name)


class Relay(Valve):
    """An on-off output. Neither state can be left unwatched, so a shed takes it to the safe one."""

    def __init__(self, board: Board, outputs: Outputs, name: str, safe: float) -> None:
        super().__init__(board, outputs, name)
        self._safe = safe
        self._owes_safe = False  # until its device can be reached

    def on_shed(self, reason: str) -> None:
        self._owes_safe = True
        self.scan(0.0)

    def scan(self, dt: float) -> None:
        if self._owes_safe and self._board.qualities.item(self.position) < BAD:
            self._owes_safe = False
            # A trip outranks this, and what a device did by itself is never undone.
            if not self.tripped() and self.name not in self._outputs.surprises:
                self.drive(self._safe)

    def on_mode(self) -> None:
        super().on_mode()
        self._owes_safe = False

    def write(self, output: float, when_taken: Callable[[], None]) -> None:
        super().write(output, when_taken)
        self._owes_safe = False


class Secondary(Destination):
    """Another loop's set point."""

    def __init__(self, board: Board, loop: Loop) -> None:
        super().__init__(board)
        self.loop = loop
        self.name, self.position, self.tag = loop.name, loop.sp_tag, board.tags[loop.sp_tag]

    @property
    def listening(self) -> bool:
        return self.loop.mode is Mode.CASCADE

    @property
    def frozen(self) -> bool:
        return self.loop.frozen

    @property
    def pinned(self) -> bool:
        return self.loop.overridden or self.loop.destination.pinned

    def achieved(self) -> float:
        return self.loop.pv if self.pinned else math.nan

    def drive(self, output: float) -> None:
        super().drive(output)
        self.loop.ramp(0.0)

    def require_free(self) -> None:
        if not self.listening:
            raise Refused(f"{self.name} is not in Cascade")


class Override(Destination):
    """A limit on another loop's output. What ails the valve sheds that loop, not this one."""

    def __init__(self, board: Board, main: Loop) -> None:
        super().__init__(board)
        self.main = main
        self.name = main.name
        self.tag: Tag = main.spec.op

    def attach(self, op_position: int) -> None:
        self.position = op_position

    @property
    def listening(self) -> bool:
        return self.main.active

    @property
    def frozen(self) -> bool:
        return self.main.frozen

    def achieved(self) -> float:
        below = self.main.destination.achieved()
        return self.main.output if math.isnan(below) else below

    def refresh(self) -> None:
        qualities = self._board.qualities
        qualities[self.position] = qualities[self.main.destination.position]

    def on_shed(self, reason: str) -> None:
        if self.main.closed:
            self.main.shed(f"the loop that overrides it went to Manual: {reason}")

    def require_free(self) -> None:
        raise Refused(f"this loop only limits {self.name}; write {self.name}.OP")


@dataclass
class _Member:
    valve: Valve
    share: Share
    low: float
    span: float
    seen: float = math.nan  # its value when the split range last moved it or looked
    offset: float = 0.0  # from where the OP would have it, as a share of its span

    @property
    def opening(self) -> float:
        return (self.valve.value - self.low) / self.span

    def value_at(self, op: float, offset: float = 0.0) -> float:
        return self.low + self.span * min(max(self.share.opening(op) + offset, 0.0), 1.0)

    def would_move(self, op: float) -> bool:
        return not math.isclose(self.value_at(op), self.valve.value, abs_tol=1e-9 * self.span)


class SplitRange(Destination):
    """Several outputs. Where they fit no one OP, each keeps an offset, which fades in Auto."""

    def __init__(self, board: Board, outputs: Outputs, plant: Plant, loop: str) -> None:
        super().__init__(board)
        self._outputs = outputs
        self._members = []
        for name, ends in (plant.loops[loop].split or {}).items():
            low, high = plant.outputs[name].drive_range
            valve = Valve(board, outputs, name)
            self._members.append(_Member(valve, Share(*ends), low, high - low))
        self.name = " and ".join(member.valve.name for member in self._members)
        self.watched = tuple(member.valve.position for member in self._members)
        self.tag = Tag(f"{loop}.OP", "Output", unit="%", range=SPLIT_RANGE)

    def attach(self, op_position: int) -> None:
        self.position = op_position
        self._board.values[op_position] = sum(SPLIT_RANGE) / 2
        self.refresh()

    @property
    def _op(self) -> float:
        return self._board.values.item(self.position)

    @property
    def pinned(self) -> bool:
        held = any(member.valve.pinned for member in self._members)
        return held and self._op in self.narrow(*SPLIT_RANGE)

    def tripped(self) -> str:
        return next(filter(None, (member.valve.tripped() for member in self._members)), "")

    def narrow(self, low: float, high: float) -> Bounds:
        """As far as the members that are free to move can take it."""
        free = [member.share for member in self._members if not member.valve.pinned]
        if len(free) == len(self._members):
            return low, high
        ends = [self._op, *(end for share in free for end in (share.closed_at, share.open_at))]
        return max(low, min(ends)), min(high, max(ends))

    def drive(self, output: float) -> None:
        super().drive(output)
        for member in self._members:
            if member.valve.pinned:  # so that it comes in gradually once it is permitted
                member.offset = member.opening - member.share.opening(output)
            else:
                member.seen = member.value_at(output, member.offset)
                member.valve.drive(member.seen)

    def scan(self, dt: float) -> None:
        self.refresh()
        for member in self._members:
            member.offset -= math.copysign(min(abs(member.offset), dt / FADE_TIME), member.offset)

    def refresh(self) -> None:
        members, qualities = self._members, self._board.qualities
        qualities[self.position] = max(map(qualities.item, self.watched))
        if all(member.valve.value == member.seen for member in members):
            return
        shares, openings = [each.share for each in members], [each.opening for each in members]
        op = self._board.values[self.position] = best_op(shares, openings, self._op)
        for member in members:
            member.seen = member.valve.value
            member.offset = member.opening - member.share.opening(op)

    def on_mode(self) -> None:
        for member in self._members:
            member.valve.on_mode()

    def write(self, output: float, when_taken: Callable[[], None]) -> None:
        """Each member goes where this OP puts it, with no offset."""
        moving = [member for member in self._members if member.would_move(output)]
        for member in moving:
            self._outputs.require_movable(member.valve.name)
            self._outputs.require_permitted(member.valve.name, member.value_at(output))
        for member in self._members:
            member.offset = 0.0
            if member in moving or member.valve.movable:
                self._outputs.take_in_hand(member.valve.name, then=when_taken)
            if member in moving:
                member.seen = member.value_at(output)
                member.valve.drive(member.seen)
        super().drive(output)

    def hold(self) -> bool:
        if any(member.would_move(self._op) for member in self._members):
            self.write(self._op, lambda: None)
            return True
        changed = [each.valve.hold() for each in self._members if each.valve.movable]
        return any(changed)
