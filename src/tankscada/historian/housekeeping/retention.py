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

Expired = dict[int, int | None]  # for each run, its first scan to keep, or None if all of it goes


def expired(database: Database, gateway: str, plant: Plant, now: datetime) -> Expired:
    runs, found = schema.runs.c, Expired()
    to_keep = plant.historian.retention or math.inf
    own = sa.select(runs.id, runs.started, runs.ended).order_by(runs.id.desc())
    own = own.where(runs.gateway == gateway, runs.kind == RunKind.LIVE)
    latest, earliest = to_stamp(now), to_stamp(now) - (to_keep + MINUTE) * SECOND
    with database.reading() as connection:
        for run in connection.execute(own).all():
            minutes = rollups.periods(connection, run.id, MINUTE, EARLIEST, LATEST)
            stamps, firsts = minutes["stamp"], minutes["first"]
            recorded = _seconds_each(stamps, plant.gateway.scan_period)
            newest = np.sort(firsts)[::-1][recorded * np.arange(len(firsts)) < to_keep]
            kept = np.append(newest, firsts[(earliest <= stamps) & (stamps <= latest)])
            if len(kept):
                if kept.min() > firsts.min():
                    found[run.id] = int(kept.min())
            elif to_keep <= 0 and not earliest <= to_stamp(run.ended or run.started) <= latest:
                found[run.id] = None
            to_keep -= recorded * len(minutes)
    return found


def pruning(database: Database, runs: Expired) -> Iterator[None]:
    """Each step is short. The oldest run goes first."""
    for run, first_kept in sorted(runs.items()):
        if first_kept is None:
            yield from deletion.deleting_run(database, run)
        else:
            yield from deletion.deleting_scans(database, run, first_kept)


def _seconds_each(minutes: np.ndarray, scan_period: float) -> float:
    """How much recording a minute with scans stands for: more, if scans are further apart."""
    apart = float(np.median(np.diff(minutes))) / SECOND if len(minutes) > 1 else MINUTE
    return max(min(apart, scan_period), MINUTE)
