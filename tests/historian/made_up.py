"""Runs that are made up and stored directly."""

from contextlib import closing
from pathlib import Path
from uuid import uuid4

import numpy as np

from tankscada.core.stamps import SECOND
from tankscada.core.tags import Tag, TagTable
from tankscada.historian.database import Database
from tankscada.historian.records import Header, Record, ending, tag_rows
from tankscada.historian.store import store

NOON = 1_767_268_800 * SECOND  # of 2026-01-01
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND


def header(width, started=NOON, gateway="gateway", kind="live"):
    tags = tag_rows(TagTable(Tag(f"T{i}") for i in range(width)))
    return Header(uuid4().hex, gateway, "made up", "", kind, "", int(started), tags)


def records(run, stamps, values, qualities=None):
    qualities = np.zeros(values.shape, np.uint8) if qualities is None else qualities
    return [
        Record(run.key, i, int(stamp), float(i), values[i], qualities[i])
        for i, stamp in enumerate(stamps)
    ]


def store_run(db, stamps, width=4, *, ended=True, **who):
    """T0 never changes, T1 counts the scans in hundreds, and the rest is noise. Returns them."""
    values = np.random.default_rng(0).normal(size=(len(stamps), width))
    values[:, 0], values[:, 1] = 0.1, np.arange(len(stamps)) // 100
    run = header(width, stamps[0], **who)
    with closing(Database(Path(), db)) as database:
        last = [ending(run, "interrupted")] * ended
        store(database, {run.key: run}, [*records(run, stamps, values), *last])
    return values


def every(seconds, start, hours):
    return np.arange(start, start + int(hours * HOUR), seconds * SECOND)
