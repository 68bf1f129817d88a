"""Which commands reach the journal: every change, and no flood from a client that repeats."""

from collections import OrderedDict
from dataclasses import dataclass
from datetime import datetime

from tankscada.core.board import Board
from tankscada.core.commands import LATE, Action, Answer, Command, Status
from tankscada.core.events import Event, EventKind
from tankscada.engine.gate import LONGEST_COMMENT, brief, button_released

REMINDER_INTERVAL = 3600.0  # s between entries that say the same
# What is remembered. A writer is one user, on one tag, by one way in.
WRITERS_A_TAG = 8
MOST_ENTRIES_A_WRITER = 8

# Any value would have met the same refusal, so one that drifts is no news.
_WHATEVER_THE_VALUE = (
    Status.UNKNOWN_TAG,
    Status.NOT_WRITABLE,
    Status.ACCESS_DENIED,
    Status.INVALID_STATE,
)


@dataclass(slots=True)
class _Entry:
    time: float
    left_out: int = 0  # commands like it, since


class AuditTrail:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._recent: OrderedDict[tuple[str, str, str], dict[int, _Entry]] = OrderedDict()

    def record(self, command: Command, answer: Answer, time: datetime | None = None) -> None:
        """`time` is when it was answered, if that was not just now."""
        # With no old value the tag was bad, and the write may have moved its device after all.
        if answer.unchanged and answer.old and not command.comment:
            return
        if button_released(self._board, command):
            return
        tag, comment = brief(command.tag), brief(command.comment, LONGEST_COMMENT)
        writer = (command.user.name, command.via, tag)
        if isinstance(command.value, Action):
            outcome = "" if answer.accepted else f" refused: {answer.reason}"
            message = f"{tag}: {command.value}{outcome}"
        elif answer.accepted:
            message = f"{tag}: {answer.old} → {answer.new}"
        else:
            message = f"{tag} = {answer.new} refused: {answer.reason}"

        if answer.accepted and not answer.unchanged:
            self._recent.pop(writer, None)  # so its next refusal is news
        else:
            # A late command comes from a page, where each value is a person's decision.
            any_value = answer.status in _WHATEVER_THE_VALUE and answer.reason != LATE
            value = "" if any_value else answer.new
            gist = hash((answer.status, answer.reason, value, comment))
            entries, now = self._entries_of(writer), self._board.clock.monotonic()
            last = entries.get(gist)
            if last and now - last.time < REMINDER_INTERVAL:
                last.left_out += 1
                return
            if last and last.left_out:
                message += f" ({last.left_out} more since the last entry)"
            entries[gist] = _Entry(now)
            if len(entries) > MOST_ENTRIES_A_WRITER:
                del entries[next(iter(entries))]

        self._board.events.append(
            Event(
                time or self._board.clock.now(),
                EventKind.COMMAND,
                tag,
                message,
                user=command.user.name,
                via=command.via,
                old=answer.old,
                new=answer.new,
                status=answer.status.value,
                comment=comment,
            )
        )

    def _entries_of(self, writer: tuple[str, str, str]) -> dict[int, _Entry]:
        """To make room, the writer that has been silent for longest is forgotten."""
        entries = self._recent.setdefault(writer, {})
        self._recent.move_to_end(writer)
        if len(self._recent) > WRITERS_A_TAG * len(self._board.tags):
            self._recent.popitem(last=False)
        return entries
