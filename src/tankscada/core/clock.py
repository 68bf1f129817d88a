"""Time as a plug-in point: real when serving, virtual in simulations and tests."""

import sys
import time
from datetime import UTC, datetime, timedelta
from typing import Protocol

# Sums of periods carry rounding error; anything this close to due is due.
TIME_TOLERANCE = 1e-6


class Clock(Protocol):
    def now(self) -> datetime:
        """The time in UTC, for stamps. It may jump."""

    def monotonic(self) -> float:
        """Seconds from some origin, for intervals. It never jumps."""


class SystemClock:
    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        if sys.platform == "linux":  # the other clocks stand still while the machine sleeps
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        # On Windows, time.monotonic() ticks only every 16 ms.
        return time.perf_counter()


class VirtualClock:
    """Stands still until it is advanced. Assigning `start` sets the wall clock alone."""

    def __init__(self, start: datetime | None = None) -> None:
        self.start = start or datetime.now(UTC).replace(microsecond=0)
        self._seconds = 0.0

    def now(self) -> datetime:
        return self.start + timedelta(seconds=self._seconds)

    def monotonic(self) -> float:
        return self._seconds

    def advance(self, seconds: float) -> None:
        self._seconds += seconds
