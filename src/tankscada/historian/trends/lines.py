"""Tags as lines to draw. Each run is read at its own pace, which need not be today's."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from tankscada.core.arrays import FloatArray, StampArray
from tankscada.core.quality import BAD
from tankscada.core.stamps import SECOND
from tankscada.historian.queries import History
from tankscada.historian.samples import buckets, scans
from tankscada.historian.samples.holders import Holder, holding

SCANS_IN_A_GAP = 3  # scans further apart than this many periods are not joined
SCANS_BETWEEN_RUNS = 1.5  # a new run's first scan comes on time, unless the gateway was off
SHORTEST_GAP = SECOND  # less is a fast scan's jitter
FURTHEST_NEIGHBOUR = SCANS_IN_A_GAP * 3600 * SECOND  # at the slowest scan


@dataclass(frozen=True)
class Line:
    """Points in order of time. A NaN breaks the line: a bad value, or a time with no scans."""

    stamps: StampArray
    values: FloatArray
    uncertain: NDArray[np.bool_]  # known only of samples
    bucket: float = 0.0  # s, if some of the points are the extremes of buckets


def read_lines(
    history: History, tags: Iterable[str], start: int, end: int, points: int, *, edges: bool = False
) -> dict[str, Line]:
    """A run's samples if up to twice `points` would fill the span, else its buckets' extremes.

    With `edges`, also the samples just outside, so that a line reaches both ends of the span.
    """
    scopes = {tag: history.scope(tag=tag) for tag in tags}
    margin = FURTHEST_NEIGHBOUR if edges else 0
    lines = {}
    with history.database.reading() as connection:
        spacing_of = cache(partial(scans.spacing, connection, near=start))
        for tag, scope in scopes.items():
            parts = []
            for run in holding(connection, tag, scope, start - margin, end + margin):
                reader = _RunReader(connection, run, spacing_of(run.id))
                parts.append((reader, reader.read(start, end, points, edges)))
            lines[tag] = _joined([(reader, line) for reader, line in parts if len(line.stamps)])
    return lines


def zigzag(lows: FloatArray, highs: FloatArray) -> FloatArray:
    """Both extremes of each bucket, in the order that the trend suggests."""
    falling = (np.diff(lows + highs, prepend=np.nan) < 0)[:, None]
    pairs = np.column_stack([lows, highs])
    return np.where(falling, pairs[:, ::-1], pairs).ravel()


@dataclass(frozen=True)
class _RunReader:
    connection: sa.Connection
    run: Holder
    spacing: int  # µs between its scans

    def read(self, start: int, end: int, points: int, edges: bool) -> Line:
        """Buckets are over two scans wide, so an empty one is a real gap."""
        if not self.spacing or end - start <= 2 * points * self.spacing:
            margin = self._longest_step if edges else 0
            if line := self._samples(start - margin, end + margin, limit=10 * points):
                return line
        return self._extremes(start, end, buckets.width_for(end - start, points))

    def leads_on_to(self, later: Holder) -> bool:
        pause = later.first_stamp - self.run.last_stamp
        return pause <= max(SCANS_BETWEEN_RUNS * self.spacing, SHORTEST_GAP)

    @property
    def _longest_step(self) -> int:
        return max(SCANS_IN_A_GAP * self.spacing, SHORTEST_GAP)

    def _samples(self, start: int, end: int, limit: int) -> Line | None:
        """None if there are too many, as where a hurried simulator changed its pace."""
        run = self.run
        stamps, values, qualities = scans.by_time(
            self.connection, run.id, run.position, start, end, limit
        )
        if len(stamps) == limit:
            return None
        values = np.where(qualities >= BAD, np.nan, values)
        uncertain = (qualities > 0) & (qualities < BAD)
        gaps = 1 + np.flatnonzero(np.diff(stamps) > self._longest_step)
        return _broken(Line(stamps, values, uncertain), gaps)

    def _extremes(self, start: int, end: int, seconds: float) -> Line:
        width, run = round(seconds * SECOND), self.run
        start, end = max(start, run.first_stamp), min(end, run.last_stamp + 1)
        first = start - start % width
        size = -((first - end) // width) if start < end else 0
        found = buckets.fill(self.connection, [run], first, size, seconds)
        # The outer buckets are cut to the run, which may share them with another.
        begins = np.maximum(found.stamps, run.first_stamp)
        ends = np.minimum(found.stamps + width, run.last_stamp + 1)
        stamps = np.column_stack([begins, (begins + ends) // 2]).ravel()
        values = zigzag(found.minimum, found.maximum)
        return Line(stamps, values, np.zeros(len(stamps), bool), seconds)


def _broken(line: Line, gaps: NDArray[np.intp]) -> Line:
    """With a NaN before each of these points."""
    stamps = np.insert(line.stamps, gaps, line.stamps[gaps - 1] + SECOND // 1000)
    values, uncertain = np.insert(line.values, gaps, np.nan), np.insert(line.uncertain, gaps, False)
    return Line(stamps, values, uncertain, line.bucket)


def _joined(parts: Sequence[tuple[_RunReader, Line]]) -> Line:
    if not parts:
        return Line(np.empty(0, np.int64), np.empty(0), np.empty(0, bool))
    readers, lines = zip(*parts, strict=True)
    whole = Line(
        np.concatenate([line.stamps for line in lines]),
        np.concatenate([line.values for line in lines]),
        np.concatenate([line.uncertain for line in lines]),
        max(line.bucket for line in lines),
    )
    seams = np.cumsum([len(line.stamps) for line in lines[:-1]], dtype=np.intp)
    was_off = [not earlier.leads_on_to(later.run) for earlier, later in pairwise(readers)]
    whole = _broken(whole, seams[np.array(was_off, bool)])
    order = np.argsort(whole.stamps, kind="stable")  # runs overlap where the clock was set back
    return Line(whole.stamps[order], whole.values[order], whole.uncertain[order], whole.bucket)
