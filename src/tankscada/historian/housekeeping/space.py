"""Giving space back to the system, and keeping a little to delete with when the disk is full."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import sqlalchemy as sa

from tankscada.core.files import make_file
from tankscada.historian import schema
from tankscada.historian.database import Database
from tankscada.historian.databases.connector import driver_of
from tankscada.historian.databases.errors import DatabaseError
from tankscada.historian.databases.sqlite_file import SqliteFile, pragma

log = logging.getLogger(__name__)

NEARLY_FULL = 32 * 2**20  # bytes free, below which deleting goes in its smallest steps
PAGES_A_STEP, PAGES_A_SMALL_STEP = 2048, 16
LEAST_FILL = 0.8  # of a PostgreSQL table, below which it is written anew
_FILL = """
    SELECT coalesce(sum(pg_column_size(t.*) + 8), 0) * 100 / :percent
    FROM {table} t TABLESAMPLE SYSTEM (:percent)
"""


def nearly_full(database: Database) -> bool:
    with suppress(OSError):
        return database.file is not None and database.file.free_bytes < NEARLY_FULL
    return False


def freeing_pages(database: Database) -> Iterator[None]:
    """Shorten a SQLite file by the pages that deleting has left free, a step at a time."""
    while database.file:
        with suppress(DatabaseError):  # on a full disk it may need what the next step frees
            database.connector.maintain("PRAGMA wal_checkpoint(PASSIVE)")
        with database.reading() as connection:
            driver = driver_of(connection)
            if not pragma(driver, "freelist_count") or not pragma(driver, "auto_vacuum"):
                return
        pages = PAGES_A_SMALL_STEP if nearly_full(database) else PAGES_A_STEP
        database.connector.maintain(f"PRAGMA incremental_vacuum({pages})")
        yield


def compact(database: Database) -> None:
    """After runs were deleted. PostgreSQL keeps the gaps in a table until it is written anew."""
    try:
        if database.file:
            database.connector.maintain("PRAGMA wal_checkpoint(TRUNCATE)")
            return
        for table in (*schema.BULK, schema.events):
            if _is_sparse(database, table.name):
                database.connector.maintain(f"VACUUM (FULL, ANALYZE) {table.name}")
    except DatabaseError as error:
        log.warning("The freed space will be used again, but could not be given back: %s", error)


def _is_sparse(database: Database, table: str) -> bool:
    with database.reading(patient=True) as connection:
        size = connection.scalar(sa.text(f"SELECT pg_relation_size('{table}')"))
        percent = min(100.0, 100 * 2**24 / max(size, 1))
        used = connection.scalar(sa.text(_FILL.format(table=table)), {"percent": percent})
    return bool(used < LEAST_FILL * size)


def keep_reserve(file: SqliteFile, size: int) -> None:
    with suppress(OSError):
        make_file(file.reserve)
        if 0 < (lacking := size - file.reserve.stat().st_size) < file.free_bytes:
            with file.reserve.open("ab") as reserve:
                reserve.write(os.urandom(lacking))  # zeros may take no room


@contextmanager
def spending_reserve(database: Database) -> Iterator[None]:
    """If the disk is nearly full, the reserve is given up for as long as this lasts."""
    size, file = 0, database.file
    if file and nearly_full(database):
        with suppress(OSError):
            size = file.reserve.stat().st_size
            file.reserve.unlink()
    try:
        yield
    finally:
        if file and size:
            keep_reserve(file, size)
