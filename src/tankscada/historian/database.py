"""A database whose tables are this release's."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from tankscada.historian import upgrade
from tankscada.historian.databases.connector import Connector
from tankscada.historian.databases.errors import DatabaseError
from tankscada.historian.databases.sqlite_file import OWN_NAME

LONGEST_WAIT_FOR_TABLES = 2.0  # s that a gateway's query waits for its writer to prepare them


class Database:
    """Connects, and brings the tables up to date, at first use.

    In a gateway only writing does the latter, so that no client's query waits out an upgrade.
    """

    def __init__(
        self, data_dir: Path, url: str | None = None, *, for_gateway: bool = False
    ) -> None:
        self.connector = Connector(data_dir, url, for_gateway=for_gateway)
        self.name, self.file = self.connector.name, self.connector.file
        self.is_own = bool(
            self.file and self.file.path.resolve() == (data_dir / OWN_NAME).resolve()
        )
        self.upgrading = False
        self._for_gateway = for_gateway
        self._shrunk = False
        self._ready = threading.Event()

    @contextmanager
    def reading(self, *, patient: bool = False) -> Iterator[sa.Connection]:
        """Sees one moment of the database throughout."""
        with self._transaction(write=False, patient=patient) as connection:
            yield connection

    @contextmanager
    def writing(self, *, patient: bool = False) -> Iterator[sa.Connection]:
        """One transaction."""
        with self._transaction(write=True, patient=patient) as connection:
            yield connection

    def prepare(self) -> None:
        """Make or upgrade the tables, which can take long."""
        self._follow_the_file()
        if self._ready.is_set():
            return
        if not upgrade.is_current(self.connector):
            self.upgrading = True
            try:
                self._upgrade()
            finally:
                self.upgrading = False
        if not self._shrunk:
            upgrade.shrink(self.connector)
            self._shrunk = True
        self._ready.set()

    def close(self) -> None:
        self._ready.clear()
        self.connector.disconnect()
        if self.file:
            self.file.forget()

    @contextmanager
    def _transaction(self, *, write: bool, patient: bool) -> Iterator[sa.Connection]:
        if write or not self._for_gateway:
            self.prepare()
        else:
            self._await_tables()
        try:
            with self.connector.transaction(write=write, patient=patient) as connection:
                yield connection
        except DatabaseError:
            self._ready.clear()  # it may come back restored, or empty
            raise

    def _await_tables(self) -> None:
        self._follow_the_file()
        if self._ready.is_set() or upgrade.is_current(self.connector):
            return
        if not self._ready.wait(LONGEST_WAIT_FOR_TABLES):
            raise DatabaseError(f"{self.name}: its tables are still to be upgraded")

    def _follow_the_file(self) -> None:
        if self.file and self.file.moved:
            if self._for_gateway:  # its writer first saves what the old file held
                raise DatabaseError(f"{self.name}: it was deleted or replaced")
            self.close()

    def _upgrade(self) -> None:
        if self.file and self.file.read_only and not self._for_gateway:
            upgrade.upgrade_a_copy(self.connector, self.file)
        else:
            upgrade.upgrade(self.connector)
