"""The one way in: every command is checked, carried out and audited here."""

import math
from numbers import Real

import numpy as np

from tankscada.core.board import Board
from tankscada.core.commands import Answer, Command, Refused, Status
from tankscada.core.errors import spelled_as, unknown
from tankscada.core.events import Event, EventKind
from tankscada.core.frames import Run
from tankscada.core.tags import DataType, Tag

LONGEST_TEXT = 200
LONGEST_COMMENT = 1000
# A suggestion compares the name with every tag's, on the scan's time.
_MOST_TAGS_TO_SEARCH = 500


def carry_out(board: Board, command: Command, run: Run) -> Answer:
    position = board.tags.positions.get(command.tag)
    if position is None:
        known = board.tags.positions if len(board.tags) <= _MOST_TAGS_TO_SEARCH else ()
        return Answer(Status.UNKNOWN_TAG, unknown("tag", _brief(command.tag), known))
    tag, before = board.tags[position], board.trusted(position)
    old = "" if math.isnan(before) else tag.show(tag.decode(before, run.name))
    try:
        if tag.writer is None:
            raise Refused(f"{tag.name} is read-only", Status.NOT_WRITABLE)
        if command.user.role < tag.writer:
            raise Refused(f"writing {tag.name} takes the role {tag.writer}", Status.ACCESS_DENIED)
        if not _fits(command.comment, LONGEST_COMMENT):
            reason = f"a comment is plain text of at most {LONGEST_COMMENT} characters"
            raise Refused(reason, Status.OUT_OF_RANGE)
        number = _as_number(tag, command.value)
        if handler := board.handlers.get(position):
            handler(number, command)
        else:
            board.values[position] = number
    except Refused as refusal:
        return Answer(refusal.status, str(refusal), old, _brief(command.value))
    return Answer(Status.GOOD, "", old, tag.show(tag.decode(number, str(command.value))))


def audit(board: Board, command: Command, answer: Answer) -> None:
    tag = _brief(command.tag)
    if answer.accepted:
        message = f"{tag}: {answer.old} → {answer.new}"
    else:
        message = f"{tag} = {answer.new} refused: {answer.reason}"
    board.events.append(
        Event(
            board.clock.now(),
            EventKind.COMMAND,
            tag,
            message,
            user=command.user.name,
            via=command.via,
            old=answer.old,
            new=answer.new,
            status=answer.status.value,
            comment=_brief(command.comment, LONGEST_COMMENT),
        )
    )


def _as_number(tag: Tag, value: object) -> float:
    if isinstance(value, str) and tag.states:
        state = spelled_as(value.strip(), tag.states)
        if state in tag.states:
            return tag.states.index(state)
        if tag.type is DataType.STRING:
            raise Refused(unknown("choice", _brief(value), tag.states), Status.OUT_OF_RANGE)
    if tag.type is DataType.STRING:
        if not isinstance(value, str):
            raise Refused(f"{tag.name} takes text", Status.TYPE_MISMATCH)
        if not value.strip() or not _fits(value, LONGEST_TEXT):
            raise Refused(f"give 1 to {LONGEST_TEXT} characters of plain text", Status.OUT_OF_RANGE)
        return 0.0
    is_flag = isinstance(value, bool | np.bool_)
    if not (is_flag and tag.type is DataType.BOOLEAN) and (is_flag or not isinstance(value, Real)):
        wanted = f"one of {', '.join(tag.states)}" if tag.states else "a number"
        wanted = "true or false" if tag.type is DataType.BOOLEAN else wanted
        raise Refused(f"{tag.name} takes {wanted}", Status.TYPE_MISMATCH)
    assert isinstance(value, Real | np.bool_)
    low, high = _limits(tag)
    if not low <= value <= high:  # type: ignore[operator]  # NaN fails this too
        reason = f"{tag.name} takes {low:g} to {high:g} {tag.unit}"
        raise Refused(reason.strip(), Status.OUT_OF_RANGE)
    if tag.type is not DataType.DOUBLE and not float(value).is_integer():
        raise Refused(f"{tag.name} takes a whole number", Status.TYPE_MISMATCH)
    return float(value)


def _limits(tag: Tag) -> tuple[float, float]:
    if tag.type is DataType.BOOLEAN:
        return 0, 1
    if tag.states:
        return 0, len(tag.states) - 1
    return tag.range or ((0, 2**32 - 1) if tag.type is DataType.UINT32 else (-1e300, 1e300))


def _fits(text: str, longest: int) -> bool:
    return text == _brief(text, longest)


def _brief(value: object, longest: int = LONGEST_TEXT) -> str:
    """Text that any database takes: no NUL and no half of a surrogate pair."""
    return str(value)[:longest].replace("\0", "?").encode(errors="replace").decode()
