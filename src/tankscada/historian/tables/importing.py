"""A log file as a recording, and as a run."""

from datetime import UTC, datetime
from pathlib import Path
from uuid import uuid4

import numpy as np

from tankscada.core.arrays import FloatArray, StampArray
from tankscada.core.errors import InputError
from tankscada.core.quality import Quality
from tankscada.core.recording import Recording
from tankscada.core.stamps import SECOND, to_stamp, to_time
from tankscada.core.tags import DataType, Tag, TagTable
from tankscada.core.text import from_spreadsheet_safe
from tankscada.historian import store
from tankscada.historian.queries import LONGEST_NAME, SAMPLES_A_CHUNK, History
from tankscada.historian.records import Header, Record, RunKind, ending, tag_rows
from tankscada.historian.tables.options import TableOptions
from tankscada.historian.tables.table import Column, Table, naming, read_table
from tankscada.historian.tables.times import read_timeline


def read_log(path: str | Path, options: TableOptions | None = None) -> Recording:
    """A CSV, TSV or xlsx file with a time column, in order of time."""
    return _read(Path(path), options)[0]


def _read(path: Path, options: TableOptions | None) -> tuple[Recording, StampArray | None]:
    table = read_table(path, options)
    with naming(path):
        timeline = read_timeline(table)
        columns = [_as_tag(table, each) for each in table.columns if each not in timeline.columns]
        if not columns:
            raise InputError("has no column besides time (see --delimiter)")
        order = _in_order(table, timeline.elapsed)
    values = np.column_stack([values for _, values in columns])[order]
    qualities = np.where(np.isnan(values), Quality.BAD, Quality.GOOD).astype(np.uint8)
    stamps = None if timeline.stamps is None else timeline.stamps[order]
    started = None if stamps is None else to_time(stamps[0])
    tags = TagTable(tag for tag, _ in columns)
    return Recording(str(path), tags, timeline.elapsed[order], values, qualities, started), stamps


def _in_order(table: Table, elapsed: FloatArray) -> StampArray:
    """Rows in another order are sorted. A clock that starts again means two logs in one file."""
    steps = np.diff(elapsed)
    back = np.flatnonzero(steps < 0)
    if len(back) and (steps > 0).any():
        after = elapsed[back[0] + 1 :]
        if len(back) < 10 and np.isin(after, elapsed[: back[0] + 1]).sum() > 1:
            line = table.lines[back[0] + 1]
            raise InputError(f"line {line}: time starts again; split the file there")
    return np.argsort(elapsed, kind="stable")


def _as_tag(table: Table, column: Column) -> tuple[Tag, FloatArray]:
    if not table.is_text(column):
        return Tag(column.name, unit=column.unit), table.numbers(column)
    words = [None if table.is_missing(c) else from_spreadsheet_safe(c) for c in column.cells]
    states = {word: i for i, word in enumerate(dict.fromkeys(filter(None, words)))}
    values = np.array([states[word] if word else np.nan for word in words], float)
    return Tag(column.name, type=DataType.STRING, unit=column.unit, states=tuple(states)), values


def import_log(
    history: History, path: str | Path, options: TableOptions | None = None, name: str | None = None
) -> tuple[int, int]:
    """Store a file as a run, in one transaction. Returns the run's id and its number of rows."""
    log, stamps = _read(Path(path), options)
    if stamps is None:  # it has no dates, so it begins now
        offsets = np.round((log.elapsed - log.elapsed[0]) * SECOND).astype(np.int64)
        stamps = to_stamp(datetime.now(UTC).replace(microsecond=0)) + offsets
    name = (name or Path(path).stem).encode(errors="replace").decode()[:LONGEST_NAME]
    header = Header(
        uuid4().hex, "import", name, "", RunKind.IMPORTED, "", int(stamps[0]), tag_rows(log.tags)
    )
    times = zip(stamps.tolist(), log.elapsed.tolist(), strict=True)
    records = [
        Record(header.key, i, *at, log.values[i], log.qualities[i]) for i, at in enumerate(times)
    ]
    records.append(ending(header, "ended", to_time(stamps.max())))
    step = SAMPLES_A_CHUNK // len(log.tags) + 1
    with history.database.writing() as connection:
        for first in range(0, len(records), step):
            run_id = store.append(connection, header, records[first : first + step])
    return run_id, len(log)
