"""Records into the database, exactly once however often they are offered."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import groupby
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from tankscada.core.events import SEVERITY, Event, EventKind, Priority
from tankscada.core.quality import Quality
from tankscada.core.stamps import SECOND, to_stamp, to_time
from tankscada.historian import naming, schema
from tankscada.historian.database import Database
from tankscada.historian.databases.errors import RefusedError
from tankscada.historian.naming import Origin
from tankscada.historian.records import Header, Record, Row, RunKind, event_row
from tankscada.historian.samples import rollups, scans
from tankscada.historian.samples.block import Block


def store(
    database: Database,
    headers: Mapping[str, Header],
    records: Sequence[Record],
    origin: Origin | None = None,
) -> list[str]:
    """All in one transaction. Returns a message for each gap that it found in a run.

    `origin` is for a database that other gateways may write to.
    """
    gaps = []
    with database.writing() as connection:
        for key, of_run in groupby(records, lambda record: record.run):
            batch = list(of_run)
            if not (run := _find(connection, key)):
                if not any(record.samples or record.events for record in batch):
                    continue  # only the end of a run that has been deleted
                if key not in headers:
                    raise RefusedError("the list of its run's tags is lost")
                header = headers[key]
                if header.kind == RunKind.LIVE:
                    database.connector.lock_schema(connection)
                    header = _succeed(connection, header, headers.keys(), origin)
                run = _enter(connection, header)
            gaps += _append(connection, run, batch)
    return gaps


def append(connection: sa.Connection, header: Header, records: Sequence[Record]) -> int:
    """Add to one run in the caller's transaction, and return its id."""
    run = _find(connection, header.key) or _enter(connection, header)
    _append(connection, run, records)
    return int(run.id)


def _append(connection: sa.Connection, run: Any, records: Sequence[Record]) -> list[str]:
    """The run's `next_sequence` tells new scans from repeated ones."""
    new, gaps = _new_scans(run, records)
    changes = _insert_scans(connection, run, new) if new else {}
    if new and run.interrupted:  # a copy of its spool was taken for its last word
        changes |= {"ended": None, "interrupted": False}
    if events := [*(event for record in records for event in record.events), *gaps]:
        dialect: Any = postgresql if connection.dialect.name == "postgresql" else sqlite
        rows = [event | {"run_id": run.id, "time": to_time(event["time"])} for event in events]
        connection.execute(dialect.insert(schema.events).on_conflict_do_nothing(), rows)
    last = next((record for record in records if record.ending), None)
    if last and (run.ended is None or run.interrupted):
        interrupted = last.ending == "interrupted"
        latest = changes.get("last_stamp", run.last_stamp)
        changes |= _end(connection, run, latest if interrupted else last.stamp, interrupted)
    if changes:
        _update(connection, run, changes)
    return [gap["message"] for gap in gaps]


def _end(connection: sa.Connection, run: Any, stamp: int | None, interrupted: bool) -> Row:
    scans.finish(connection, run.id)
    return {"ended": run.started if stamp is None else to_time(stamp), "interrupted": interrupted}


def _update(connection: sa.Connection, run: Any, changes: Row) -> None:
    connection.execute(sa.update(schema.runs).where(schema.runs.c.id == run.id), changes)


_RUNS = sa.select(*(c for c in schema.runs.c if c.name != "plant_file")).with_for_update()


def _find(connection: sa.Connection, key: str) -> Any:
    return connection.execute(_RUNS.where(schema.runs.c.key == key)).first()


def _succeed(
    connection: sa.Connection, header: Header, own_runs: Collection[str], origin: Origin | None
) -> Header:
    """Settle the gateway's name, and end those of its runs whose end was lost with a spool."""
    runs, now, name = schema.runs.c, to_stamp(datetime.now(UTC)), header.gateway
    left_open = [runs.kind == RunKind.LIVE, runs.ended.is_(None), runs.key.not_in(list(own_runs))]
    if origin:
        name = naming.name_for(connection, origin, header.gateway, own_runs, now)
        naming.claim(connection, origin, header.gateway, name)
        left_open.append(~naming.being_recorded(now))
    for run in connection.execute(_RUNS.where(runs.gateway == name, *left_open)).all():
        _update(connection, run, _end(connection, run, run.last_stamp, interrupted=True))
    return replace(header, gateway=name)


