"""What other programs can do to a SQLite file while a gateway is writing it."""

import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from tankscada.core.files import make_folder, unused_name
from tankscada.core.large_files import drafting_large
from tankscada.historian.database import Database
from tankscada.historian.databases.sqlite_file import (
    SqliteFile,
    damage_in,
    discard_log,
    log_of,
    pragma,
    set_aside,
)

LONGEST_LOG = 8 * 2**20  # bytes that a reader may keep from being moved into the database
HELD_AFTER = 10.0  # s, so that an ordinary query or a small backup raises no alarm


class FileWatch:
    """It keeps the file open, which is all that is left of one that has been deleted."""

    def __init__(self, database: Database, file: SqliteFile) -> None:
        self._database, self._file = database, file
        self._connection: sqlite3.Connection | None = None
        self._held_since: float | None = None

    def open(self) -> None:
        if not self._connection and not self._file.read_only:
            self._connection = self._file.connect(timeout=0.1)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def held_by_a_reader(self) -> bool:
        """Whether somebody's read transaction has the log growing with every write."""
        held = False
        with suppress(FileNotFoundError, sqlite3.Error):
            if self._connection and log_of(self._file.path).stat().st_size > LONGEST_LOG:
                checkpoint = self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)")
                _, pages, moved = checkpoint.fetchone()
                held = (pages - moved) * pragma(self._connection, "page_size") > LONGEST_LOG
        now = time.monotonic()
        self._held_since = (self._held_since or now) if held else None
        return self._held_since is not None and now - self._held_since >= HELD_AFTER

    def rescue(self) -> str:
        """If the file was deleted or replaced, save what it held. Returns what to tell the user."""
        if not self._file.moved:
            return ""
        path = self._file.path
        replaced = path.exists() and path.stat().st_size > 0  # a SQL tool makes an empty one
        try:
            outcome = self._save_as(unused_name(path, "replaced") if replaced else path)
        except (OSError, sqlite3.Error) as error:
            outcome = f"what it held could not be saved ({error})"
        self._let_go()
        self._database.close()
        what = "replaced" if replaced else "deleted or moved"
        return f"{path} was {what} while in use; {outcome}"

    def _save_as(self, kept: Path) -> str:
        if not self._connection:
            raise OSError("it was not open")
        make_folder(kept.parent)
        with drafting_large(kept) as draft:
            with closing(sqlite3.connect(draft)) as copy:
                self._connection.backup(copy)
            self._let_go()
            damaged = damage_in(draft)
        if kept == self._file.path:
            if not damaged:
                return "it has been put back"
            kept = set_aside(kept, "damaged")
        return f"what it held is in {kept.name}"

    def _let_go(self) -> None:
        """The log goes into the file that it belongs to, and must not meet the next one."""
        if self._connection:
            with suppress(sqlite3.Error):
                self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self.close()
            discard_log(self._file.path)
