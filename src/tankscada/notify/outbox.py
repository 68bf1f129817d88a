"""What one recipient is to be told. No I/O: the caller gives the time, on a monotonic clock."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime

from tankscada.config.notify import RecipientSettings
from tankscada.core.events import SEVERITY, AlarmState, AlarmStatus, Priority
from tankscada.engine.alarm_states import OUTER_LIMITS, causes_of

# What the scan cannot report, since it is no longer running. They outrank every alarm.
STALLED, STOPPED = "Gateway.Stalled", "Gateway.Stopped"


@dataclass
class Notice:
    """One alarm, however often it has been raised since the recipient last heard of it."""

    worst: AlarmStatus  # as it was raised
    latest: AlarmStatus
    due: float
    times: int = 1

    @property
    def rank(self) -> tuple[bool, int, bool]:
        alarm = self.worst
        is_outer = alarm.raised_as in OUTER_LIMITS
        return alarm.name in (STALLED, STOPPED), SEVERITY[alarm.priority], is_outer

    def absorb(self, later: "Notice") -> None:
        if later.rank > self.rank:
            self.worst = later.worst
        self.latest = later.latest
        self.due = min(self.due, later.due)
        self.times += later.times


@dataclass(frozen=True)
class Told:
    """What the recipient knows of an alarm that has not been acknowledged since."""

    raised: datetime
    conditions: frozenset[str]
    at: float


class Outbox:
    """A notice waits out its delay, is then owed whatever happens, and is sent once.

    An alarm has at most one notice at each of these stages, so memory is bounded.
    """

    def __init__(
        self, settings: RecipientSettings, repeat_after: float, told: Mapping[str, Told]
    ) -> None:
        self._settings, self._repeat_after = settings, repeat_after
        self._told = dict(told)
        self._seen: dict[str, AlarmStatus] = {}
        self._waiting: dict[str, Notice] = {}
        self._owed: dict[str, Notice] = {}
        self._sending: dict[str, Notice] = {}

    @property
    def backlog(self) -> int:
        return len(self._owed.keys() | self._sending.keys())

    def wants(self, priority: Priority) -> bool:
        return SEVERITY[priority] >= SEVERITY[self._settings.priority]

    def see(self, alarm: AlarmStatus, now: float, *, wanted: bool, age: float = 0.0) -> None:
        """Take an alarm's new status. `age` is for one that was raised before the start."""
        name, before = alarm.name, self._seen.get(alarm.name)
        self._seen[name] = alarm
        self._owe_if_due(name, now)
        for stage in (self._waiting, self._owed, self._sending):
            if name in stage:
                stage[name].latest = alarm

        if alarm.acknowledged:  # or shelved, or out of service: someone has dealt with it
            self._waiting.pop(name, None)
            self._told.pop(name, None)
        elif not alarm.active and not self._settings.returned:
            self._waiting.pop(name, None)
        elif wanted and self._is_annunciation(alarm, before):
            self._add(Notice(alarm, alarm, self._due(alarm, before, now, age)), now)

    def withdraw(self, alarm: AlarmStatus, now: float) -> None:
        """For what cannot be acknowledged, and is over: it is sent only if it is owed already."""
        self.see(alarm, now, wanted=False)
        self._waiting.pop(alarm.name, None)

    def owe_everything(self, now: float) -> None:
        """Cut the delays short, though not for what the recipient has just been told."""
        for name, notice in list(self._waiting.items()):
            if self._quiet_until(notice.worst) <= now:
                notice.due = min(notice.due, now)
                self._owe_if_due(name, now)

    def owed(self, now: float) -> list[Notice]:
        for name in [name for name, notice in self._waiting.items() if notice.due <= now]:
            self._owe_if_due(name, now)
        return list(self._owed.values())

    def begin_sending(self) -> list[Notice]:
        """All that is owed, worst first and then oldest first."""
        self._sending, self._owed = self._owed, {}
        by_age = sorted(self._sending.values(), key=lambda notice: raised_at(notice.worst))
        return sorted(by_age, key=lambda notice: notice.rank, reverse=True)

    def end_sending(self, *, arrived: bool) -> None:
        if not arrived:
            newer, self._owed = self._owed, self._sending
            _merge(self._owed, newer.values())
        self._sending = {}

    def delivered(self) -> dict[str, Told]:
        """What the next start should not send again."""
        unsent = self._owed.keys() | self._sending.keys()
        return {name: told for name, told in self._told.items() if name not in unsent}

    def _is_annunciation(self, alarm: AlarmStatus, before: AlarmStatus | None) -> bool:
        if before is None:  # the first that is seen of it, so perhaps restored
            told = self._told.get(alarm.name)
            return told is None or told.raised != raised_at(alarm)
        if alarm.state is not AlarmState.UNACKNOWLEDGED:
            return False
        return before.state is not alarm.state or raised_at(before) != raised_at(alarm)

    def _due(self, alarm: AlarmStatus, before: AlarmStatus | None, now: float, age: float) -> float:
        # One that gets worse with no answer has served its delay already.
        stood = before is not None and before.state is AlarmState.UNACKNOWLEDGED
        delay = 0.0 if stood and alarm.name in self._told else self._settings.delay
        return max(now + max(delay - age, 0.0), self._quiet_until(alarm))

    def _quiet_until(self, alarm: AlarmStatus) -> float:
        """A worse or opposite condition is news, as each trip is; the same again is chatter."""
        told = self._told.get(alarm.name)
        if told and alarm.raised_as in told.conditions and not alarm.always_news:
            return told.at + self._repeat_after
        return float("-inf")

    def _add(self, notice: Notice, now: float) -> None:
        name = notice.worst.name
        if name in self._owed:  # it can go with the message that is about to leave
            notice.due = now
        _merge(self._waiting, [notice])
        self._owe_if_due(name, now)

    def _owe_if_due(self, name: str, now: float) -> None:
        if name not in self._waiting or self._waiting[name].due > now:
            return
        notice = self._waiting.pop(name)
        _merge(self._owed, [notice])
        if notice.latest.acknowledged:
            return
        conditions = causes_of(notice.worst.raised_as) | causes_of(notice.latest.raised_as)
        if (told := self._told.get(name)) and now < told.at + self._repeat_after:
            conditions |= told.conditions
        self._told[name] = Told(raised_at(notice.latest), conditions, now)


def raised_at(alarm: AlarmStatus) -> datetime:
    return alarm.raised or alarm.time


def _merge(stage: dict[str, Notice], notices: Iterable[Notice]) -> None:
    for notice in notices:
        if (earlier := stage.setdefault(notice.worst.name, notice)) is not notice:
            earlier.absorb(notice)
