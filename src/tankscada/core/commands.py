"""Requests to change the plant, and their answers: a write to a tag, or an action on an alarm."""

from dataclasses import dataclass
from enum import IntEnum, StrEnum

from tankscada.core.users import SCRIPT, Role, User


class Mode(IntEnum):
    MANUAL = 0
    AUTO = 1
    CASCADE = 2
    REMOTE = 3

    def __str__(self) -> str:
        return self.name.capitalize()


class Status(StrEnum):
    """The values are the names of OPC UA status codes."""

    GOOD = "Good"
    UNKNOWN_TAG = "BadNodeIdUnknown"
    NOT_WRITABLE = "BadNotWritable"
    ACCESS_DENIED = "BadUserAccessDenied"
    TYPE_MISMATCH = "BadTypeMismatch"
    OUT_OF_RANGE = "BadOutOfRange"
    INVALID_STATE = "BadInvalidState"
    NO_COMMUNICATION = "BadNoCommunication"


class Action(StrEnum):
    """What no tag can ask of an alarm. It is the value of a command whose `tag` is the alarm."""

    COMMENT = "AddComment"
    SHELVE_ONCE = "OneShotShelve"
    DISABLE = "Disable"
    ENABLE = "Enable"

    @property
    def role(self) -> Role:
        """Disabling silences as much as taking out of service does."""
        return Role.ENGINEER if self in (Action.DISABLE, Action.ENABLE) else Role.OPERATOR


# Reasons for a refusal that have nothing to do with the tag or the value.
LATE = "the command was delayed on its way; try again"
SCAN_STOPPED = "the scan has stopped"
NOT_RUNNING = "the gateway is starting or stopping"


@dataclass(frozen=True, slots=True)
class Command:
    tag: str
    value: object  # as the client sent it; the gate checks the type
    user: User = SCRIPT
    via: str = "script"  # "opcua", "web", "scenario" …
    comment: str = ""
    seen: float | None = None  # the sender's latest picture of the plant, on the monotonic clock
    shown: str | None = None  # an alarm's `raised_as` as its sender saw it; "" if it was Normal
    shown_at: float | None = None  # when that was, if before `seen`
    clears_comment: bool = False  # an empty `comment` takes the place of the alarm's


@dataclass(frozen=True, slots=True)
class Answer:
    status: Status
    reason: str = ""
    old: str = ""
    new: str = ""
    unchanged: bool = False  # it was the present value, and there was nothing to do

    @property
    def accepted(self) -> bool:
        return self.status is Status.GOOD


class Refused(Exception):
    """Raised by a tag's write handler, before it has changed anything."""

    def __init__(self, reason: str, status: Status = Status.INVALID_STATE) -> None:
        super().__init__(reason)
        self.status = status


class NothingToDo(Refused):
    """A write of the present value that its sender must hear of, but the journal need not."""
