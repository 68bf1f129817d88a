"""Records into the database, exactly once however often they are offered."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from tankscada.core.events import SEVERITY, Event, EventKind, Priority
from tankscada.core.quality import Quality
from tankscada.core.stamps import SECOND, to_stamp, to_time
from tankscada.historian import bulk, rollups, schema
from tankscada.historian.database import Database
from tankscada.historian.records import Header, Record, Row, RunKind, event_row

log = logging.getLogger(__name__)


def store(database: Database, headers: Mapping[str, Header], records: Sequence[Record]) -> None:
    """All in one transaction."""
    prepare(database, [record.stamp for record in records if record.samples])
    with database.writing() as connection:
        for key, of_run in groupby(records, lambda record: record.run):
            append(connection, headers[key], list(of_run))


def prepare(database: Database, stamps: Sequence[int]) -> None:
    """Make room for samples at these times, which may move on by some microseconds."""
    if database.postgres:
        times = np.array(stamps, np.int64)
        weeks = np.union1d(times // bulk.PARTITION, (times + SECOND) // bulk.PARTITION)
        bulk.ensure_partitions(database, set(weeks.tolist()))


def append(connection: sa.Connection, header: Header, records: Sequence[Record]) -> int:
    """Add to one run, and return its id. Its `next_sequence` tells new scans from repeated ones."""
    run = _find(connection, header) or _enter(connection, header)
    events = [event for record in records for event in record.events]
    scans = _new_scans(run, header, records, events)
    changes = _insert_scans(connection, run, scans) if scans else {}
    if events:
        dialect: Any = postgresql if connection.dialect.name == "postgresql" else sqlite
        rows = [event | {"run_id": run.id, "time": to_time(event["time"])} for event in events]
        connection.execute(dialect.insert(schema.events).on_conflict_do_nothing(), rows)
    if (last := records[-1]).ending and run.ended is None:
        interrupted = last.ending == "interrupted"
        latest = changes.get("last_stamp", run.last_stamp) or header.started
        changes |= {
            "ended": to_time(latest if interrupted else last.stamp),
            "interrupted": interrupted,
        }
    if changes:
        connection.execute(sa.update(schema.runs).where(schema.runs.c.id == run.id), changes)
    return int(run.id)


def _find(connection: sa.Connection, header: Header) -> Any:
    columns = [column for column in schema.runs.c if column.name != "plant_file"]
    query = sa.select(*columns).where(schema.runs.c.key == header.key).with_for_update()
    return connection.execute(query).first()


def _enter(connection: sa.Connection, header: Header) -> Any:
    runs = schema.runs
    namesake = sa.select(runs.c.id).where(
        runs.c.gateway == header.gateway,
        runs.c.kind == RunKind.LIVE,
        runs.c.ended.is_(None),
        runs.c.last_stamp > header.started - 60 * SECOND,
    )
    if header.kind == RunKind.LIVE and connection.scalar(namesake):
        log.warning('Another gateway named "%s" writes here: set gateway.name', header.gateway)
    texts = ("key", "gateway", "name", "plant", "kind", "plant_file")
    row = {name: getattr(header, name) for name in texts}
    blank = {"note": "", "interrupted": False, "samples": 0, "next_sequence": 0}
    connection.execute(sa.insert(runs), row | blank | {"started": to_time(header.started)})
    run = _find(connection, header)
    connection.execute(sa.insert(schema.tags), [tag | {"run_id": run.id} for tag in header.tags])
    return run


def _new_scans(
    run: Any, header: Header, records: Sequence[Record], events: list[Row]
) -> list[Record]:
    """Where scans were lost, one scan of bad samples and an event mark the gap."""
    scans: list[Record] = []
    expected, previous = run.next_sequence, run.last_stamp or header.started
    for record in records:
        if not record.samples or record.sequence < expected:
            continue
        if lost := record.sequence - expected:
            message = f"Gap in the history: {lost} scans could not be stored"
            gap = Event(
                to_time(previous), EventKind.SYSTEM, "Historian", message, SEVERITY[Priority.HIGH]
            )
            events.append(event_row(gap))
            marker = replace(
                record,
                sequence=expected,
                stamp=record.stamp - 1,
                values=np.full(record.samples, np.nan),
                qualities=np.full(record.samples, Quality.BAD_LOST, np.uint8),
            )
            scans.append(marker)
        scans.append(record)
        expected, previous = record.sequence + 1, record.stamp
    return scans


def _insert_scans(connection: sa.Connection, run: Any, scans: Sequence[Record]) -> Row:
    stamps = _distinct_stamps(connection, run, [scan.stamp for scan in scans])
    rows = [
        {
            "run_id": run.id,
            "stamp": stamp,
            "sequence": scan.sequence,
            "time": to_time(stamp),
            "elapsed": scan.elapsed,
        }
        for scan, stamp in zip(scans, stamps, strict=True)
    ]
    connection.execute(sa.insert(schema.scans), rows)
    values = np.array([scan.values for scan in scans])
    qualities = np.array([scan.qualities for scan in scans])
    bulk.insert_samples(connection, run.id, np.array(stamps), values, qualities)
    first, last = min(stamps), max(stamps)
    known = [stamp for stamp in (run.first_stamp, run.last_stamp) if stamp is not None]
    return {
        "samples": run.samples + values.size,
        "next_sequence": scans[-1].sequence + 1,
        "first_stamp": min([first, *known]),
        "last_stamp": max([last, *known]),
        "rolled_until": rollups.roll_up(connection, run.id, run.rolled_until, first, last),
    }


def _distinct_stamps(connection: sa.Connection, run: Any, stamps: list[int]) -> list[int]:
    """A time that the run has had before, from a clock set back or a log, moves on by 1 µs."""
    taken: set[int] = set()
    if run.last_stamp is not None and min(stamps) <= run.last_stamp:
        scans = schema.scans.c
        near = scans.stamp.between(min(stamps), max(stamps) + SECOND)
        taken.update(connection.scalars(sa.select(scans.stamp).where(scans.run_id == run.id, near)))
    distinct, moved_to = [], dict[int, int]()
    for wanted in stamps:
        stamp = moved_to.get(wanted, wanted)
        while stamp in taken:
            stamp = moved_to[wanted] = stamp + 1
        taken.add(stamp)
        distinct.append(stamp)
    return distinct


def ending(header: Header, how: str, time: datetime | None = None) -> Record:
    return Record(header.key, 0, to_stamp(time) if time else header.started, 0.0, ending=how)
