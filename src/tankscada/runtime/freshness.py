"""Ride-through: how long each point of a device has gone unanswered, and what that makes it."""

import math
from collections.abc import Mapping

import numpy as np

from tankscada.config.devices import Pace
from tankscada.core.arrays import BoolArray, QualityArray
from tankscada.core.quality import Quality
from tankscada.drivers.points import Outcome

# A point is missed when a request for it fails. It is also missed, however long the timeout, once
# its last answer is this many cycles old, and a moment more.
OVERDUE_CYCLES, OVERDUE_MARGIN = 2.25, 0.1
JITTER = 0.05  # of a scan period, so that ride-through does not end a scan later by chance
FORGETTING = 0.9  # of the longest recent cycle, with each new one


class Freshness:
    """Uncertain from a point's first miss, and Bad after `ride_through`. Times are monotonic."""

    def __init__(self, count: int, pace: Pace) -> None:
        self._pace = pace
        self._cycle = 0.0  # how long this device takes to answer for all of its points
        self._asked = np.full(count, -math.inf)  # when the request of the last answer was made
        self._missed_since = np.full(count, math.inf)
        self._excused_until = -math.inf
        self._failures = np.full(count, Quality.BAD_WAITING, np.uint8)
        self._unseen = np.zeros(count, bool)  # expired since the last verdict, if only briefly
        self.expired = np.ones(count, bool)
        self.problems: dict[int, str] = {}

    @property
    def missing(self) -> BoolArray:
        """Where the last request failed."""
        return self._missed_since < math.inf

    def note(self, outcome: Outcome, began: float, ended: float) -> BoolArray:
        """Take the outcome of the requests made from `began`. Returns which were answered."""
        answered = np.ones(len(self._asked), bool)
        answered[list(outcome.problems)] = False
        if answered.any():
            longest = 2 * max(self._cycle, self._pace.period) if self._cycle else math.inf
            self._cycle = max(min(ended - began, longest), FORGETTING * self._cycle, 1e-9)
        self._asked[answered] = began
        self._missed_since = np.where(answered, math.inf, np.minimum(self._missed_since, began))
        self._failures[~answered] = outcome.qualities[~answered]
        self.problems = self.problems | outcome.problems if self._unseen.any() else outcome.problems
        self.expired &= ~answered
        self._expire(self.missing, ended)
        return answered

    def excuse(self, now: float) -> None:
        """The gateway itself has stood still until now, which is no fault of the device."""
        self._excused_until = now

    def verdict(self, now: float) -> tuple[QualityArray, Mapping[int, str]]:
        """Good, missed or bad for each point, and why each bad one is."""
        overdue = now - self._asked > OVERDUE_CYCLES * self._interval + OVERDUE_MARGIN
        self._failures[overdue & ~self.missing & ~self.expired] = Quality.BAD_LINK
        missed = self.missing | overdue
        self._expire(missed, now)
        bad, self._unseen = self.expired | self._unseen, np.zeros(len(missed), bool)
        qualities = np.where(missed, Quality.UNCERTAIN_MISSED, Quality.GOOD).astype(np.uint8)
        qualities[bad] = self._failures[bad]
        places = np.flatnonzero(bad).tolist()
        return qualities, {place: self.problems.get(place, "no answer") for place in places}

    @property
    def _interval(self) -> float:
        return max(self._pace.period, self._cycle)

    def _expire(self, missed: BoolArray, now: float) -> None:
        since = np.minimum(self._missed_since, self._asked + self._interval)
        lasted = now - np.maximum(since, self._excused_until)
        over = missed & (lasted >= self._pace.ride_through - JITTER * self._pace.scan_period)
        self._unseen |= over & ~self.expired
        self.expired |= over
