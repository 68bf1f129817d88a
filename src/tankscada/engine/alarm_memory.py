"""What an alarm remembers of its operator: what they shelved, and what they have yet to see."""

from datetime import datetime, timedelta
from typing import Any

from tankscada.core.clock import Clock
from tankscada.core.events import SEVERITY, Priority
from tankscada.engine.alarm_states import LIMITS, OUTER_LIMITS, Causes, Finding

LONGEST_SHELVING = 24 * 3600.0


class Shelf:
    """Silences some causes for a time, and no others."""

    def __init__(
        self, clock: Clock, seconds: float, covers: Causes | None, *, one_shot: bool = False
    ) -> None:
        """If it `covers` None, it takes the first finding that comes, short of an outer limit.

        A `one_shot` shelf ends early, when the alarm clears.
        """
        self._clock = clock
        self._deadline = clock.monotonic() + seconds
        self.until = clock.now() + timedelta(seconds=seconds)
        self.covers, self.one_shot = covers, one_shot

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - self._clock.monotonic(), 0.0)

    def silences(self, causes: Causes) -> bool:
        if self.covers is None:
            self.covers = causes - OUTER_LIMITS
        return causes <= self.covers

    def snapshot(self) -> dict[str, Any]:
        covers = None if self.covers is None else sorted(self.covers)
        until = self.until.isoformat()
        return {"shelved_until": until, "shelf_covers": covers, "one_shot": self.one_shot}

    @classmethod
    def restored(cls, clock: Clock, saved: dict[str, Any], last: Finding) -> "Shelf":
        left = datetime.fromisoformat(saved["shelved_until"]) - clock.now()
        if "shelf_covers" in saved:
            covers = None if saved["shelf_covers"] is None else frozenset(saved["shelf_covers"])
        elif last.condition in LIMITS:
            # The first release let a shelved Hi become a HiHi unheard, and this may be one.
            covers = last.causes - OUTER_LIMITS
        else:
            covers = None
        seconds = min(left.total_seconds(), LONGEST_SHELVING)
        return cls(clock, seconds, covers, one_shot=saved.get("one_shot", False))


class Unseen:
    """All that was annunciated since the last acknowledgement, so that a Hi cannot hide a HiHi."""

    def __init__(self) -> None:
        self._priorities: dict[str, Priority] = {}  # by condition
        self._first_heard: dict[str, float] = {}  # by cause, on the monotonic clock

    def add(self, finding: Finding, now: float) -> None:
        self._priorities[finding.condition] = finding.priority
        for cause in finding.causes:
            self._first_heard.setdefault(cause, now)

    def clear(self) -> None:
        self._priorities.clear()
        self._first_heard.clear()

    def causes_after(self, moment: float) -> Causes:
        return frozenset(cause for cause, heard in self._first_heard.items() if heard > moment)

    def describe(self, finding: Finding) -> tuple[str, Priority]:
        """The message and the priority to show for it."""
        gone = [condition for condition in self._priorities if condition not in finding.causes]
        if not gone:
            return finding.message, finding.priority
        worst = " and ".join(condition for condition in gone if condition * 2 not in gone)
        priorities = (finding.priority, *self._priorities.values())
        return f"{finding.message} (was {worst})", max(priorities, key=SEVERITY.__getitem__)

    def snapshot(self) -> dict[str, Any]:
        return {"unseen": {condition: each.value for condition, each in self._priorities.items()}}

    def restore(self, saved: dict[str, str]) -> None:
        self._priorities = {condition: Priority(each) for condition, each in saved.items()}