def _enter(connection: sa.Connection, header: Header) -> Any:
    texts = ("key", "gateway", "name", "plant", "kind", "plant_file")
    row = {name: getattr(header, name) for name in texts}
    blank = {"note": "", "interrupted": False, "samples": 0, "next_sequence": 0}
    connection.execute(sa.insert(schema.runs), row | blank | {"started": to_time(header.started)})
    run = _find(connection, header.key)
    connection.execute(sa.insert(schema.tags), [tag | {"run_id": run.id} for tag in header.tags])
    if connection.dialect.name == "postgresql":
        # Unless its planner knows how many tags a run has, it reads them all for each scan.
        connection.exec_driver_sql("ANALYZE (SKIP_LOCKED) runs, tags")
    return run


def _new_scans(run: Any, records: Sequence[Record]) -> tuple[list[Record], list[Row]]:
    """Where scans were lost, one scan of bad samples and an event mark the gap."""
    new, gaps = [], []
    expected, previous = run.next_sequence, run.last_stamp or to_stamp(run.started)
    for record in records:
        if not record.samples or record.sequence < expected:
            continue
        if lost := record.sequence - expected:
            message = f"Gap in the history: {lost} scans could not be stored"
            gap = Event(
                to_time(previous), EventKind.SYSTEM, "Historian", message, SEVERITY[Priority.HIGH]
            )
            gaps.append(event_row(gap))
            marker = replace(
                record,
                sequence=expected,
                stamp=record.stamp - 1,
                values=np.full(record.samples, np.nan),
                qualities=np.full(record.samples, Quality.BAD_LOST, np.uint8),
            )
            new.append(marker)
        new.append(record)
        expected, previous = record.sequence + 1, record.stamp
    return new, gaps


def _insert_scans(connection: sa.Connection, run: Any, new: Sequence[Record]) -> Row:
    if {scan.samples for scan in new} != {scans.count_tags(connection, run.id)}:
        raise RefusedError("a scan does not have one value for each of its run's tags")
    stamps = _distinct_stamps(connection, run, [scan.stamp for scan in new])
    first, last = min(stamps), max(stamps)
    if first < to_stamp(datetime.min) or last > to_stamp(datetime.max):  # noqa: DTZ901
        raise RefusedError("a scan's time is not in the calendar")
    block = Block(
        np.array([scan.sequence for scan in new]),
        np.array(stamps),
        np.array([scan.elapsed for scan in new], float),
        np.array([scan.values for scan in new], float),
        np.array([scan.qualities for scan in new], np.uint8),
    )
    scans.append(connection, run.id, block)
    known = [stamp for stamp in (run.first_stamp, run.last_stamp) if stamp is not None]
    return {
        "samples": run.samples + block.values.size,
        "next_sequence": new[-1].sequence + 1,
        "first_stamp": min([first, *known]),
        "last_stamp": max([last, *known]),
        "rolled_until": rollups.floor(stamps[-1], rollups.MINUTE),
    }


def _distinct_stamps(connection: sa.Connection, run: Any, stamps: list[int]) -> list[int]:
    """A time that the run has had before, from a clock set back or a log, moves on by 1 µs."""
    taken: set[int] = set()
    if run.last_stamp is not None and (earlier := [s for s in stamps if s <= run.last_stamp]):
        listed = schema.scans.c
        near = listed.stamp.between(min(earlier), max(earlier) + SECOND)
        taken.update(
            connection.scalars(sa.select(listed.stamp).where(listed.run_id == run.id, near))
        )
    distinct, moved_to = [], dict[int, int]()
    for wanted in stamps:
        stamp = moved_to.get(wanted, wanted)
        while stamp in taken:
            stamp = moved_to[wanted] = stamp + 1
        taken.add(stamp)
        distinct.append(stamp)
    return distinct
