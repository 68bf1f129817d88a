"""Deleting a gateway's old history, without taking a clock's word for what is old.

A clock can be years wrong, so age is counted in recording: a minute of history expires once as many
minutes as `retention` has have been recorded after it. The clock can only spare a minute.
"""

import math
from collections.abc import Iterator
from datetime import datetime

import numpy as np
import sqlalchemy as sa

from tankscada.config.plant import Plant
from tankscada.core.stamps import EARLIEST, LATEST, SECOND, to_stamp
from tankscada.historian import schema
from tankscada.historian.database import Database
from tankscada.historian.housekeeping import deletion
from tankscada.historian.records import RunKind
from tankscada.historian.samples import rollups
from tankscada.historian.samples.rollups import MINUTE


def pruning(database: Database, gateway: str, plant: Plant, now: datetime) -> Iterator[None]:
    """Each step is short. The oldest run goes first."""
    for run, first_kept in reversed(list(_expired(database, gateway, plant, to_stamp(now)))):
        if first_kept is None:
            yield from deletion.deleting_run(database, run)
        else:
            yield from deletion.deleting_scans(database, run, first_kept)


def _expired(
    database: Database, gateway: str, plant: Plant, now: int
) -> Iterator[tuple[int, int | None]]:
    """Runs from the newest back, each with its first scan to keep, or None if all of it goes."""
    if not (to_keep := plant.historian.retention):
        return
    young = range(now - int((to_keep + MINUTE) * SECOND), now + 1)
    runs = schema.runs.c
    own = sa.select(runs.id, runs.started, runs.ended).order_by(runs.id.desc())
    with database.reading() as connection:
        found = connection.execute(own.where(runs.gateway == gateway, runs.kind == RunKind.LIVE))
        for run in found.all():
            minutes = rollups.periods(connection, run.id, MINUTE, EARLIEST, LATEST)
            spared = (minutes["stamp"] >= young.start) & (minutes["stamp"] < young.stop)
            each = _seconds_each(minutes["stamp"], plant.gateway.scan_period)
            newest = np.sort(minutes["first"])[::-1][: max(math.ceil(to_keep / each), 0)]
            kept = np.concatenate([newest, minutes["first"][spared]])
            if len(kept) and kept.min() > minutes["first"].min():
                yield run.id, int(kept.min())
            elif not len(kept) and to_keep <= 0 and to_stamp(run.ended or run.started) not in young:
                yield run.id, None
            to_keep -= each * len(minutes)


def _seconds_each(minutes: np.ndarray, scan_period: float) -> float:
    """How much recording a minute with scans stands for: more, if scans are further apart."""
    apart = float(np.median(np.diff(minutes))) / SECOND if len(minutes) > 1 else MINUTE
    return max(min(apart, scan_period), MINUTE)
