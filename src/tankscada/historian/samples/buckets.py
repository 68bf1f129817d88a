"""One tag in equal spans of time: from the rollups as far as they reach, then from the samples."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from tankscada.core.quality import BAD
from tankscada.core.stamps import SECOND
from tankscada.historian.results import Buckets
from tankscada.historian.samples import rollups, scans
from tankscada.historian.samples.holders import Holder

SAMPLES_A_PAGE = 500_000
Part = tuple[NDArray[Any], ...]  # stamps, counts, minima, maxima and totals


def width_for(span: int, points: int) -> float:
    """The seconds in each of about `points` buckets, such that the rollups can serve long ones."""
    seconds = max(span / SECOND / points, 0.001)
    for level in reversed(rollups.LEVELS):
        if seconds >= level / 2:
            return math.ceil(seconds / level) * level
    return seconds


def fill(
    connection: sa.Connection, runs: Sequence[Holder], first: int, size: int, seconds: float
) -> Buckets:
    width = round(seconds * SECOND)
    minimum, maximum = np.full((2, size), np.nan)
    count, total = np.zeros((2, size))
    with np.errstate(over="ignore", invalid="ignore"):
        for run in runs:
            for stamps, counts, lows, highs, totals in _parts(connection, run, first, size, width):
                places = (stamps - first) // width
                np.fmin.at(minimum, places, lows)
                np.fmax.at(maximum, places, highs)
                count += np.bincount(places, counts, size)
                total += np.bincount(places, totals, size)
    mean = total / np.where(count, count, np.nan)
    stamps = first + width * np.arange(size)
    return Buckets(stamps, minimum, maximum, mean, count.astype(np.int64), seconds)


def _parts(
    connection: sa.Connection, run: Holder, start: int, size: int, width: int
) -> Iterator[Part]:
    end = start + size * width
    for seconds in reversed(rollups.LEVELS):
        until = min(end, rollups.floor(run.rolled_until, seconds))
        if width % (seconds * SECOND) == 0 and start < until:
            rows = rollups.of_tag(connection, run.id, run.position, seconds, start, until)
            yield tuple(rows[name] for name in ("stamp", "count", "minimum", "maximum", "total"))
            start = until
    while start < end:
        page = scans.by_time(connection, run.id, run.position, start, end, SAMPLES_A_PAGE)
        stamps, values, qualities = page
        usable = (qualities < BAD) & ~np.isnan(values)
        yield stamps[usable], np.ones(usable.sum()), *[values[usable]] * 3
        start = int(stamps[-1]) + 1 if len(stamps) == SAMPLES_A_PAGE else end
