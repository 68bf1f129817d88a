"""Making a backup, and putting one in place. It is one SQLite file, whatever it was made from."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import sqlalchemy as sa

from tankscada.core.errors import InputError, TankscadaError
from tankscada.core.files import check_destination
from tankscada.core.large_files import drafting_large
from tankscada.core.locks import GATEWAY_LOCK, locked
from tankscada.historian import naming, schema
from tankscada.historian.database import Database
from tankscada.historian.databases import bulk, sqlite_file
from tankscada.historian.databases.connector import driver_of
from tankscada.historian.databases.errors import DatabaseError
from tankscada.historian.records import with_utc_times

ROWS_A_STEP = 20_000
Progress = Callable[[int, int], None]  # rows done, and rows in all
_NUMBERED = (schema.runs, schema.events)  # the tables whose ids the database gives out


def back_up(database: Database, path: Path) -> None:
    """A consistent copy, made while gateways write."""
    if path.exists():
        raise InputError(f"{path} exists already; choose another name")
    check_destination(path)
    with _failing_as(path), drafting_large(path) as draft:
        if database.file:
            with database.reading() as source, closing(sqlite3.connect(draft)) as copy:
                driver_of(source).backup(copy)
        else:
            with closing(_at(draft)) as other:
                other.prepare()
                with database.reading(patient=True) as source, other.writing() as target:
                    _copy_tables(source, target, lambda done, total: None)
        sqlite_file.mark_as_backup(draft)
        if damage := sqlite_file.damage_in(draft):
            raise DatabaseError(f"{database.name} is damaged ({damage}), so no backup was made")


def restore(
    path: Path, database: Database, *, replace: bool, progress: Progress
) -> tuple[int, Path | None]:
    """Returns the number of runs, and where the SQLite file that was in place is kept.

    The backup is never changed, and the database is not until all of the backup has been read.
    """
    _check(path)
    if database.file:
        return _restore_file(path, database.file.path)
    with database.reading() as connection:
        _check_target(database, connection, replace)
    with TemporaryDirectory(prefix="tankscada-") as folder:
        runs = _upgraded_copy(path, copy := Path(folder, path.name))
        with (
            closing(_at(copy)) as backup,
            backup.reading() as source,
            database.writing(patient=True) as target,
        ):
            names = ", ".join(table.name for table in (schema.runs, *schema.metadata.sorted_tables))
            target.exec_driver_sql(f"LOCK TABLE {names}")
            _check_target(database, target, replace)
            target.exec_driver_sql(f"TRUNCATE {names}")
            _copy_tables(source, target, progress)
            for table in _NUMBERED:
                target.exec_driver_sql(
                    f"SELECT setval(pg_get_serial_sequence('{table}', 'id'), max(id)) FROM {table}"
                )
            target.exec_driver_sql(f"ANALYZE {', '.join(schema.metadata.tables)}")
    return runs, None


def _restore_file(backup: Path, path: Path) -> tuple[int, Path | None]:
    if path.exists() and path.samefile(backup):
        raise InputError(f"{backup} is the database itself")
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(path.parent / GATEWAY_LOCK))
        except BlockingIOError:
            raise TankscadaError(f"a gateway is running on {path.parent}; stop it first") from None
        with _failing_as(path), drafting_large(path) as draft:
            runs = _upgraded_copy(backup, draft)
            sqlite_file.mark_as_backup(draft)
            # Its log goes with it: SQLite would apply that to the backup.
            kept = sqlite_file.set_aside(path, "replaced")
    return runs, kept if kept.exists() else None


def _check(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        if not (damage := sqlite_file.damage_in(path)):
            with closing(sqlite_file.open_to_read(path)) as backup:
                backup.execute("SELECT version_num, key FROM alembic_version, runs LIMIT 1")
    except sqlite3.Error as error:
        damage = str(error)
    if damage:
        raise InputError(f"{path} is not a whole backup of tankscada's ({damage})")


def _upgraded_copy(backup: Path, copy: Path) -> int:
    with _failing_as(copy):
        sqlite_file.copy_to(backup, copy)
    with closing(_at(copy)) as database:
        database.connector.name = str(backup)  # for what the upgrade has to say
        with database.reading() as connection:
            return _count(connection, schema.runs)


def _check_target(database: Database, connection: sa.Connection, replace: bool) -> None:
    if recording := naming.recording_gateways(connection):
        raise TankscadaError(
            f"{database.name} is being written by {', '.join(recording)}. Stop that gateway "
            "first; one that was killed counts for a minute"
        )
    if not replace and _count(connection, schema.runs):
        raise InputError(
            f"{database.name} holds runs already. Restore into an empty database, "
            "or give --replace to delete them"
        )


def _copy_tables(source: sa.Connection, target: sa.Connection, progress: Progress) -> None:
    done, total = 0, sum(_count(source, table) for table in schema.metadata.sorted_tables)
    for table in schema.metadata.sorted_tables:
        rows = source.execute(sa.select(table), execution_options={"yield_per": ROWS_A_STEP})
        for part in rows.partitions():
            if table in schema.BULK:
                numbers = np.array(list(map(tuple, part)), bulk.layout(table))
                bulk.insert(target, table, [numbers[column.name] for column in table.c])
            else:
                target.execute(sa.insert(table), [with_utc_times(row._asdict()) for row in part])
            progress(done := done + len(part), total)


def _count(connection: sa.Connection, table: sa.Table) -> int:
    return connection.execute(sa.select(sa.func.count()).select_from(table)).scalar_one()


def _at(path: Path) -> Database:
    return Database(path.parent, sa.URL.create("sqlite", database=str(path)).render_as_string())


@contextmanager
def _failing_as(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise DatabaseError(f"{path}: {error}") from None
