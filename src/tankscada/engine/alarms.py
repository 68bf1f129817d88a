"""The life cycle of alarms, after ISA-18.2. What raises them is elsewhere."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any
from uuid import uuid4

from tankscada.core.board import Board
from tankscada.core.clock import TIME_TOLERANCE
from tankscada.core.commands import Action, Command, Refused
from tankscada.core.events import AlarmKind, AlarmStatus, Priority
from tankscada.core.events import AlarmState as State
from tankscada.core.quality import Quality
from tankscada.core.tags import Tag
from tankscada.engine.alarm_events import alarm_event, as_saved, event_snapshot, succeed
from tankscada.engine.alarm_memory import LONGEST_SHELVING, Shelf, Unseen
from tankscada.engine.alarm_states import (
    OUTER_LIMITS,
    TRANSITIONS,
    Causes,
    Finding,
    Trigger,
    causes_of,
)
from tankscada.engine.alarm_tags import AlarmTags

_ONLY_CONDITION = {AlarmKind.LEVEL: "", AlarmKind.DEVIATION: "Deviation", AlarmKind.FAULT: "Fault"}
_QUIET = (State.NORMAL, State.SHELVED, State.OUT_OF_SERVICE, State.DISABLED)
_INSTANT = timedelta(milliseconds=1)


class Alarm:
    """One alarm: what its detector reports, and what its operators have done about it."""

    def __init__(
        self,
        panel: "AlarmPanel",
        name: str,
        kind: AlarmKind,
        watches: Tag,
        priority: Priority,
        delay: float = 0.0,
        *,
        always_news: bool = False,
        limits: Mapping[str, float] | None = None,
        setpoint: str = "",
    ) -> None:
        """`always_news` is for such as a trip, whose next occurrence no shelf may silence."""
        self.name = name
        self._panel, self._board = panel, panel.board
        self._kind, self._watches, self._delay = kind, watches.name, delay
        self._usual_priority, self._always_news = priority, always_news
        self.limits, self._setpoint = dict(limits or {}), setpoint
        self.input = self._board.tags.positions[watches.name]  # whose quality it has
        self.state = State.NORMAL
        self._was_out_of_service = False  # when it was disabled
        self.condition = ""
        self._found = Finding("", (), "", priority)
        self._waiting: Finding | None = None  # within its delay
        self._waited: float | None = None
        self._shelf: Shelf | None = None
        self._unseen = Unseen()
        self._raised: datetime | None = None
        self._since: datetime | None = None
        self._tags = AlarmTags(
            self._board,
            name,
            kind,
            watches.area,
            acknowledge=self._acknowledge,
            shelve=self._shelve,
            set_service=self._set_service,
        )
        self._board.action_handlers[name] = self._act
        self._show(self._describe(self._board.clock.now()))
        panel.alarms[name] = self

    @property
    def causes(self) -> Causes:
        return self._found.causes if self.condition else frozenset()

    def report(
        self,
        condition: str,
        message: str = "",
        priority: Priority | None = None,
        *,
        details: tuple[str, ...] = (),
    ) -> None:
        """Say what holds now: "" for nothing. What is new must outlast the delay.

        `details` tell one fault from another, as the names of the devices that are lost do.
        """
        if condition and self._found.details is None:
            self._found = self._found._replace(details=details)
            if self._shelf and self.condition:
                self._shelf.covers = self.causes
        if condition == self.condition and (not condition or details == self._found.details):
            self._waiting = None
            return
        found = Finding(condition, details, message, priority or self._usual_priority)
        if self._delay and not found.causes <= self.causes:
            if self._waiting is None:
                self._waited = None
            self._waiting = found
            self._panel.timed[self] = None
        else:
            self._enter(found)

    def tick(self, dt: float) -> bool:
        """Run the delay in plant time and the shelf in real time. False when neither runs."""
        if self._waiting:
            self._waited = 0.0 if self._waited is None else self._waited + dt
            if self._waited >= self._delay - TIME_TOLERANCE:
                self._enter(self._waiting)
        if self._shelf:
            self._tags.show_shelf(left := self._shelf.seconds_left)
            if left <= TIME_TOLERANCE:
                self._bring_back("Unshelved")
        return bool(self._waiting or self._shelf)

    def snapshot(self) -> dict[str, Any]:
        times = {"time": self.status.time, "raised": self._raised, "since": self._since}
        return {
            "state": self.state.name,
            "condition": self.condition,
            **self._found.snapshot(),
            **self._unseen.snapshot(),
            **{key: time and time.isoformat() for key, time in times.items()},
            **(self._shelf.snapshot() if self._shelf else {"shelved_until": None}),
            "was_out_of_service": self._was_out_of_service,
            "event": self._event_snapshot,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.state, self.condition = State[saved["state"]], saved["condition"]
        self._found = Finding.restored(saved, _ONLY_CONDITION[self._kind])
        # The first release kept only the time of the last change.
        raised = saved.get("raised", saved["time"] if self._found.condition else None)
        since = saved.get("since", saved["time"] if self.condition else None)
        self._raised = datetime.fromisoformat(raised) if raised else None
        self._since = datetime.fromisoformat(since) if since else None
        if self.state in (State.UNACKNOWLEDGED, State.RETURNED):
            self._unseen.restore(saved.get("unseen", {self._found.condition: saved["priority"]}))
        if self.state is State.SHELVED:
            self._put_on(Shelf.restored(self._board.clock, saved, self._found))
        self._was_out_of_service = saved.get("was_out_of_service", False)
        restored = self._describe(datetime.fromisoformat(saved["time"]))
        self._show(as_saved(restored, saved.get("event")))

    def _enter(self, found: Finding) -> None:
        is_news, begins = not found.causes <= self.causes, not self.condition
        self.condition, self._waiting = found.condition, None
        if not found.condition:
            self._since = None
            if self._shelf and self._shelf.one_shot:
                self._bring_back("Returned to normal, and unshelved")
            else:
                self._fire(Trigger.CLEAR, "Returned to normal")
            return
        self._found, self._since = found, self._since or self._board.clock.now()
        happens_anew = begins and self._always_news
        if happens_anew:
            self._unseen.clear()
        if is_news and self._shelf and (happens_anew or not self._shelf.silences(found.causes)):
            self._bring_back("")
        else:
            self._fire(Trigger.RAISE if is_news else Trigger.EASE, "")

    def _act(self, action: Action, command: Command) -> bool:
        if self.status.disabled != (action is Action.ENABLE):
            raise Refused(f"{self.name} is {'disabled' if self.status.disabled else 'enabled'}")
        match action:
            case Action.COMMENT:
                remark = self.status.remark
                if (command.comment, command.user.name) == (remark.text, remark.user):
                    return False
                self._fire(Trigger.COMMENT, "Comment", replace(command, clears_comment=True))
            case Action.SHELVE_ONCE:
                self._shelve(LONGEST_SHELVING, command, one_shot=True)
            case Action.DISABLE:
                self._require_as_shown(command)
                self._shelf, self._was_out_of_service = None, self.state is State.OUT_OF_SERVICE
                self._fire(Trigger.DISABLE, "Disabled", command)
            case Action.ENABLE if self._was_out_of_service:
                self._fire(Trigger.TAKE_OUT_OF_SERVICE, "Enabled, still out of service", command)
            case Action.ENABLE:
                self._bring_back("Enabled", command)
        return True

    def _acknowledge(self, _: float, command: Command) -> None:
        self._require_as_shown(command)
        self._fire(Trigger.ACKNOWLEDGE, "Acknowledged", command)

    def _require_as_shown(self, command: Command) -> None:
        """Nobody silences what came up while their hand was on its way."""
        if command.shown is None:
            return
        now, shown = self._found.condition, causes_of(command.shown)
        if not shown and self.state in _QUIET:
            return
        if not causes_of(now) <= shown:
            raise Refused(f"{self.name} has become {now}; look at it again")
        moment = command.seen if command.shown_at is None else command.shown_at
        later = frozenset() if moment is None else self._unseen.causes_after(moment)
        if later - shown or (later and self._always_news):
            raise Refused(f"{self.name} was raised anew meanwhile; look at it again")

    def _shelve(self, seconds: float, command: Command, *, one_shot: bool = False) -> None:
        if self.status.out_of_service:
            raise Refused(f"{self.name} is out of service, so it cannot be shelved")
        if seconds:
            self._require_as_shown(command)
            covers = self._causes_to_shelve()
            self._put_on(Shelf(self._board.clock, seconds, covers, one_shot=one_shot))
            length = "until it clears" if one_shot else f"for {seconds:g} s"
            self._fire(Trigger.SHELVE, f"Shelved {length}", command)
        elif self._shelf:
            self._bring_back("Unshelved", command)

    def _causes_to_shelve(self) -> Causes | None:
        if self._shelf and not self.condition:
            return self._shelf.covers
        if self._found.details is None:
            return None
        if self.state is State.NORMAL:  # last week's HiHi is not what the operator means
            return self._found.causes - OUTER_LIMITS or None
        return self._found.causes

    def _put_on(self, shelf: Shelf) -> None:
        self._shelf = shelf
        self._panel.timed[self] = None

    def _set_service(self, out: float, command: Command) -> None:
        """A disabled alarm counts as out of service, so this is a way back for it too."""
        if out and self.state is not State.DISABLED:
            self._require_as_shown(command)
            self._shelf = None
            self._fire(Trigger.TAKE_OUT_OF_SERVICE, "Taken out of service", command)
        elif not out and self.status.out_of_service:
            self._bring_back("Returned to service", command)

    def _bring_back(self, change: str, command: Command | None = None) -> None:
        self._shelf = None
        trigger = Trigger.RETURN_ACTIVE if self.condition else Trigger.RETURN_INACTIVE
        self._fire(trigger, change, command)

    def _fire(self, trigger: Trigger, change: str, command: Command | None = None) -> None:
        before, now = self.state, self._board.clock.now()
        self.state = TRANSITIONS.get((before, trigger), before)
        if self.state is State.UNACKNOWLEDGED and trigger is not Trigger.EASE:
            if self._raised and abs(now - self._raised) < _INSTANT:
                now = self._raised + timedelta(microseconds=1)  # its time tells each from the last
            if trigger is not Trigger.COMMENT:
                self._raised = now
                self._unseen.add(self._found, self._board.clock.monotonic())
        elif self.state not in (State.UNACKNOWLEDGED, State.RETURNED):
            self._unseen.clear()
        begins = before is State.NORMAL and trigger is Trigger.RAISE
        status = self._describe(now, change)
        self._show(succeed(self.status, status, command, begins=begins))
        self._board.events.append(alarm_event(before, self.status, command))

    def _describe(self, time: datetime, change: str = "") -> AlarmStatus:
        message, priority = self._unseen.describe(self._found)
        return AlarmStatus(
            name=self.name,
            kind=self._kind,
            watches=self._watches,
            state=self.state,
            condition=self.condition,
            priority=priority,
            message=message or change or "Normal",
            time=time,
            event_id=uuid4(),
            shelved_until=self._shelf.until if self._shelf else None,
            raised_as=self._found.condition,
            raised=self._raised,
            since=self._since,
            always_news=self._always_news,
            change=change,
            one_shot=bool(self._shelf and self._shelf.one_shot),
            limits=dict(self.limits),
            beyond=self._found.limit if self.condition else "",
            setpoint=self._setpoint,
            last_severity=0,
            quality=Quality(self._board.qualities.item(self.input)),
        )

    def _show(self, status: AlarmStatus) -> None:
        self.status = status
        self._event_snapshot = event_snapshot(status)  # once, and not at every saving
        self._tags.show(status)
        self._tags.show_shelf(self._shelf.seconds_left if self._shelf else 0.0)


class AlarmPanel:
    """All the alarms. A scan costs time only for those that are counting."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.alarms: dict[str, Alarm] = {}
        self.timed: dict[Alarm, None] = {}  # a set that keeps its order

    def fault(self, name: str, watches: Tag, priority: Priority = Priority.HIGH) -> Alarm:
        """For a state that may come and go, such as a bad signal."""
        return Alarm(self, name, AlarmKind.FAULT, watches, priority)

    def incident(self, name: str, watches: Tag, priority: Priority = Priority.HIGH) -> Alarm:
        """For what someone has to put right, such as a trip. Each one is heard, shelved or not."""
        return Alarm(self, name, AlarmKind.FAULT, watches, priority, always_news=True)

    def tick(self, dt: float) -> None:
        if self.timed:
            self.timed = {alarm: None for alarm in self.timed if alarm.tick(dt)}

    def worth_saving(self) -> Iterator[Alarm]:
        each = self.alarms.values()
        return (one for one in each if one.state is not State.NORMAL or one.status.remark.text)
