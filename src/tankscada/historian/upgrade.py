"""Making the tables, or bringing them up to date.

Each step is a transaction that finds its place from the database alone. So the work can be killed
and taken up again, and two programs that start it at once share it.
"""

import logging
import sqlite3
import threading
import time

import sqlalchemy as sa

from tankscada.core.files import bundled
from tankscada.historian import format1, naming
from tankscada.historian.databases.connector import Connector, driver_of
from tankscada.historian.databases.errors import BusyError, DatabaseError
from tankscada.historian.databases.sqlite_file import SqliteFile, pragma
from tankscada.historian.schema import REVISION
from tankscada.historian.sizes import in_words

log = logging.getLogger(__name__)

FORMAT_1, CONVERTING = "0001", "0001a"
LEAST_ROOM = 4 * 2**20  # bytes that a conversion leaves free, for the spool and the saved state
LONGEST_WAIT_FOR_LOCKS = 60.0
REPORT_EVERY = 10.0
_migrating = threading.Lock()  # Alembic keeps its context in globals


def is_current(connector: Connector) -> bool:
    with connector.transaction(write=False) as connection:
        return _revision(connector, connection) == REVISION


def upgrade(connector: Connector) -> None:
    progress, moved_on = _Progress(connector.name), time.monotonic()
    while True:
        try:
            with connector.transaction(write=True, patient=True) as connection:
                connector.lock_schema(connection)
                finished = _step(connector, connection, progress)
        except BusyError:
            if time.monotonic() - moved_on > LONGEST_WAIT_FOR_LOCKS:
                raise
            time.sleep(0.1)
            continue
        if finished:
            progress.finish()
            return
        moved_on = time.monotonic()


def upgrade_a_copy(connector: Connector, file: SqliteFile) -> None:
    """For a file that cannot be written. It stays as it is."""
    connector.disconnect()
    try:
        file.work_on_a_copy()
        upgrade(connector)
    except sqlite3.Error as error:
        raise DatabaseError(f"{connector.name}: cannot be copied to be read: {error}") from None
    finally:
        connector.disconnect()
        file.freeze_the_copy()


def shrink(connector: Connector) -> None:
    """A SQLite file of format 1 keeps its free pages. Written anew, it gives them back."""
    if not connector.file or connector.file.read_only:
        return
    with connector.transaction(write=False) as connection:
        if pragma(driver_of(connection), "auto_vacuum"):
            return
        used, _ = _pages_in_bytes(connection)
    if connector.file.free_bytes < (needed := 2 * used + LEAST_ROOM):
        log.warning("%s will shrink once %s are free beside it", connector.name, in_words(needed))
        return
    try:
        connector.maintain(
            "PRAGMA auto_vacuum = INCREMENTAL; VACUUM; PRAGMA wal_checkpoint(TRUNCATE)"
        )
    except DatabaseError as error:
        log.warning("%s. It will shrink at a later start", error)


class _Progress:
    """A line for each tenth, and for each ten seconds."""

    def __init__(self, name: str) -> None:
        self._name, self._tenths, self._due = name, -1, 0.0

    def show(self, share: float) -> None:
        if int(10 * share) > self._tenths or time.monotonic() >= self._due:
            self._tenths, self._due = int(10 * share), time.monotonic() + REPORT_EVERY
            log.warning("Upgrading %s to format 2: %d %%", self._name, 100 * share)

    def finish(self) -> None:
        if self._tenths >= 0:
            self.show(1.0)


def _step(connector: Connector, connection: sa.Connection, progress: _Progress) -> bool:
    """True when the tables are up to date."""
    found = _revision(connector, connection)
    if found == FORMAT_1:
        _require_room(connector, connection, format1.bytes_needed(connection) + LEAST_ROOM)
        _migrate(connection, CONVERTING)
        for name in () if connector.file else naming.recording_gateways(connection):
            log.warning(
                'Gateway "%s" seems to run an older release. Its samples now wait in its spool: '
                "upgrade it, and they are stored",
                name,
            )
        progress.show(0.0)
        return False
    if found == CONVERTING:
        _require_room(connector, connection, LEAST_ROOM)
        if (share := format1.convert_some(connection)) is not None:
            progress.show(min(share, 0.99))
            return False
    if found != REVISION:
        _migrate(connection, "head")
    return True


def _revision(connector: Connector, connection: sa.Connection) -> str | None:
    tables = sa.inspect(connection)
    if not tables.has_table("alembic_version"):
        return None
    found: str | None = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    if found in (None, FORMAT_1, CONVERTING, REVISION):
        return found
    writer = "a newer tankscada" if tables.has_table("runs") else "another program"
    raise DatabaseError(f"{connector.name}: {writer} wrote it (schema {found})")


def _require_room(connector: Connector, connection: sa.Connection, needed: int) -> None:
    free = connector.free_bytes(connection)
    if free is None:
        if needed > LEAST_ROOM:
            log.warning("The upgrade needs about %s of free space on the server", in_words(needed))
        return
    reusable = _pages_in_bytes(connection)[1] if connector.file else 0
    if free < max(needed - reusable, LEAST_ROOM):
        raise DatabaseError(
            f"{connector.name}: its upgrade needs {in_words(needed)} of free disk space, and there "
            f"are {in_words(free)}. Nothing is lost; make room, and it goes on"
        )


def _pages_in_bytes(connection: sa.Connection) -> tuple[int, int]:
    """Those of a SQLite file that are used, and those that are free."""
    names = ("page_count", "freelist_count", "page_size")
    pages, free, size = (pragma(driver_of(connection), name) for name in names)
    return (pages - free) * size, free * size


def _migrate(connection: sa.Connection, revision: str) -> None:
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(bundled("migrations")).replace("%", "%%"))
    with _migrating:
        command.upgrade(settings, revision)
