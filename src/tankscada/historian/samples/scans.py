"""A run's scans into the tables, and out of them again.

New scans go to `recent`. When their minute is over, or sooner if many come, they move to `changes`
and are rolled up. The first scan in `recent` is in `changes` as well, so that the next ones have it
to differ from.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from tankscada.core.arrays import StampArray
from tankscada.core.stamps import EARLIEST, LATEST
from tankscada.historian import schema
from tankscada.historian.databases import bulk
from tankscada.historian.samples import changes, recent, rollups
from tankscada.historian.samples.block import Block, Cells

MOST_RECENT_SAMPLES = 1_000_000  # a wide and fast plant's scans move sooner
SCANS_FOR_SPACING = 100
HEAD = np.dtype([("sequence", "i8"), ("stamp", "i8"), ("elapsed", "f8")])
_HEADS = sa.text("""
    SELECT sequence, stamp, elapsed FROM stored_scans WHERE run_id = :run AND sequence >= :first
    ORDER BY sequence LIMIT :limit
""")
_BY_TIME = """
    SELECT stamp, sequence FROM stored_scans
    WHERE run_id = :run AND stamp >= :start AND stamp < :end ORDER BY stamp {order} LIMIT :limit
"""
_HEADS_BY_TIME = sa.text("""
    SELECT sequence, stamp, elapsed FROM stored_scans
    WHERE run_id = :run AND stamp >= :start AND stamp < :end ORDER BY stamp LIMIT :limit
""")
_WAITING = sa.text("""
    SELECT sequence, stamp FROM stored_scans WHERE run_id = :run
    AND sequence = (SELECT min(sequence) FROM stored_recent WHERE run_id = :run)
""")
_WIDTH = sa.text("SELECT max(position) + 1 FROM tags WHERE run_id = :run")


def append(connection: sa.Connection, run: int, new: Block) -> None:
    waiting = connection.execute(_WAITING, {"run": run}).first()
    samples = (new.sequences[-1] - (waiting.sequence if waiting else 0)) * new.values.shape[1]
    # Scans that come by the rowful, or are many by now, need not wait for the minute's end.
    hurried = len(new) >= schema.SCANS_A_ROW or (waiting and samples >= MOST_RECENT_SAMPLES)
    minute = rollups.floor(int(new.stamps[-1]), rollups.MINUTE)

    def in_another_minute(stamps: StampArray) -> NDArray[np.intp]:
        return np.flatnonzero(rollups.floor(stamps, rollups.MINUTE) != minute)

    if waiting and not hurried and not len(in_another_minute(np.append(new.stamps, waiting.stamp))):
        _list(connection, run, new)
        recent.write(connection, run, new)
        return
    block = _take_recent(connection, run, waiting.sequence) + new if waiting else new
    _list(connection, run, new)
    cut = len(block) - 1 if hurried else int(in_another_minute(block.stamps).max(initial=-1)) + 1
    changes.write(connection, run, block[: cut + 1], first_is_stored=bool(waiting))
    if cut:
        rollups.add(connection, run, block[:cut], present=minute)
    recent.write(connection, run, block[cut:])


def finish(connection: sa.Connection, run: int) -> None:
    """Leave nothing of a run in `recent`. More scans may still be appended."""
    if (first := recent.first_sequence(connection, run)) is not None:
        block = _take_recent(connection, run, first)
        changes.write(connection, run, block, first_is_stored=True)
        rollups.add(connection, run, block, present=None)


def _list(connection: sa.Connection, run: int, new: Block) -> None:
    bulk.insert(connection, schema.scans, [run, new.sequences, new.stamps, new.elapsed])


def _take_recent(connection: sa.Connection, run: int, first: int) -> Block:
    block = in_order(connection, run, range(count_tags(connection, run)), first, LATEST)
    recent.clear(connection, run, first)
    return block


def count_tags(connection: sa.Connection, run: int) -> int:
    return int(connection.scalar(_WIDTH, {"run": run}) or 0)


def in_order(
    connection: sa.Connection, run: int, positions: Sequence[int], first: int, limit: int
) -> Block:
    """Up to `limit` scans, from the one numbered `first` on."""
    heads = bulk.fetch(connection, _HEADS, {"run": run, "first": first, "limit": limit}, HEAD)
    cells = _cells(connection, run, positions, heads["sequence"])
    return Block(heads["sequence"], heads["stamp"], heads["elapsed"], *cells)


def by_time(
    connection: sa.Connection,
    run: int,
    position: int,
    start: int,
    end: int,
    limit: int,
    reverse: bool = False,
) -> tuple[StampArray, NDArray[Any], NDArray[Any]]:
    """The stamps, values and qualities of one tag."""
    heads = _heads_by_time(connection, run, start, end, limit, reverse)
    values, qualities = _cells_in_any_order(connection, run, [position], heads["sequence"])
    return heads["stamp"], values[:, 0], qualities[:, 0]


def between(
    connection: sa.Connection, run: int, positions: Sequence[int], start: int, end: int, limit: int
) -> Block:
    """Up to `limit` scans of a span, in order of time."""
    span = {"run": run, "start": start, "end": end, "limit": limit}
    heads = bulk.fetch(connection, _HEADS_BY_TIME, span, HEAD)
    cells = _cells_in_any_order(connection, run, positions, heads["sequence"])
    return Block(heads["sequence"], heads["stamp"], heads["elapsed"], *cells)


def spacing(connection: sa.Connection, run: int, near: int) -> int:
    """The usual µs between a run's scans around a time, or 0 if it has only one.

    The plant file cannot say: `--speed` divides its scan period, and is not stored.
    """
    before = _heads_by_time(connection, run, EARLIEST, near, SCANS_FOR_SPACING // 2, reverse=True)
    after = _heads_by_time(connection, run, near, LATEST, SCANS_FOR_SPACING // 2, reverse=False)
    steps = np.diff(np.concatenate([before["stamp"][::-1], after["stamp"]]))
    return int(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0


def _heads_by_time(
    connection: sa.Connection, run: int, start: int, end: int, limit: int, reverse: bool
) -> NDArray[Any]:
    query = sa.text(_BY_TIME.format(order="DESC" if reverse else ""))
    span = {"run": run, "start": start, "end": end, "limit": limit}
    return bulk.fetch(connection, query, span, [("stamp", "i8"), ("sequence", "i8")])


def _cells_in_any_order(
    connection: sa.Connection, run: int, positions: Sequence[int], sequences: StampArray
) -> Cells:
    order = np.argsort(sequences, kind="stable")
    values, qualities = _cells(connection, run, positions, sequences[order])
    back = np.argsort(order, kind="stable")
    return values[back], qualities[back]


def _cells(
    connection: sa.Connection, run: int, positions: Sequence[int], sequences: StampArray
) -> Cells:
    """Each unbroken stretch of scans is read by itself: a clock set back puts them far apart."""
    first_recent = recent.first_sequence(connection, run)
    is_recent = sequences >= (LATEST if first_recent is None else first_recent)
    breaks = np.flatnonzero((np.diff(sequences) > 1) | np.diff(is_recent)) + 1
    values = np.empty((len(sequences), len(positions)))
    qualities = np.empty(values.shape, np.uint8)
    for start, end in zip((0, *breaks), (*breaks, len(sequences)), strict=True):
        if start < end:
            read = recent.read if is_recent[start] else changes.read
            cells = read(connection, run, positions, sequences[start:end])
            values[start:end], qualities[start:end] = cells
    return values, qualities
