"""Deleting and backing up. Deletion goes in short steps, so that a gateway can write between."""

import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from tankscada.core.errors import InputError
from tankscada.core.stamps import LATEST, to_stamp, to_time
from tankscada.historian import bulk, rollups, schema
from tankscada.historian.database import Database
from tankscada.historian.records import RunKind, with_utc_times

SAMPLES_A_STEP = 500_000


def delete_run(database: Database, run_id: int) -> None:
    while _delete_samples(database, run_id, LATEST):
        pass
    with database.writing() as connection:
        for table in (schema.rollups, schema.events, schema.tags):
            connection.execute(sa.delete(table).where(table.c.run_id == run_id))
        connection.execute(sa.delete(schema.runs).where(schema.runs.c.id == run_id))


def prune_step(database: Database, gateway: str, before: datetime) -> bool:
    """Delete some of a gateway's live samples from before a time. True if more are left."""
    runs, cut = schema.runs.c, rollups.floor(to_stamp(before), rollups.LEVELS[-1])
    query = sa.select(runs.id, runs.ended, runs.last_stamp).where(
        runs.gateway == gateway, runs.kind == RunKind.LIVE, runs.first_stamp < cut
    )
    with database.reading() as connection:
        run = connection.execute(query).first()
    if run is None:
        _drop_empty_partitions(database, cut)
        return False
    if not _delete_samples(database, run.id, cut):
        if run.ended and run.last_stamp < cut:
            delete_run(database, run.id)
            return True
        with database.writing() as connection:
            rollups.delete_before(connection, run.id, cut)
            events = schema.events.c
            old = (events.run_id == run.id, events.time < to_time(cut))
            connection.execute(sa.delete(schema.events).where(*old))
            connection.execute(
                sa.update(schema.runs).where(runs.id == run.id), {"first_stamp": cut}
            )
    return True


def _delete_samples(database: Database, run_id: int, before: int) -> bool:
    """The oldest step's worth. False if there were none."""
    scans, runs = schema.scans.c, schema.runs.c
    with database.writing() as connection:
        width = connection.scalar(sa.select(sa.func.count()).where(schema.tags.c.run_id == run_id))
        oldest = sa.select(scans.stamp).where(scans.run_id == run_id, scans.stamp < before)
        step = oldest.order_by(scans.stamp).limit(SAMPLES_A_STEP // (width or 1) + 1).subquery()
        last = connection.scalar(sa.select(sa.func.max(step.c.stamp)))
        if last is None:
            return False
        for table in (schema.scans, schema.samples):
            gone = sa.delete(table).where(table.c.run_id == run_id, table.c.stamp <= last)
            count = connection.execute(gone).rowcount
        left = sa.update(schema.runs).where(runs.id == run_id).values(samples=runs.samples - count)
        connection.execute(left)
    return True


def _drop_empty_partitions(database: Database, before: int) -> None:
    if not database.postgres:
        return
    with database.writing() as connection:
        connection.exec_driver_sql("SET LOCAL lock_timeout = '2s'")
        database.lock_schema(connection)
        query = sa.text("SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhparent = :of")
        parent = connection.exec_driver_sql("SELECT 'samples'::regclass::oid").scalar()
        for name in connection.scalars(query, {"of": parent}).all():
            past = name < bulk.partition_name(before // bulk.PARTITION)
            if past and not connection.exec_driver_sql(f"SELECT 1 FROM {name} LIMIT 1").first():
                connection.exec_driver_sql(f"DROP TABLE {name}")


def backup(database: Database, path: Path) -> None:
    """A consistent copy, made while gateways write. It is a SQLite file whatever the source."""
    if path.exists():
        raise InputError(f"{path} exists already; choose another name")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no such folder")
    draft = path.with_name(f".{path.name}.tmp")
    draft.unlink(missing_ok=True)
    try:
        with database.reading() as source:
            if database.postgres:
                _copy_tables(source, draft)
            else:
                driver: Any = source.connection.driver_connection
                with closing(sqlite3.connect(draft)) as copy:
                    driver.backup(copy)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _copy_tables(source: sa.Connection, path: Path) -> None:
    with closing(Database(path.parent, f"sqlite:///{path}")) as copy, copy.writing() as target:
        for table in schema.metadata.sorted_tables:
            rows = source.execute(sa.select(table), execution_options={"yield_per": 20_000})
            for part in rows.mappings().partitions():
                target.execute(sa.insert(table), [with_utc_times(row) for row in part])
