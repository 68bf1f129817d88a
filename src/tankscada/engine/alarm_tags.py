"""An alarm's tags, for clients that know nothing of events."""

from typing import Any

from tankscada.core.board import Board, WriteHandler
from tankscada.core.commands import NothingToDo
from tankscada.core.events import AlarmKind, AlarmState, AlarmStatus
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role
from tankscada.engine.alarm_memory import LONGEST_SHELVING
from tankscada.engine.alarm_states import LEVELS

_STATE_NAMES = tuple(str(state) for state in AlarmState)


class AlarmTags:
    """Shows one alarm's status on the board, and hands it what is written there."""

    def __init__(
        self,
        board: Board,
        name: str,
        kind: AlarmKind,
        area: str,
        *,
        acknowledge: WriteHandler,
        shelve: WriteHandler,
        set_service: WriteHandler,
    ) -> None:
        self._board, self._name = board, name

        def add(attribute: str, meaning: str, on_write: Any = None, **details: Any) -> int:
            details.setdefault("writer", Role.OPERATOR if on_write else None)
            tag = Tag(f"{name}.{attribute}", meaning, area=area, **details)
            return board.add(tag, 0.0, on_write)

        flag, choice = DataType.BOOLEAN, DataType.UINT32
        self._state = add("State", "Alarm state", type=choice, states=_STATE_NAMES)
        self._active = add("Active", "The alarm's condition holds", type=flag)
        self._acked = add("Acked", "Write true to acknowledge", acknowledge, type=flag)
        board.repeat_handlers[self._acked] = self._acknowledge_again
        board.buttons.add(self._acked)
        meaning, span = "Time left on the shelf; write 0 to unshelve", (0.0, LONGEST_SHELVING)
        self._shelve = add("Shelve", meaning, shelve, unit="s", range=span)
        self._level = None
        if kind is AlarmKind.LEVEL:
            self._level = add("Level", "The limit in alarm", type=choice, states=LEVELS)
        meaning = "Not annunciated until this is false again"
        self._service = add("OutOfService", meaning, set_service, type=flag, writer=Role.ENGINEER)

    def show(self, status: AlarmStatus) -> None:
        values = self._board.values
        values[self._state] = status.state
        values[self._active] = status.active
        values[self._acked] = status.acknowledged
        values[self._service] = status.out_of_service
        if self._level is not None:
            values[self._level] = LEVELS.index(status.condition or "Normal")

    def show_shelf(self, seconds_left: float) -> None:
        self._board.values[self._shelve] = seconds_left

    def _acknowledge_again(self) -> bool:
        raise NothingToDo(f"{self._name} has nothing to acknowledge")
