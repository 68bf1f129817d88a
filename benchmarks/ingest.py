"""Frames through the spool into the database, against the bare driver and a row a sample."""

import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import repeat
from pathlib import Path

import numpy as np

from benchmarks.harness import databases, scratch
from benchmarks.results import Result, require
from tankscada.config.loading import load_plant
from tankscada.core.frames import Frame, Run
from tankscada.core.stamps import to_stamp
from tankscada.core.tags import Tag, TagTable
from tankscada.historian.writer import Historian
from tests.historian.conftest import connect, sql

SCANS, WIDTH, SCANS_A_COMMIT = 2000, 1000, 500
TABLE = """
    CREATE TABLE bare (
        stamp BIGINT, value DOUBLE PRECISION, run_id INTEGER, position INTEGER, quality SMALLINT,
        PRIMARY KEY (run_id, stamp, position))
"""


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
    historian.flush()
    began = time.perf_counter()
    for frame in frames:
        historian.record(frame)
    historian.flush()
    seconds = time.perf_counter() - began
    historian.close()
    ((stored, total),) = sql(url, "SELECT count(*), sum(value) FROM samples")
    right = np.isclose(total, sum(frame.values.sum() for frame in frames))
    require(stored == SCANS * WIDTH and right, f"{stored} samples were stored")
    return seconds


def bare(url: str, frames: list[Frame]) -> float:
    """Into format 1's table, in its key's order. The rows are ready before the clock starts."""
    rows = [
        row
        for frame in frames
        for row in zip(
            repeat(to_stamp(frame.time)), frame.values.tolist(), repeat(1), range(WIDTH), repeat(0)
        )
    ]
    step, on_sqlite = SCANS_A_COMMIT * WIDTH, url.startswith("sqlite")
    with closing(connect(url)) as db:
        db.execute(TABLE + " WITHOUT ROWID" * on_sqlite)
        began = time.perf_counter()
        for first in range(0, len(rows), step):
            db.execute("BEGIN")
            if on_sqlite:
                db.executemany(
                    "INSERT INTO bare VALUES (?, ?, ?, ?, ?)", rows[first : first + step]
                )
            else:
                with db.cursor().copy("COPY bare FROM STDIN (FORMAT binary)") as copy:
                    copy.set_types(["int8", "float8", "int4", "int4", "int2"])
                    for row in rows[first : first + step]:
                        copy.write_row(row)
            db.execute("COMMIT")
        return time.perf_counter() - began


def run() -> list[Result]:
    frames, results = made_frames(), []
    with scratch() as folder, databases(folder) as kinds:
        for (kind, new), peer in zip(kinds.items(), ("executemany", "COPY"), strict=True):
            seconds = ours(folder / kind, new(), frames)
            ratio, detail = (
                bare(new(), frames) / seconds,
                f"{SCANS * WIDTH / seconds:,.0f} samples/s",
            )
            measured = f"{ratio:.1f} × bare {peer}"
            results.append(
                Result(f"Ingest, {kind}", measured, "at least 0.8 ×", ratio >= 0.8, detail)
            )
    return results
