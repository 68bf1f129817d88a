"""Values between samples, and summaries of intervals, after OPC UA Part 13."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from asyncua.ua import StatusCodes

from tankscada.core.quality import BAD, UNCERTAIN
from tankscada.core.stamps import EARLIEST, LATEST, SECOND
from tankscada.historian.results import Samples
from tankscada.opcua.history.series import Series
from tankscada.opcua.values import STATUS_OF

GOOD, SUBNORMAL, NO_DATA = 0, StatusCodes.UncertainDataSubNormal, StatusCodes.BadNoData
CALCULATED, INTERPOLATED, PARTIAL, MULTIPLE = 0x401, 0x402, 0x404, 0x410
LONGEST_PAUSE = 5 * SECOND  # between two runs; a longer one means that the gateway was down
MOST_WINDOWS_SEARCHED = 20  # for a usable neighbour


@dataclass(frozen=True)
class Configuration:
    uncertain_is_bad: bool = True
    percent_bad: int = 100
    percent_good: int = 100
    sloped_extrapolation: bool = False


class Point(NamedTuple):
    stamp: int
    value: float = math.nan
    status: int = NO_DATA
    run: int = 0


def _point(samples: Samples, i: int) -> Point:
    code = int(STATUS_OF[samples.qualities[i]])
    return Point(int(samples.stamps[i]), float(samples.values[i]), code, int(samples.runs[i]))


class Calculator:
    def __init__(self, series: Series, stepped: bool, configuration: Configuration) -> None:
        self._series, self._stepped, self._settings = series, stepped, configuration
        self._unusable = UNCERTAIN if configuration.uncertain_is_bad else BAD

    @cached_property
    def _extent(self) -> tuple[int, int]:
        first, last = (self._series.read(EARLIEST, LATEST, 1, back) for back in (False, True))
        return (int(first.stamps[0]), int(last.stamps[0])) if first else (LATEST, EARLIEST)

    def _partial(self, start: int, end: int) -> int:
        return PARTIAL if start < self._extent[0] or self._extent[1] < end else 0

    def _nearest(
        self, windows: Iterator[Samples], simple: bool = False
    ) -> tuple[Point | None, bool]:
        """The first usable sample, and whether any was passed over on the way."""
        skipped = False
        for window in islice(windows, MOST_WINDOWS_SEARCHED):
            usable = np.flatnonzero(window.qualities < self._unusable)
            if len(usable) and not (simple and usable[0]):
                return _point(window, usable[0]), skipped or bool(usable[0])
            skipped = True
            if simple:
                break
        return None, skipped

    def at(self, stamp: int, *, stepped: bool | None = None, simple: bool = False) -> Point:
        """With `simple`, bad neighbours are not passed over."""
        stepped = self._stepped if stepped is None else stepped
        after, skipped_after = self._nearest(self._series.forward(stamp), simple)
        if after and after.stamp == stamp:
            return after
        before, skipped = self._nearest(self._series.backward(stamp + 1), simple)
        if not before:
            return Point(stamp)
        value, doubtful = before.value, skipped or before.status != GOOD
        if not after:
            doubtful |= not stepped or not skipped_after
            if self._settings.sloped_extrapolation and not self._stepped and not simple:
                earlier, _ = self._nearest(self._series.backward(before.stamp))
                value = _on_line(earlier, before, stamp) if earlier else value
        else:
            doubtful |= after.run != before.run and after.stamp - before.stamp > LONGEST_PAUSE
            if not stepped:
                value = _on_line(before, after, stamp)
                doubtful |= skipped_after or after.status != GOOD
        return Point(stamp, value, (SUBNORMAL if doubtful else GOOD) | INTERPOLATED, before.run)

    def interpolative(self, start: int, end: int) -> Point:
        return self.at(start)

    def time_average(self, start: int, end: int) -> Point:
        if start > self._extent[1]:
            return Point(start)
        opening, closing = (self.at(stamp, stepped=False) for stamp in (start, end))
        last = None if math.isnan(opening.value) else opening
        doubtful = any(bound.status >> 30 for bound in (opening, closing))
        area, since = 0.0, start
        for window in self._series.forward(start, end):
            usable = np.flatnonzero(window.qualities < self._unusable)
            doubtful |= bool(window.qualities.any())
            if not len(usable):
                continue
            if not last:
                last = _point(window, usable[0])
                since = last.stamp
            stamps = np.append(last.stamp, window.stamps[usable])
            runs = np.append(last.run, window.runs[usable])
            doubtful |= bool((np.diff(stamps)[np.diff(runs) != 0] > LONGEST_PAUSE).any())
            area += float(
                np.trapezoid(np.append(last.value, window.values[usable]), stamps - start)
            )
            last = _point(window, usable[-1])
        if not last or math.isnan(closing.value):
            return Point(start)
        area += (last.value + closing.value) / 2 * (end - last.stamp)
        code = (SUBNORMAL if doubtful else GOOD) | CALCULATED | self._partial(start, end)
        return Point(start, area / (end - since), code)

    def _tally(self, start: int, end: int) -> tuple[int, float, int]:
        """The number of good samples, their sum, and the status that their share earns."""
        good = bad = samples = 0
        total = 0.0
        for window in self._series.forward(start, end):
            is_good = window.qualities < UNCERTAIN
            good, samples = good + int(is_good.sum()), samples + len(window)
            bad += int((window.qualities >= self._unusable).sum())
            total += float(window.values[is_good].sum())
        if 100 * good >= self._settings.percent_good * samples:
            return good, total, GOOD | CALCULATED
        failed = 100 * bad >= self._settings.percent_bad * samples
        return good, total, StatusCodes.Bad if failed else SUBNORMAL | CALCULATED

    def average(self, start: int, end: int) -> Point:
        good, total, code = self._tally(start, end)
        return Point(start, total / good, code) if good else Point(start)

    def count(self, start: int, end: int) -> Point:
        if start > self._extent[1] or end <= self._extent[0]:
            return Point(start)
        good, _, code = self._tally(start, end)
        return Point(
            start, good, code if code == StatusCodes.Bad else code | self._partial(start, end)
        )

    def extreme(self, start: int, end: int, *, sign: int, actual_time: bool = False) -> Point:
        """The minimum for a `sign` of 1, the maximum for -1."""
        best, repeats, doubtful = None, 0, False
        for window in self._series.forward(start, end):
            doubtful |= bool((window.qualities >= self._unusable).any())
            values = np.where(window.qualities < UNCERTAIN, sign * window.values, np.inf)
            if (least := values.min()) < (sign * best.value if best else np.inf):
                best, repeats = _point(window, int(values.argmin())), 0
            if best and least == sign * best.value:
                repeats += int((values == least).sum())
        if not best:
            return Point(start)
        code = (
            (SUBNORMAL if doubtful else GOOD) | self._partial(start, end) | MULTIPLE * (repeats > 1)
        )
        if actual_time or best.stamp == start:
            return best._replace(status=code)
        return Point(start, best.value, code | CALCULATED)

    def range(self, start: int, end: int) -> Point:
        low, high = (self.extreme(start, end, sign=sign) for sign in (1, -1))
        code = low.status & ~MULTIPLE | CALCULATED
        return low if low.status == NO_DATA else Point(start, high.value - low.value, code)

    def start(self, start: int, end: int) -> Point:
        return self._edge(self._series.forward(start, end), start, end)

    def end(self, start: int, end: int) -> Point:
        return self._edge(self._series.backward(end), start, end)

    def _edge(self, windows: Iterator[Samples], start: int, end: int) -> Point:
        window = next(windows, None)
        if not window or (found := _point(window, 0)).stamp < start:
            return Point(start)
        return found._replace(status=found.status | self._partial(start, end))


def _on_line(one: Point, other: Point, stamp: int) -> float:
    return one.value + (other.value - one.value) * (stamp - one.stamp) / (other.stamp - one.stamp)


AGGREGATES: dict[str, Callable[[Calculator, int, int], Point]] = {
    "Interpolative": Calculator.interpolative,
    "Average": Calculator.average,
    "TimeAverage": Calculator.time_average,
    "Minimum": partial(Calculator.extreme, sign=1),
    "Maximum": partial(Calculator.extreme, sign=-1),
    "MinimumActualTime": partial(Calculator.extreme, sign=1, actual_time=True),
    "MaximumActualTime": partial(Calculator.extreme, sign=-1, actual_time=True),
    "Range": Calculator.range,
    "Count": Calculator.count,
    "Start": Calculator.start,
    "End": Calculator.end,
}
