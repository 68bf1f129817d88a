"""The life cycle of alarms, after ISA-18.2. What raises them is elsewhere."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from enum import Enum, auto
from typing import Any
from uuid import uuid4

from tankscada.core.board import Board
from tankscada.core.clock import TIME_TOLERANCE
from tankscada.core.commands import Command, NothingToDo, Refused, Status
from tankscada.core.events import SEVERITY, AlarmKind, AlarmStatus, Event, EventKind, Priority
from tankscada.core.events import AlarmState as State
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role

LONGEST_SHELVING = 24 * 3600.0
LIMITS = ("LoLo", "Lo", "Hi", "HiHi")
LEVELS = ("Normal", *LIMITS)


class Trigger(Enum):
    RAISE = auto()  # also when a level alarm gets worse
    EASE = auto()
    CLEAR = auto()
    ACKNOWLEDGE = auto()
    SHELVE = auto()
    UNSHELVE_ACTIVE = auto()
    UNSHELVE_INACTIVE = auto()


# A pair that is absent leaves the state as it is.
TRANSITIONS = {
    (State.NORMAL, Trigger.RAISE): State.UNACKNOWLEDGED,
    (State.UNACKNOWLEDGED, Trigger.ACKNOWLEDGE): State.ACKNOWLEDGED,
    (State.UNACKNOWLEDGED, Trigger.CLEAR): State.RETURNED,
    (State.ACKNOWLEDGED, Trigger.RAISE): State.UNACKNOWLEDGED,
    (State.ACKNOWLEDGED, Trigger.CLEAR): State.NORMAL,
    (State.RETURNED, Trigger.RAISE): State.UNACKNOWLEDGED,
    (State.RETURNED, Trigger.ACKNOWLEDGE): State.NORMAL,
    **{(state, Trigger.SHELVE): State.SHELVED for state in State},
    (State.SHELVED, Trigger.UNSHELVE_ACTIVE): State.UNACKNOWLEDGED,
    (State.SHELVED, Trigger.UNSHELVE_INACTIVE): State.NORMAL,
}
_STATE_NAMES = tuple(str(state) for state in State)
_EASING = {("HiHi", "Hi"), ("LoLo", "Lo")}


class Alarm:
    def __init__(
        self,
        panel: "AlarmPanel",
        name: str,
        kind: AlarmKind,
        watches: Tag,
        priority: Priority,
        delay: float = 0.0,
    ) -> None:
        self.name = name
        self._panel = panel
        self._board = board = panel.board
        self._kind, self._watches, self._delay = kind, watches.name, delay
        self._usual_priority = self._priority = priority
        self.state = State.NORMAL
        self.condition = ""
        self._message = ""
        self._waiting: tuple[str, str, Priority] | None = None  # a condition within its delay
        self._waited: float | None = None
        self._shelved_until: datetime | None = None
        self._shelf_deadline = 0.0

        def add(attribute: str, meaning: str, on_write: Any = None, **details: Any) -> int:
            writer = Role.OPERATOR if on_write else None
            tag = Tag(f"{name}.{attribute}", meaning, area=watches.area, writer=writer, **details)
            return board.add(tag, 0.0, on_write)

        self._state_tag = add("State", "Alarm state", type=DataType.UINT32, states=_STATE_NAMES)
        self._active_tag = add("Active", "The alarm's condition holds", type=DataType.BOOLEAN)
        self._acked_tag = add(
            "Acked", "Write true to acknowledge", self._acknowledge, type=DataType.BOOLEAN
        )
        self._shelve_tag = add(
            "Shelve",
            "Time left on the shelf; write 0 to unshelve",
            self._shelve,
            unit="s",
            range=(0.0, LONGEST_SHELVING),
        )
        board.repeat_handlers[self._acked_tag] = self._repeat_acknowledgement
        if kind is AlarmKind.LEVEL:
            self._level_tag = add(
                "Level", "The limit in alarm", type=DataType.UINT32, states=LEVELS
            )
        self._publish("Normal", board.clock.now())
        panel.alarms[name] = self

    def report(self, condition: str, message: str = "", priority: Priority | None = None) -> None:
        """Say what holds now: "" for nothing. A worse condition must outlast the delay."""
        if condition == self.condition:
            self._waiting = None
            return
        report = (condition, message, priority or self._usual_priority)
        if self._delay and condition and (self.condition, condition) not in _EASING:
            if self._waiting is None:
                self._waited = None
            self._waiting = report
            self._panel.timed[self] = None
        else:
            self._enter(*report)

    def tick(self, dt: float) -> bool:
        """Run the delay in plant time and the shelf in real time. False when neither runs."""
        if self._waiting:
            self._waited = 0.0 if self._waited is None else self._waited + dt
            if self._waited >= self._delay - TIME_TOLERANCE:
                self._enter(*self._waiting)
        if self.state is State.SHELVED:
            left = self._shelf_deadline - self._board.clock.monotonic()
            self._board.values[self._shelve_tag] = left
            if left <= TIME_TOLERANCE:
                self._unshelve(None)
        return bool(self._waiting) or self.state is State.SHELVED

    def snapshot(self) -> dict[str, Any]:
        return {
            "state": self.state.name,
            "condition": self.condition,
            "message": self._message,
            "priority": self._priority.value,
            "time": self.status.time.isoformat(),
            "shelved_until": self._shelved_until and self._shelved_until.isoformat(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.state, self._priority = State[saved["state"]], Priority(saved["priority"])
        self.condition, self._message = saved["condition"], saved["message"]
        if saved["shelved_until"]:
            left = datetime.fromisoformat(saved["shelved_until"]) - self._board.clock.now()
            self._put_on_shelf(min(left.total_seconds(), LONGEST_SHELVING))
        self._publish(self._message, datetime.fromisoformat(saved["time"]))

    def _enter(self, condition: str, message: str, priority: Priority) -> None:
        previous, self.condition, self._waiting = self.condition, condition, None
        if not condition:
            self._fire(Trigger.CLEAR, "Returned to normal")
            return
        self._message, self._priority = message, priority
        self._fire(Trigger.EASE if (previous, condition) in _EASING else Trigger.RAISE, "")

    def _acknowledge(self, acknowledged: float, command: Command) -> None:
        if not acknowledged:
            raise Refused("an acknowledgement cannot be taken back", Status.OUT_OF_RANGE)
        self._fire(Trigger.ACKNOWLEDGE, "Acknowledged", command)

    def _repeat_acknowledgement(self) -> bool:
        if self.status.acknowledged:
            raise NothingToDo(f"{self.name} has nothing to acknowledge")
        return False

    def _shelve(self, seconds: float, command: Command) -> None:
        if seconds:
            self._put_on_shelf(seconds)
            self._fire(Trigger.SHELVE, f"Shelved for {seconds:g} s", command)
        else:
            self._unshelve(command)

    def _put_on_shelf(self, seconds: float) -> None:
        self._shelved_until = self._board.clock.now() + timedelta(seconds=seconds)
        self._shelf_deadline = self._board.clock.monotonic() + seconds
        self._board.values[self._shelve_tag] = max(seconds, 0.0)
        self._panel.timed[self] = None

    def _unshelve(self, command: Command | None) -> None:
        self._shelved_until = None
        self._board.values[self._shelve_tag] = 0.0
        trigger = Trigger.UNSHELVE_ACTIVE if self.condition else Trigger.UNSHELVE_INACTIVE
        self._fire(trigger, "Unshelved", command)

    def _fire(self, trigger: Trigger, change: str, command: Command | None = None) -> None:
        before = self.state
        self.state = TRANSITIONS.get((before, trigger), before)
        message = ": ".join(part for part in (change, self._message) if part)
        self._publish(self._message or change, self._board.clock.now())
        self._board.events.append(
            Event(
                self.status.time,
                EventKind.ALARM,
                self.name,
                message,
                SEVERITY[self._priority],
                user=command.user.name if command else "",
                via=command.via if command else "",
                old=str(before),
                new=str(self.state),
                comment=command.comment if command else "",
                alarm=self.status,
                id=self.status.event_id,
            )
        )

    def _publish(self, message: str, time: datetime) -> None:
        self.status = AlarmStatus(
            name=self.name,
            kind=self._kind,
            watches=self._watches,
            state=self.state,
            condition=self.condition,
            priority=self._priority,
            message=message,
            time=time,
            event_id=uuid4(),
            shelved_until=self._shelved_until,
        )
        values = self._board.values
        values[self._state_tag] = self.state
        values[self._active_tag] = self.status.active
        values[self._acked_tag] = self.status.acknowledged
        if self._kind is AlarmKind.LEVEL:
            values[self._level_tag] = LEVELS.index(self.condition or "Normal")


class AlarmPanel:
    """All the alarms. A scan costs time only for those that are counting."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.alarms: dict[str, Alarm] = {}
        self.timed: dict[Alarm, None] = {}  # a set that keeps its order

    def fault(self, name: str, watches: Tag, priority: Priority = Priority.HIGH) -> Alarm:
        return Alarm(self, name, AlarmKind.FAULT, watches, priority)

    def tick(self, dt: float) -> None:
        if self.timed:
            self.timed = {alarm: None for alarm in self.timed if alarm.tick(dt)}

    def abnormal(self) -> Iterator[Alarm]:
        return (alarm for alarm in self.alarms.values() if alarm.state is not State.NORMAL)
