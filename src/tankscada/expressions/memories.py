"""The functions that remember. Each takes one sample a scan; NaN is a bad sample."""

import math
from abc import ABC, abstractmethod
from collections import deque

from tankscada.core.clock import TIME_TOLERANCE

BUCKETS = 100  # in a window, however long it is
BOUNDLESS = 1e12  # more than a measurement, even after a root has been taken


class Memory(ABC):
    def __init__(self, seconds: float | None = None) -> None:
        self._seconds = seconds or 0.0
        self.forget()

    @abstractmethod
    def forget(self) -> None:
        """Start again, as if no sample had come."""

    @abstractmethod
    def take(self, sample: float, dt: float) -> float:
        """The function's value after this sample, `dt` after the last. NaN if it has none."""

    def at_extreme(self, sample: float) -> float:
        """Where a sample from far past a sensor's range would take it. NaN if that is not sure."""
        return sample if abs(sample) > BOUNDLESS else math.nan


class Total(Memory):
    """The integral, by trapezoids. What flowed while the sample was bad is not counted."""

    def forget(self) -> None:
        self.sum, self._last = 0.0, math.nan

    def take(self, sample: float, dt: float) -> float:
        grown = self.sum + (self._last + sample) / 2 * dt / (self._seconds or 1.0)
        if math.isfinite(grown):
            self.sum = grown
        self._last = sample
        return math.nan if math.isnan(sample) else self.sum


class Average(Memory):
    """Over the window, or over the part of it since the last bad sample."""

    def forget(self) -> None:
        self._areas: deque[float] = deque()
        self._spans: deque[float] = deque()
        self._area = self._span = 0.0  # their sums
        self._until_resummed = BUCKETS

    def take(self, sample: float, dt: float) -> float:
        areas, spans, window = self._areas, self._spans, self._seconds
        if math.isnan(sample):
            self.forget()
            return sample
        if spans and spans[-1] < window / BUCKETS - TIME_TOLERANCE:
            areas[-1] += sample * dt
            spans[-1] += dt
        elif dt:
            areas.append(sample * dt)
            spans.append(dt)
        if not spans:
            return sample
        self._area += sample * dt
        self._span += dt
        while self._span - spans[0] >= window - TIME_TOLERANCE:
            self._drop_oldest()
        if self._span <= window:
            return self._area / self._span
        return (self._area - areas[0] * (self._span - window) / spans[0]) / window

    def at_extreme(self, sample: float) -> float:
        return sample

    def _drop_oldest(self) -> None:
        area = self._areas.popleft()
        self._area -= area
        self._span -= self._spans.popleft()
        self._until_resummed -= 1
        # Rounding must not pile up over months, nor one huge sample leave its trace.
        if not (self._until_resummed and abs(area) <= abs(self._area)):
            self._area, self._span = sum(self._areas), sum(self._spans)
            self._until_resummed = BUCKETS


class Rate(Memory):
    """The change in a second: since the last sample, or across the window."""

    def forget(self) -> None:
        self._last = math.nan
        self._average = Average(self._seconds)

    def take(self, sample: float, dt: float) -> float:
        change, self._last = sample - self._last, sample
        rate = change / dt if dt else change * 0.0
        return self._average.take(rate, dt) if self._seconds else rate


class Timer(Memory):
    """Of a condition. It runs on through a missed sample, and only a good one calls it off."""

    def at_extreme(self, sample: float) -> float:
        return sample


class OnDelay(Timer):
    """True once the condition has held for the time."""

    def forget(self) -> None:
        self._held_for: float | None = None

    def take(self, sample: float, dt: float) -> float:
        if self._held_for is not None:
            self._held_for += dt
        if math.isnan(sample):
            return sample
        self._held_for = (self._held_for or 0.0) if sample else None
        return float(
            self._held_for is not None and self._held_for >= self._seconds - TIME_TOLERANCE
        )


class OffDelay(Timer):
    """True while the condition holds, and for the time after it is seen to have ended."""

    def forget(self) -> None:
        self._off_for: float | None = math.inf

    def take(self, sample: float, dt: float) -> float:
        if self._off_for is not None:
            self._off_for += dt
        if math.isnan(sample):
            return sample
        self._off_for = None if sample else (self._off_for or 0.0)
        return float(self._off_for is None or self._off_for < self._seconds - TIME_TOLERANCE)


MEMORIES: dict[str, type[Memory]] = {
    "total": Total,
    "average": Average,
    "rate": Rate,
    "on_delay": OnDelay,
    "off_delay": OffDelay,
}
