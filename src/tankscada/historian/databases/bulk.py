"""Columns of numbers into and out of a database, by the quickest way that each kind has.

NULL and NaN stand for each other. Python's lock is held for a few thousand cells at a time: for
longer would delay the scan, and handing it over once a row would delay the historian.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import ArrayLike, DTypeLike, NDArray

_ROWS_A_STATEMENT = 256
_ROWS_A_FETCH = 1024
_KINDS = {sa.SmallInteger: "i2", sa.Integer: "i4", sa.BigInteger: "i8", sa.Double: "f8"}


def layout(table: sa.Table) -> np.dtype[Any]:
    return np.dtype([(column.name, _KINDS[type(column.type)]) for column in table.c])


def insert(connection: sa.Connection, table: sa.Table, columns: Sequence[ArrayLike]) -> None:
    """The columns are in the table's order. One number stands for a column that is all alike."""
    arrays = np.broadcast_arrays(*map(np.asarray, columns))
    if arrays[0].size:
        driver: Any = connection.connection.driver_connection
        (_copy if connection.dialect.name == "postgresql" else _insert)(driver, table, arrays)


def fetch(
    connection: sa.Connection, query: Any, asked: Mapping[str, object], row: DTypeLike
) -> NDArray[Any]:
    """An array with the fields of `row`."""
    parts = [np.empty(0, row)]
    with connection.execute(query, asked) as result:
        while rows := result.cursor.fetchmany(_ROWS_A_FETCH):
            parts.append(np.array(rows, row))
    return np.concatenate(parts)


def _into(table: sa.Table) -> str:
    return f"{table.name} ({', '.join(table.c.keys())})"


def _insert(driver: Any, table: sa.Table, columns: Sequence[NDArray[Any]]) -> None:
    width, rows = len(columns), len(columns[0])
    into, marks = _into(table), f"({','.join('?' * width)})"
    start, count = 0, _ROWS_A_STATEMENT
    while start < rows:
        while start + count > rows:  # powers of two, so that the statements stay cached
            count //= 2
        flat: list[object] = [None] * (count * width)
        for i, column in enumerate(columns):
            flat[i::width] = column[start : start + count].tolist()
        driver.execute(f"INSERT INTO {into} VALUES {','.join([marks] * count)}", flat)
        start += count


def _copy(driver: Any, table: sa.Table, columns: Sequence[NDArray[Any]]) -> None:
    """COPY's binary format: each row is a count of fields, then each field after its length."""
    kinds = layout(table).newbyteorder(">")
    fields: list[tuple[str, DTypeLike]] = [("fields", ">i2")]
    for name in table.c.keys():  # noqa: SIM118 (iterating gives columns)
        fields += [(f"{name} length", ">i4"), (name, kinds[name])]
    rows = np.empty(len(columns[0]), fields)
    sent = np.ones((len(rows), rows.itemsize), bool)
    rows["fields"], offset = len(columns), 2
    for name, column in zip(table.c.keys(), columns, strict=True):
        size, null = kinds[name].itemsize, np.isnan(column)
        rows[name], rows[f"{name} length"] = column, np.where(null, -1, size)
        offset += 4 + size
        sent[null, offset - size : offset] = False
    content = rows.view(np.uint8)[sent.ravel()].tobytes()
    statement = f"COPY {_into(table)} FROM STDIN (FORMAT binary)"
    with driver.cursor() as cursor, cursor.copy(statement) as copy:
        copy.write(b"PGCOPY\n\xff\r\n\0" + bytes(8) + content + b"\xff\xff")
