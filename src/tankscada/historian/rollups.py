"""Minimum, maximum and mean by the minute and the quarter hour, so that long trends stay fast.

A run's `rolled_until` says how far they reach. What lies beyond it is read from the samples.
"""

from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from tankscada.core.quality import BAD
from tankscada.core.stamps import EARLIEST, LATEST, SECOND

LEVELS = (60, 900)  # seconds; each divides the next

_INTO = "INSERT INTO rollups (run_id, seconds, position, stamp, count, minimum, maximum, total)"
_FROM_SAMPLES = sa.text(f"""
    {_INTO} SELECT run_id, :seconds, position, :start, count(*), min(value), max(value), sum(value)
    FROM samples WHERE run_id = :run AND stamp >= :start AND stamp < :end AND quality < {BAD}
    GROUP BY run_id, position
""")
_OF_EACH_TAG = "run_id = :run AND position IN (SELECT position FROM tags WHERE run_id = :run)"
_FROM_FINER = sa.text(f"""
    {_INTO} SELECT run_id, :seconds, position, :start,
                   sum(count), min(minimum), max(maximum), sum(total)
    FROM rollups WHERE {_OF_EACH_TAG} AND seconds = :finer AND stamp >= :start AND stamp < :end
    GROUP BY run_id, position
""")
_DELETE = sa.text(f"""
    DELETE FROM rollups WHERE {_OF_EACH_TAG} AND seconds = :seconds
    AND stamp >= :start AND stamp < :end
""")
_NEXT_SCAN = sa.text("SELECT min(stamp) FROM scans WHERE run_id = :run AND stamp >= :start")

_BUCKETS_OF_SAMPLES = sa.text(f"""
    SELECT (c.stamp - :origin) / :width AS bucket, count(*), min(value), max(value), sum(value)
    FROM scans c CROSS JOIN samples s
    WHERE c.run_id = :run AND c.stamp >= :start AND c.stamp < :end
      AND s.run_id = :run AND s.stamp = c.stamp AND s.position = :position AND quality < {BAD}
    GROUP BY 1
""")
_BUCKETS_OF_ROLLUPS = sa.text("""
    SELECT (stamp - :origin) / :width AS bucket, sum(count), min(minimum), max(maximum), sum(total)
    FROM rollups WHERE run_id = :run AND seconds = :seconds AND position = :position
      AND stamp >= :start AND stamp < :end
    GROUP BY 1
""")


def floor(stamp: int, seconds: int) -> int:
    return stamp - stamp % (seconds * SECOND)


def roll_up(connection: sa.Connection, run: int, done: int | None, first: int, last: int) -> int:
    """Take in new samples from `first` to `last`, and return the new `rolled_until`."""
    since = floor(first, LEVELS[0])
    if done is not None and since < done:  # the clock was set back
        for seconds in LEVELS:
            span = {"start": floor(since, seconds), "end": LATEST}
            connection.execute(_DELETE, {"run": run, "seconds": seconds, **span})
    since = since if done is None else min(since, done)
    for finer, seconds in zip((0, *LEVELS), LEVELS, strict=False):
        start, until = floor(since, seconds), floor(last, seconds)
        while start < until:
            start = floor(connection.scalar(_NEXT_SCAN, {"run": run, "start": start}), seconds)
            end = start + seconds * SECOND
            if end <= until:
                span = {"seconds": seconds, "finer": finer, "start": start, "end": end}
                connection.execute(_FROM_FINER if finer else _FROM_SAMPLES, {"run": run, **span})
            start = end
    return floor(last, LEVELS[0])


def delete_before(connection: sa.Connection, run: int, stamp: int) -> None:
    for seconds in LEVELS:
        span = {"start": EARLIEST, "end": stamp}
        connection.execute(_DELETE, {"run": run, "seconds": seconds, **span})


def bucket_rows(
    connection: sa.Connection, run: Any, origin: int, end: int, width: int
) -> Iterator[Any]:
    """(bucket, count, minimum, maximum, total) of one tag, each from the coarsest source there is.

    `run` has `id`, `position` and `rolled_until`. One bucket may come in several parts.
    """
    asked = {"run": run.id, "position": run.position, "origin": origin, "width": width}
    start = origin
    for seconds in reversed(LEVELS):
        until = min(end, floor(run.rolled_until, seconds))
        if width % (seconds * SECOND) == 0 and start < until:
            span = {"seconds": seconds, "start": start, "end": until}
            yield from connection.execute(_BUCKETS_OF_ROLLUPS, asked | span)
            start = until
    if start < end:
        yield from connection.execute(_BUCKETS_OF_SAMPLES, asked | {"start": start, "end": end})
