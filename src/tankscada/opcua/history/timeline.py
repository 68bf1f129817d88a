"""A tag's past at any instant: its samples, and the values between them, after OPC UA Part 13."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from asyncua.ua import StatusCodes

from tankscada.core.quality import BAD, UNCERTAIN, Quality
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
    """What a client may choose about bad and missing samples."""

    uncertain_is_bad: bool = True
    percent_bad: int = 100
    percent_good: int = 100
    sloped_extrapolation: bool = False


class Point(NamedTuple):
    stamp: int
    value: float = math.nan
    status: int = NO_DATA
    run: int = 0

    @classmethod
    def of(cls, samples: Samples, i: int) -> "Point":
        code = int(STATUS_OF[samples.qualities[i]])
        return cls(int(samples.stamps[i]), float(samples.values[i]), code, int(samples.runs[i]))


class Timeline:
    """One tag's history, read as `settings` say."""

    def __init__(
        self, series: Series, stepped: bool, settings: Configuration, scan_period: float
    ) -> None:
        self.series, self.stepped, self.settings = series, stepped, settings
        self.unusable = UNCERTAIN if settings.uncertain_is_bad else BAD  # and worse qualities
        self._longest_pause = max(LONGEST_PAUSE, 1.5 * scan_period * SECOND)

    @cached_property
    def extent(self) -> tuple[int, int]:
        """The stamps of the first sample and the last."""
        first, last = (self.series.read(EARLIEST, LATEST, 1, back) for back in (False, True))
        return (int(first.stamps[0]), int(last.stamps[0])) if first else (LATEST, EARLIEST)

    def outside(self, start: int, end: int) -> bool:
        return start > self.extent[1] or end <= self.extent[0]

    def partial(self, start: int, end: int) -> int:
        return PARTIAL if start < self.extent[0] or self.extent[1] < end else 0

    def was_down(self, stamps: Any, runs: Any) -> Any:
        """For each sample but the last, whether the gateway stopped before the next."""
        return (np.diff(runs) != 0) & (np.diff(stamps) > self._longest_pause)

    def _nearest(
        self, windows: Iterator[Samples], simple: bool = False
    ) -> tuple[Point | None, bool]:
        """The first usable sample, and whether any was passed over on the way."""
        skipped = False
        for window in islice(windows, MOST_WINDOWS_SEARCHED):
            usable = np.flatnonzero(window.qualities < self.unusable)
            if len(usable) and not (simple and usable[0]):
                return Point.of(window, usable[0]), skipped or bool(usable[0])
            skipped = True
            if simple:
                break
        return None, skipped

    def at(self, stamp: int, *, stepped: bool | None = None, simple: bool = False) -> Point:
        """With `simple`, bad neighbours are not passed over."""
        stepped = self.stepped if stepped is None else stepped
        after, skipped_after = self._nearest(self.series.forward(stamp), simple)
        if after and after.stamp == stamp:
            return after
        before, skipped = self._nearest(self.series.backward(stamp + 1), simple)
        if not before:
            return Point(stamp)
        value, doubtful = before.value, skipped or before.status != GOOD
        if not after:
            doubtful |= not stepped or not skipped_after
            if self.settings.sloped_extrapolation and not self.stepped and not simple:
                earlier, _ = self._nearest(self.series.backward(before.stamp))
                value = _on_line(earlier, before, stamp) if earlier else value
        else:
            doubtful |= bool(self.was_down((before.stamp, after.stamp), (before.run, after.run))[0])
            doubtful |= skipped_after and self._was_lost(stamp)
            if not stepped:
                value = _on_line(before, after, stamp)
                doubtful |= skipped_after or after.status != GOOD
        return Point(stamp, value, (SUBNORMAL if doubtful else GOOD) | INTERPOLATED, before.run)

    def _was_lost(self, stamp: int) -> bool:
        """A gap in the record is marked at its end."""
        return bool(next(self.series.forward(stamp)).qualities[0] == Quality.BAD_LOST)


def _on_line(one: Point, other: Point, stamp: int) -> float:
    return one.value + (other.value - one.value) * (stamp - one.stamp) / (other.stamp - one.stamp)
