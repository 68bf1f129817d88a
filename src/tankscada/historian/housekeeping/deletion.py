"""Deleting a run, or its oldest part. It goes in short steps, so that a gateway can write between.

A run that is left half deleted has lost its oldest quarter hours, and is otherwise whole.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from tankscada.core.arrays import StampArray
from tankscada.core.stamps import EARLIEST, LATEST, to_time
from tankscada.historian import schema
from tankscada.historian.database import Database
from tankscada.historian.housekeeping import space
from tankscada.historian.samples import changes, rollups, scans

SAMPLES_A_STEP, SAMPLES_A_SMALL_STEP = 2_000_000, 10_000
_OUTER_STAMPS = sa.text("""
    SELECT (SELECT min(stamp) FROM stored_scans WHERE run_id = :run),
           (SELECT max(stamp) FROM stored_scans WHERE run_id = :run)
""")


def delete_run(database: Database, run: int) -> None:
    for _ in deleting_run(database, run):
        pass


def deleting_run(database: Database, run: int) -> Iterator[None]:
    yield from deleting_scans(database, run, LATEST)
    with database.writing(patient=True) as connection:
        connection.execute(sa.delete(schema.runs).where(schema.runs.c.id == run))
        for table in (*schema.BULK, schema.events, schema.tags):
            connection.execute(sa.delete(table).where(table.c.run_id == run))
    yield
    yield from space.freeing_pages(database)


def deleting_scans(database: Database, run: int, first_kept: int) -> Iterator[None]:
    """Deletes the whole quarter hours before a scan, though never the run's last."""
    with database.reading() as connection:
        width = max(scans.count_tags(connection, run), 1)
        minutes = rollups.periods(connection, run, rollups.MINUTE, EARLIEST, LATEST)
    cuts = _between_quarters(minutes)
    cuts = cuts[cuts <= first_kept]
    while len(cuts) > 1:
        samples = SAMPLES_A_SMALL_STEP if space.nearly_full(database) else SAMPLES_A_STEP
        reach = max(int(np.searchsorted(cuts, cuts[0] + samples // width, "right")) - 1, 1)
        first, cut, cuts = int(cuts[0]), int(cuts[reach]), cuts[reach:]
        gone = minutes[(minutes["first"] >= first) & (minutes["first"] < cut)]
        with database.writing(patient=True) as connection:
            _delete_scans(connection, run, width, cut, gone["stamp"])
        tags_a_step = max(samples // (cut - first), 1)
        for position in range(0, width, tags_a_step):
            yield from space.freeing_pages(database)
            with database.writing(patient=True) as connection:
                changes.trim(connection, run, range(width)[position : position + tags_a_step], cut)
            yield
        yield from space.freeing_pages(database)


def _between_quarters(minutes: NDArray[Any]) -> StampArray:
    """The scans that begin a quarter hour, and after which no earlier quarter has any."""
    _, starts = np.unique(rollups.floor(minutes["stamp"], rollups.QUARTER), return_index=True)
    first = np.minimum.reduceat(minutes["first"], starts)
    order = np.argsort(first)
    reached = np.maximum.accumulate(np.maximum.reduceat(minutes["last"], starts)[order])
    cuts: StampArray = first[order][first[order] > np.append(-1, reached[:-1])]
    return cuts


def _delete_scans(
    connection: sa.Connection, run: int, width: int, cut: int, minutes: StampArray
) -> None:
    runs, listed, events = schema.runs.c, schema.scans.c, schema.events.c
    connection.execute(sa.select(runs.id).where(runs.id == run).with_for_update())
    gone = sa.delete(schema.scans).where(listed.run_id == run, listed.sequence < cut)
    samples = width * connection.execute(gone).rowcount
    for seconds in rollups.LEVELS:
        rollups.delete(connection, run, seconds, set(rollups.floor(minutes, seconds).tolist()))
    first, last = connection.execute(_OUTER_STAMPS, {"run": run}).one()
    if first is not None:  # else somebody has deleted the run meanwhile
        kept_from = to_time(rollups.floor(first, rollups.QUARTER))
        connection.execute(
            sa.delete(schema.events).where(events.run_id == run, events.time < kept_from)
        )
        left = {"samples": runs.samples - samples, "first_stamp": first, "last_stamp": last}
        connection.execute(sa.update(schema.runs).where(runs.id == run).values(left))
