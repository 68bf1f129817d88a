"""A SQLite database as files: the database, its write-ahead log, and the log's index."""

import logging
import os
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

from tankscada.core.files import identity_of, make_file, unused_name

log = logging.getLogger(__name__)

OWN_NAME = "history.db"
# Values of the header's `schema_version`. SQLite cannot tell that a log belongs to another file,
# so a backup is marked as having none. Those of format 1 have the mark that SQLite gave them.
BACKUP_MARK, OLD_BACKUP_MARK, IN_SERVICE = 0x74616E6B, 1, 2
ROOM_TO_OPEN = 128 * 1024  # bytes, for the log's index
_PRAGMAS = ("synchronous = FULL", "journal_size_limit = 16777216", "secure_delete = OFF")


class SqliteFile:
    def __init__(self, path: Path, *, in_service: bool) -> None:
        """A backup that is not `in_service` stays a single file, and is not changed by reading."""
        self.path = path
        # SQLite has to write before it can delete, or even read. This file holds room for that.
        self.reserve = path.with_name(f".{path.name}.reserve")
        self._in_service = in_service
        self._identity: tuple[int, int] | None = None
        self._copy: TemporaryDirectory[str] | None = None
        self._copy_is_final = False

    @property
    def read_only(self) -> bool:
        places = (self.path, self.path.parent)
        return self.path.exists() and not all(os.access(place, os.W_OK) for place in places)

    @property
    def moved(self) -> bool:
        """Whether the file that was opened is no longer the one at the path."""
        return self._identity is not None and self._identity != identity_of(self.path)

    @property
    def free_bytes(self) -> int:
        return shutil.disk_usage(self._copy.name if self._copy else self.path.parent).free

    def connect(self, timeout: float) -> sqlite3.Connection:
        if self._copy:
            copy = Path(self._copy.name, OWN_NAME)
            return _open(copy, "mode=ro" if self._copy_is_final else "mode=rw", timeout)
        if self.read_only:
            return open_to_read(self.path, timeout)
        if self._identity is None:
            make_file(self.path)
            self._make_room_to_open()
            _set_aside_a_foreign_log(self.path)
            self._identity = identity_of(self.path)
        connection = _open(self.path, "mode=rw", timeout)
        try:
            self._set_up(connection)
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    def work_on_a_copy(self) -> None:
        """For a file that has to be upgraded, and cannot be written."""
        self._copy = TemporaryDirectory(prefix="tankscada-")
        copy_to(self.path, Path(self._copy.name, OWN_NAME))

    def freeze_the_copy(self) -> None:
        """What was written to it from now on would be lost unseen."""
        self._copy_is_final = True

    def forget(self) -> None:
        """Call when every connection is closed. The next one opens whatever is at the path."""
        if self._copy:
            self._copy.cleanup()
        self._identity, self._copy, self._copy_is_final = None, None, False

    def _make_room_to_open(self) -> None:
        with suppress(OSError):
            if (lacking := ROOM_TO_OPEN - self.free_bytes) > 0:
                os.truncate(self.reserve, max(self.reserve.stat().st_size - lacking, 0))

    def _set_up(self, connection: sqlite3.Connection) -> None:
        if not pragma(connection, "page_count"):
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        if pragma(connection, "schema_version") == BACKUP_MARK:
            if not self._in_service:
                return
            connection.execute(f"PRAGMA schema_version = {IN_SERVICE}")
        for setting in ("journal_mode = WAL", *_PRAGMAS):
            connection.execute(f"PRAGMA {setting}")


def log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def index_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-shm")


def pragma(connection: sqlite3.Connection, name: str) -> int:
    return int(connection.execute(f"PRAGMA {name}").fetchone()[0])


def open_to_read(path: Path, timeout: float = 5.0) -> sqlite3.Connection:
    """Makes no file beside it, so it works on read-only storage."""
    return _open(path, "mode=ro" if log_of(path).exists() else "immutable=1", timeout)


def copy_to(source: Path, target: Path) -> None:
    with closing(open_to_read(source)) as original, closing(sqlite3.connect(target)) as copy:
        original.backup(copy)


def mark_as_backup(path: Path) -> None:
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute("PRAGMA journal_mode = DELETE")
        connection.execute(f"PRAGMA schema_version = {BACKUP_MARK}")


def damage_in(path: Path, *, without_log: bool = False) -> str:
    """The first thing that is wrong with a database, or "". It reads the whole file."""
    try:
        with (
            closing(_open(path, "immutable=1") if without_log else open_to_read(path)) as database,
            closing(database.execute("PRAGMA integrity_check(2000000000)")) as found,
        ):
            # SQLite 3.40 sees a NULL where there is none, in a table whose key is not first.
            verdict = next((line for (line,) in found if not line.startswith("NULL value")), "ok")
    except sqlite3.OperationalError:
        raise  # locked, or unreadable: that says nothing about what is in it
    except sqlite3.DatabaseError as error:
        return str(error)
    return "" if verdict == "ok" else str(verdict).splitlines()[-1]


def discard_log(path: Path) -> None:
    """Of a database that is gone from `path`. The next one there must not meet it."""
    for leftover in (log_of(path), index_of(path)):
        leftover.unlink(missing_ok=True)


def set_aside(path: Path, label: str) -> Path:
    """Give a database and its log another name, and return it."""
    kept = unused_name(path, label)
    for old, new in ((path, kept), (log_of(path), log_of(kept))):
        if old.exists():
            old.rename(new)
    index_of(path).unlink(missing_ok=True)
    return kept


def _open(path: Path, how: str, timeout: float = 5.0) -> sqlite3.Connection:
    # With an empty host, so that a path on a Windows share is not taken for one.
    address = f"file:///{quote(os.fsencode(path.absolute().as_posix().removeprefix('/')))}?{how}"
    return sqlite3.connect(
        address, timeout, uri=True, isolation_level=None, check_same_thread=False
    )


def _set_aside_a_foreign_log(path: Path) -> None:
    """A backup copied over a crashed database would be corrupted by that database's log."""
    if not log_of(path).exists():
        return
    try:
        with closing(_open(path, "immutable=1")) as alone:
            mark = pragma(alone, "schema_version")
    except sqlite3.DatabaseError:
        return
    if mark == OLD_BACKUP_MARK:  # the log may be its own, if it has been in service
        if not damage_in(path) or damage_in(path, without_log=True):
            return
    elif mark != BACKUP_MARK:
        return
    kept = log_of(path).rename(unused_name(log_of(path), "replaced"))
    index_of(path).unlink(missing_ok=True)
    log.warning("%s is a backup. The log of the file that it replaced is now %s", path, kept)
