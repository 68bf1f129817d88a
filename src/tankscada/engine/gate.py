"""The one way in: every command is checked and carried out here."""

import math
import struct
from dataclasses import replace
from numbers import Real

import numpy as np

from tankscada.core.board import Board
from tankscada.core.commands import LATE, Action, Answer, Command, NothingToDo, Refused, Status
from tankscada.core.errors import spelled_as, unknown
from tankscada.core.frames import Run
from tankscada.core.tags import DataType, Tag, Value

LONGEST_TEXT = 200
LONGEST_COMMENT = 1000
LONGEST_DELAY = 3.0  # s between the picture that a user acted on and the command's turn
# A suggestion compares the name with every tag's, on the scan's time.
_MOST_TAGS_TO_SEARCH = 500


def carry_out(board: Board, command: Command, run: Run, *, afresh: bool = False) -> Answer:
    """A write of the present value is a repeat, which changes nothing, unless it is `afresh`."""
    if released := button_released(board, command):
        return released
    seen = command.seen
    if seen is not None and not 0 <= board.clock.monotonic() - seen <= LONGEST_DELAY:
        return Answer(Status.INVALID_STATE, LATE, new=brief(command.value))
    if isinstance(command.value, Action):
        return _act(board, command.value, command)
    position = board.tags.positions.get(command.tag)
    if position is None:
        known = board.tags.positions if len(board.tags) <= _MOST_TAGS_TO_SEARCH else ()
        return Answer(Status.UNKNOWN_TAG, unknown("tag", brief(command.tag), known))
    tag = board.tags[position]
    present = tag.decode(board.values.item(position), run.name)
    old = "" if math.isnan(board.trusted(position)) else tag.show(present)
    try:
        if tag.writer is None:
            raise Refused(f"{tag.name} is read-only", Status.NOT_WRITABLE)
        if command.user.role < tag.writer:
            raise Refused(f"writing {tag.name} takes the role {tag.writer}", Status.ACCESS_DENIED)
        _check_comment(command.comment)
        if position in board.numbered_choices:
            command = _with_choice_named(tag, command)
        if not afresh and _is_present(tag, command.value, present):
            on_repeat = board.repeat_handlers.get(position)
            changed = on_repeat is not None and on_repeat()
            return Answer(Status.GOOD, "", old, tag.show(present), unchanged=not changed)
        number = as_number(tag, command.value)
        if handler := board.handlers.get(position):
            handler(number, command)
        else:
            board.values[position] = number
    except Refused as refusal:
        unchanged = isinstance(refusal, NothingToDo)
        return Answer(refusal.status, str(refusal), old, brief(command.value), unchanged)
    return Answer(Status.GOOD, "", old, tag.show(tag.decode(number, str(command.value))))


def button_released(board: Board, command: Command) -> Answer | None:
    """The answer to the false that follows an HMI's true, or None for any other command.

    It asks for nothing, so it is accepted in any state, on any thread, from whoever may press.
    """
    position = board.tags.positions.get(command.tag)
    if position not in board.buttons:
        return None
    tag, value = board.tags[position], command.value
    if tag.states and isinstance(value, str | None):
        at_rest = (value or "").strip().casefold() in ("", "0", tag.states[0].casefold())
    else:
        at_rest = isinstance(value, Real | np.bool_) and value == 0
    if not at_rest or tag.writer is None or command.user.role < tag.writer:
        return None
    shown = tag.show(tag.decode(board.values.item(position)))
    return Answer(Status.GOOD, "", shown, shown, unchanged=True)


def _check_comment(comment: str) -> None:
    if not _fits(comment, LONGEST_COMMENT):
        reason = f"a comment is plain text of at most {LONGEST_COMMENT} characters"
        raise Refused(reason, Status.OUT_OF_RANGE)


def _act(board: Board, action: Action, command: Command) -> Answer:
    try:
        if command.tag not in board.action_handlers:
            raise Refused(unknown("alarm", brief(command.tag), ()), Status.UNKNOWN_TAG)
        if command.user.role < action.role:
            raise Refused(f"{action} takes the role {action.role}", Status.ACCESS_DENIED)
        _check_comment(command.comment)
        changed = board.action_handlers[command.tag](action, command)
    except Refused as refusal:
        return Answer(refusal.status, str(refusal), new=action.value)
    return Answer(Status.GOOD, new=action.value, unchanged=not changed)


def _with_choice_named(tag: Tag, command: Command) -> Command:
    """Many a DCS cannot write text."""
    if isinstance(command.value, str):
        return command
    number = as_number(replace(tag, type=DataType.UINT32), command.value)
    return replace(command, value=tag.states[int(number)])


def _is_present(tag: Tag, value: object, present: Value) -> bool:
    if tag.type is DataType.DOUBLE:
        # Before the range is checked: rounding, a trip or a device can put it outside.
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        return is_number and _as_float32(value) == _as_float32(present)
    number = as_number(tag, value)
    return tag.decode(number, str(value)) == present


def _as_float32(number: object) -> object:
    """As most PLCs and DCSs hold it. One that is too large for that stays as it is."""
    try:
        return struct.unpack("<f", struct.pack("<f", number))[0]
    except (OverflowError, struct.error):
        return number


def as_number(tag: Tag, value: object) -> float:
    if isinstance(value, str) and tag.states:
        state = spelled_as(value.strip(), tag.states)
        if state in tag.states:
            return tag.states.index(state)
        if tag.type is DataType.STRING:
            raise Refused(unknown("choice", brief(value), tag.states), Status.OUT_OF_RANGE)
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
    return text == brief(text, longest)


def brief(value: object, longest: int = LONGEST_TEXT) -> str:
    """Text that any database takes: no NUL and no half of a surrogate pair."""
    return str(value)[:longest].replace("\0", "?").encode(errors="replace").decode()
