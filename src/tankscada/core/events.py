"""What happened: operators' commands, alarms and the gateway's own actions."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum, StrEnum
from uuid import UUID, uuid4


class EventKind(StrEnum):
    COMMAND = "command"
    ALARM = "alarm"
    INTERLOCK = "interlock"
    SYSTEM = "system"


class AlarmKind(StrEnum):
    LEVEL = "level"
    DEVIATION = "deviation"
    FAULT = "fault"


class AlarmState(IntEnum):
    """After ISA-18.2."""

    NORMAL = 0
    UNACKNOWLEDGED = 1
    ACKNOWLEDGED = 2
    RETURNED = 3  # back to normal, not yet acknowledged
    SHELVED = 4
    OUT_OF_SERVICE = 5

    def __str__(self) -> str:
        return self.name.title().replace("_", "")


class Priority(StrEnum):
    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"
    URGENT = "urgent"


# On OPC UA's scale of 1 to 1000.
SEVERITY = {Priority.LOW: 300, Priority.MEDIUM: 500, Priority.HIGH: 700, Priority.URGENT: 900}


@dataclass(frozen=True, slots=True)
class AlarmStatus:
    """One alarm, as its latest event left it."""

    name: str  # "LT1.Alarm"; its tags are this plus ".State", ".Acked", ".Shelve" and so on
    kind: AlarmKind
    watches: str  # the tag it is about
    state: AlarmState
    condition: str  # "HiHi", "Hi", "Lo", "LoLo", "Deviation" or "Fault"; empty when inactive
    priority: Priority
    message: str
    time: datetime
    event_id: UUID
    shelved_until: datetime | None = None
    raised_as: str = ""  # the condition that it is in, or was last in
    raised: datetime | None = None  # when it was last annunciated; no two times are the same
    since: datetime | None = None  # since when it has been active without a break
    always_news: bool = False  # as a trip is: to come again is no chatter

    @property
    def active(self) -> bool:
        return bool(self.condition)

    @property
    def acknowledged(self) -> bool:
        return self.state not in (AlarmState.UNACKNOWLEDGED, AlarmState.RETURNED)


@dataclass(frozen=True, slots=True)
class Event:
    time: datetime
    kind: EventKind
    source: str  # a tag, an alarm, an interlock or a loop
    message: str
    severity: int = 100
    user: str = ""
    via: str = ""
    old: str = ""
    new: str = ""
    status: str = ""  # a command's answer
    comment: str = ""
    alarm: AlarmStatus | None = None
    id: UUID = field(default_factory=uuid4)
