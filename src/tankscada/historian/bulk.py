"""Samples into the database by the quickest way that each kind has."""

from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from tankscada.core.arrays import FloatArray, QualityArray, StampArray
from tankscada.core.stamps import SECOND, to_time
from tankscada.historian.database import Database

PARTITION = 7 * 86400 * SECOND
_COLUMNS = {"stamp": ">i8", "value": ">f8", "run_id": ">i4", "position": ">i4", "quality": ">i2"}
_INTO = f"samples ({', '.join(_COLUMNS)})"
# One call a row would hand Python's lock to another thread, and wait for it, once a row.
_ROWS_A_STATEMENT = 512


def insert_samples(
    connection: sa.Connection,
    run_id: int,
    stamps: StampArray,
    values: FloatArray,
    qualities: QualityArray,
) -> None:
    """`values` has a row a stamp and a column a tag."""
    scans, width = values.shape
    columns = [
        np.repeat(stamps, width),
        values.ravel(),
        np.full(values.size, run_id),
        np.tile(np.arange(width), scans),
        qualities.ravel(),
    ]
    driver: Any = connection.connection.driver_connection
    (_copy if connection.dialect.name == "postgresql" else _insert)(driver, columns)


def _insert(driver: Any, columns: list[NDArray[Any]]) -> None:
    width, rows = len(columns), len(columns[0])
    start, count = 0, _ROWS_A_STATEMENT
    while start < rows:
        while start + count > rows:  # powers of two, so that the statements stay cached
            count //= 2
        flat: list[object] = [None] * (count * width)
        for i, column in enumerate(columns):
            flat[i::width] = column[start : start + count].tolist()
        driver.execute(f"INSERT INTO {_INTO} VALUES {','.join(['(?,?,?,?,?)'] * count)}", flat)
        start += count


def _copy(driver: Any, columns: list[NDArray[Any]]) -> None:
    """COPY's binary format: each row is a count of fields, then each field after its length."""
    layout = [("fields", ">i2")]
    for name, kind in _COLUMNS.items():
        layout += [(f"{name}_length", ">i4"), (name, kind)]
    rows = np.empty(len(columns[0]), layout)
    rows["fields"] = len(columns)
    for (name, kind), column in zip(_COLUMNS.items(), columns, strict=True):
        rows[f"{name}_length"], rows[name] = np.dtype(kind).itemsize, column
    with driver.cursor() as cursor, cursor.copy(f"COPY {_INTO} FROM STDIN (FORMAT binary)") as copy:
        copy.write(b"PGCOPY\n\xff\r\n\0" + bytes(8) + rows.tobytes() + b"\xff\xff")


def partition_name(week: int) -> str:
    return f"samples_{to_time(week * PARTITION):%Y%m%d}"


def ensure_partitions(database: Database, weeks: set[int]) -> None:
    with database.writing() as connection:
        exists = sa.text("SELECT count(*) FROM pg_tables WHERE tablename = :name")
        for week in weeks:
            name, first = partition_name(week), week * PARTITION
            if connection.scalar(exists, {"name": name}):
                continue
            database.lock_schema(connection)
            if not connection.scalar(exists, {"name": name}):
                # Unlike PARTITION OF, attaching does not wait for readers to finish.
                connection.exec_driver_sql(f"CREATE TABLE {name} (LIKE samples)")
                connection.exec_driver_sql(
                    f"ALTER TABLE samples ATTACH PARTITION {name} "
                    f"FOR VALUES FROM ({first}) TO ({first + PARTITION})"
                )
