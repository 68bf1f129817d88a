"""A sequence's writes: checked at load, and passed through the gate under its name."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

from tankscada.core.board import Board
from tankscada.core.commands import Answer, Command, Refused
from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.quality import BAD
from tankscada.core.settings import SettingError, under
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role, User
from tankscada.engine import gate
from tankscada.engine.formulas import Formulas
from tankscada.engine.interlocks import Interlock
from tankscada.engine.sequences.equipment import Equipment
from tankscada.engine.sequences.states import Fault
from tankscada.expressions import Formula, parse

VIA = "sequence"


class Gate(Protocol):
    def __call__(self, command: Command, journal: bool = True) -> Answer:
        """Carry out a command afresh, even if it asks for the present value."""


@dataclass(frozen=True)
class Write:
    tag: str
    source: object  # a Formula, or the value itself

    def value(self) -> object:
        """Raises Fault if it is an expression that is bad now."""
        if not isinstance(self.source, Formula):
            return self.source
        value, quality = self.source.evaluate()
        if quality >= BAD:
            raise Fault(f"the value for {self.tag} is unknown: {self.source.why_bad()}")
        return value


def formulas_in(writes: Iterable[Write]) -> list[Formula]:
    return [write.source for write in writes if isinstance(write.source, Formula)]


def compile_writes(
    key: str, table: Mapping[str, object], sequence: str, board: Board, formulas: Formulas
) -> list[Write]:
    """Refuses at load whatever the gate would refuse in every state of the plant."""
    writes = []
    for written, value in table.items():
        with under(f"{key}.{written}"):
            tag = _target(written, sequence, board)
            writes.append(Write(tag.name, _source(tag, value, formulas)))
    return writes


def require_manual_first(key: str, table: Iterable[Write], in_steps: Iterable[Write]) -> None:
    """Or the gate would refuse the OP just when it matters, and the loop would run on."""
    closed = {write.tag for write in in_steps if write.source in ("Auto", "Cascade")}
    for write in table:
        closed.discard(write.tag)
        loop, _, attribute = write.tag.partition(".")
        if attribute == "OP" and f"{loop}.Mode" in closed:
            remedy = f'put "{loop}.Mode" = "Manual" before it'
            raise SettingError(f"{key}.{write.tag}", f"a step closes this loop, so {remedy}")


def _target(written: str, sequence: str, board: Board) -> Tag:
    name = written if written in board.tags else spelled_as(written, board.tags.positions)
    if name not in board.tags:
        own = (tag for tag in board.tags if tag.writer and tag.owner.casefold() == name.casefold())
        if meant := next(own, None):
            raise InputError(f'no tag named "{written}" (did you mean "{meant.name}"?)')
        raise InputError(unknown("tag", written, board.tags.positions))
    tag = board.tags[name]
    if tag.owner == sequence:
        raise InputError("a sequence cannot command itself; use repeat to go back")
    if tag.writer is None:
        duty = f"{tag.owner}.Duty"
        hint = f"; write {duty}" if duty in board.tags and board.tags[duty].writer else ""
        raise InputError(f"{name} is read-only{hint}")
    return tag


def _source(tag: Tag, value: object, formulas: Formulas) -> object:
    is_numeric = tag.type in (DataType.DOUBLE, DataType.UINT32) and not tag.states
    if isinstance(value, str) and is_numeric:
        return formulas.compile(parse(value))
    if isinstance(value, str) and tag.states and spelled_as(value, tag.states) not in tag.states:
        raise InputError(unknown("choice", value, tag.states))
    try:
        number = gate.as_number(tag, value)
    except Refused as refusal:
        raise InputError(str(refusal)) from None
    return tag.states[int(number)] if tag.states else value


class Writer:
    """Writes as one user: the sequence's name, with the role of whoever started it."""

    def __init__(
        self,
        sequence: str,
        board: Board,
        equipment: Equipment,
        interlocks: Iterable[Interlock],
        through: Gate,
    ) -> None:
        self.user = User(sequence, Role.VIEWER)
        self.on_written: Callable[[str, object], None] = lambda _tag, _value: None
        self._board, self._equipment, self._gate = board, equipment, through
        self._resets = {f"{interlock.name}.Reset": interlock for interlock in interlocks}

    def sent(self, command: Command) -> bool:
        return command.via == VIA and command.user.name == self.user.name

    def write(self, tag: str, value: object, *, journal: bool = True) -> None:
        """Raises Fault if it is refused."""
        if self._is_already_so(tag, value):
            return
        answer = self._gate(Command(tag, value, self.user, VIA), journal)
        if not answer.accepted and not answer.unchanged:
            raise Fault(f"{tag} = {answer.new} was refused: {answer.reason}")
        unit = self._equipment.unit_of(tag)
        for loop in unit.loops if unit else ():
            loop.publish()
        self.on_written(tag, value)

    def _is_already_so(self, tag: str, value: object) -> bool:
        if tag in self._resets and not self._resets[tag].tripped:
            return True
        if self._board.values.item(self._board.tags.positions[tag]) != value:
            return False
        if unit := self._equipment.unit_of(tag):
            return self._equipment.is_locked(unit) and (not unit.loops or tag.endswith(".OP"))
        # A button such as Reset takes any write that reaches it for a press.
        return self._board.tags[tag].type is DataType.BOOLEAN
