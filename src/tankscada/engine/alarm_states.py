"""The states of an alarm, after ISA-18.2, and what counts as news to an operator."""

import re
from collections.abc import Collection
from enum import Enum, auto
from typing import Any, NamedTuple

from tankscada.core.events import AlarmState as State
from tankscada.core.events import Priority

LIMITS = ("LoLo", "Lo", "Hi", "HiHi")
OUTER_LIMITS = frozenset(("LoLo", "HiHi"))
LEVELS = ("Normal", *LIMITS)
TOO_HIGH, TOO_LOW = "too high", "too low"  # the details of a deviation

# All that is wrong. An alarm is news when it gains a cause, and eases when it only loses some.
Causes = frozenset[str]
_LEVEL_IN_MESSAGE = re.compile(r".* is (LoLo|Lo|HiHi|Hi): ", re.DOTALL)


class Trigger(Enum):
    RAISE = auto()  # also when it gains a cause
    EASE = auto()
    CLEAR = auto()
    ACKNOWLEDGE = auto()
    SHELVE = auto()
    TAKE_OUT_OF_SERVICE = auto()
    DISABLE = auto()
    COMMENT = auto()
    RETURN_ACTIVE = auto()  # from the shelf, or to service
    RETURN_INACTIVE = auto()


# A pair that is absent leaves the state as it is.
TRANSITIONS: dict[tuple[State, Trigger], State] = {
    (State.NORMAL, Trigger.RAISE): State.UNACKNOWLEDGED,
    (State.UNACKNOWLEDGED, Trigger.ACKNOWLEDGE): State.ACKNOWLEDGED,
    (State.UNACKNOWLEDGED, Trigger.CLEAR): State.RETURNED,
    (State.ACKNOWLEDGED, Trigger.RAISE): State.UNACKNOWLEDGED,
    (State.ACKNOWLEDGED, Trigger.CLEAR): State.NORMAL,
    (State.RETURNED, Trigger.RAISE): State.UNACKNOWLEDGED,
    (State.RETURNED, Trigger.ACKNOWLEDGE): State.NORMAL,
    **{(state, Trigger.SHELVE): State.SHELVED for state in State},
    (State.SHELVED, Trigger.RETURN_ACTIVE): State.UNACKNOWLEDGED,
    (State.SHELVED, Trigger.RETURN_INACTIVE): State.NORMAL,
    **{(state, Trigger.TAKE_OUT_OF_SERVICE): State.OUT_OF_SERVICE for state in State},
    (State.OUT_OF_SERVICE, Trigger.RETURN_ACTIVE): State.UNACKNOWLEDGED,
    (State.OUT_OF_SERVICE, Trigger.RETURN_INACTIVE): State.NORMAL,
    **{(state, Trigger.DISABLE): State.DISABLED for state in State},
    (State.DISABLED, Trigger.RETURN_ACTIVE): State.UNACKNOWLEDGED,
    (State.DISABLED, Trigger.RETURN_INACTIVE): State.NORMAL,
}


def causes_of(condition: str, details: Collection[str] = ()) -> Causes:
    """HiHi includes Hi. So from Hi, both HiHi and Lo are news, and from HiHi only Lo is."""
    if condition in OUTER_LIMITS:
        return frozenset((condition, condition[:2]))
    return frozenset((condition, *details) if condition else ())


class Finding(NamedTuple):
    """What a detector found. An alarm keeps its last one after it has returned."""

    condition: str
    details: tuple[str, ...] | None  # None if the release that saved it kept none
    message: str
    priority: Priority

    @property
    def causes(self) -> Causes:
        return causes_of(self.condition, self.details or ())

    @property
    def limit(self) -> str:
        """The one that is passed, or ""."""
        if self.condition == "Deviation" and self.details:
            return "Hi" if TOO_HIGH in self.details else "Lo"
        return self.condition if self.condition in LIMITS else ""

    def snapshot(self) -> dict[str, Any]:
        return {
            "raised_as": self.condition,
            "details": None if self.details is None else list(self.details),
            "message": self.message,
            "priority": self.priority.value,
        }

    @classmethod
    def restored(cls, saved: dict[str, Any], usual_condition: str) -> "Finding":
        """`usual_condition` is the only one that the alarm can have, or "" for a level alarm."""
        message, priority = saved["message"], Priority(saved["priority"])
        if "raised_as" in saved:
            details = None if saved["details"] is None else tuple(saved["details"])
            return cls(saved["raised_as"], details, message, priority)
        # Of an alarm that had returned, the first release kept only the message.
        if usual_condition:
            return cls(usual_condition if message else "", None, message, priority)
        level = _LEVEL_IN_MESSAGE.match(message)
        return cls(saved["condition"] or (level[1] if level else ""), (), message, priority)
