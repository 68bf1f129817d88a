"""Frames through the spool into the database, against the bare driver and the same table."""

import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import repeat
from pathlib import Path

import numpy as np
import psycopg

from benchmarks.harness import scratch
from benchmarks.results import Result, require
from tankscada.config.loading import load_plant
from tankscada.core.frames import Frame, Run
from tankscada.core.stamps import to_stamp
from tankscada.core.tags import Tag, TagTable
from tankscada.historian.database import Database
from tankscada.historian.store import prepare
from tankscada.historian.writer import Historian
from tests.historian.conftest import Postgres

SCANS, WIDTH, SCANS_A_COMMIT = 2000, 1000, 500


def made_frames() -> list[Frame]:
    tags, start = TagTable(Tag(f"T{i}") for i in range(WIDTH)), datetime.now(UTC)
    rows, run = np.random.default_rng(0).normal(size=(SCANS, WIDTH)), Run("ingest", start)
    good = np.zeros(WIDTH, np.uint8)
    return [
        Frame(tags, run, i, start + timedelta(seconds=i), i, row, good)
        for i, row in enumerate(rows)
    ]


def ours(folder: Path, url: str, frames: list[Frame]) -> float:
    historian = Historian(folder, url, load_plant())
    historian.start()
    began = time.perf_counter()
    for frame in frames:
        historian.record(frame)
    historian.flush()
    seconds = time.perf_counter() - began
    with historian.history.database.reading() as connection:
        stored = connection.exec_driver_sql("SELECT count(*) FROM samples").scalar()
    historian.close()
    require(stored == SCANS * WIDTH, f"{stored} samples were stored")
    return seconds


def bare(folder: Path, url: str, frames: list[Frame]) -> float:
    """The rows are ready before the clock starts."""
    with closing(Database(folder, url)) as database, database.reading():
        pass
    with closing(Database(folder, url)) as database:
        prepare(database, [to_stamp(frame.time) for frame in frames])
    rows = [
        row
        for frame in frames
        for row in zip(
            repeat(to_stamp(frame.time)), frame.values.tolist(), repeat(1), range(WIDTH), repeat(0)
        )
    ]
    step, into = SCANS_A_COMMIT * WIDTH, "samples (stamp, value, run_id, position, quality)"
    with closing(sqlite3.connect(database.path) if database.path else psycopg.connect(url)) as db:
        began = time.perf_counter()
        for first in range(0, len(rows), step):
            if database.path:
                db.executemany(
                    f"INSERT INTO {into} VALUES (?, ?, ?, ?, ?)", rows[first : first + step]
                )
            else:
                with db.cursor().copy(f"COPY {into} FROM STDIN (FORMAT binary)") as copy:
                    copy.set_types(["int8", "float8", "int4", "int4", "int2"])
                    for row in rows[first : first + step]:
                        copy.write_row(row)
            db.commit()
        return time.perf_counter() - began


def compared(name: str, peer: str, seconds: float, limit: float, size: float) -> Result:
    count, ratio = SCANS * WIDTH, limit / seconds
    detail = f"{count / seconds:,.0f} samples/s; {size / count:.0f} bytes a sample"
    return Result(
        f"Ingest, {name}", f"{ratio:.2f} × bare {peer}", "at least 0.6 ×", ratio >= 0.6, detail
    )


def run() -> list[Result]:
    frames = made_frames()
    with scratch() as folder:
        times = (
            ours(folder, f"sqlite:///{folder}/a.db", frames),
            bare(folder, f"sqlite:///{folder}/b.db", frames),
        )
        results = [compared("SQLite", "executemany", *times, (folder / "a.db").stat().st_size)]
        server = Postgres(folder / "pg")
        try:
            times = (
                ours(folder, url := server.new_database(), frames),
                bare(folder, server.new_database(), frames),
            )
            with psycopg.connect(url) as db:
                (size,) = db.execute("SELECT pg_database_size(current_database())").fetchone()
        finally:
            server.stop()
    return [*results, compared("PostgreSQL", "COPY", *times, size)]
