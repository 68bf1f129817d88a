"""What happened: operators' commands, alarms and the gateway's own actions."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum, StrEnum
from uuid import UUID, uuid4

from tankscada.core.quality import Quality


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
    DISABLED = 6  # out of service, and gone from the lists of OPC UA clients too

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
class Remark:
    """The comment that stands on an alarm. With no text, it tells who last acted on it."""

    text: str = ""
    user: str = ""
    time: datetime | None = None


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
    change: str = ""  # what that event was, such as "Acknowledged"; "" if the condition changed
    remark: Remark = Remark()
    one_shot: bool = False  # its shelving ends when it clears
    # The defaults of the rest mean "not known", in an event that the first release stored.
    limits: dict[str, float] = field(default_factory=dict)  # by "Hi", "Lo" and so on
    beyond: str = ""  # which of them, while it is active
    setpoint: str = ""  # the tag from which a deviation's limits count
    last_severity: int | None = None  # the one before the present one, or 0
    severity_since: datetime | None = None
    quality: Quality | None = None  # of the tag that it watches
    requalified: datetime | None = None  # when that changed, if after `time`

    @property
    def active(self) -> bool:
        return bool(self.condition)

    @property
    def acknowledged(self) -> bool:
        return self.state not in (AlarmState.UNACKNOWLEDGED, AlarmState.RETURNED)

    @property
    def disabled(self) -> bool:
        return self.state is AlarmState.DISABLED

    @property
    def out_of_service(self) -> bool:
        return self.state in (AlarmState.OUT_OF_SERVICE, AlarmState.DISABLED)

    @property
    def event_message(self) -> str:
        """As in "Acknowledged: Tank 1 is Hi"."""
        if self.change in ("", self.message):
            return self.message
        return f"{self.change}: {self.message}"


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
