"""Transactions on either kind of database, with errors that a user can act on."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError, StatementError

from tankscada.core.errors import InputError
from tankscada.historian.databases.errors import BusyError, DatabaseError, RefusedError
from tankscada.historian.databases.sqlite_file import OWN_NAME, SqliteFile

BUSY_TIMEOUT = 5.0
_SCHEMA_LOCK = 0x74616E6B  # any number that all gateways agree on
_LOCK_STATES = ("55P03", "40P01")  # PostgreSQL's codes for a lock that timed out, and a deadlock
_REFUSAL_CLASSES = ("22", "23", "54", "P0")  # bad data, a constraint, too large, a trigger


class Connector:
    """Knows nothing of the tables. Users of the tables want a `Database`."""

    def __init__(self, data_dir: Path, url: str | None, *, for_gateway: bool) -> None:
        own = (data_dir / OWN_NAME).absolute()
        parsed = _parse(url) if url else sa.URL.create("sqlite", database=str(own))
        self.abandoned = False  # once set, whatever waits for the database gives up
        self.writer = ""  # a name that no other writer has, if this one is a gateway's
        self._may_have_orphans = True
        self.file: SqliteFile | None = None
        if parsed.get_backend_name() == "postgresql":
            try:
                from tankscada.historian.databases import postgres
            except ImportError:
                raise InputError('PostgreSQL needs: pip install "tankscada[postgres]"') from None
            self._postgres = postgres
            self.name = str(parsed.difference_update_query(["password", "sslpassword"]))
            self._engine = postgres.make_engine(parsed, lambda: self.abandoned)
        else:
            path = Path(parsed.database or "").absolute()
            self.name = str(path)
            self.file = file = SqliteFile(path, in_service=for_gateway or path.name == OWN_NAME)
            self._engine = sa.create_engine(parsed, creator=lambda: file.connect(BUSY_TIMEOUT))

    @contextmanager
    def transaction(self, *, write: bool, patient: bool = False) -> Iterator[sa.Connection]:
        """A reader sees one moment throughout. Be `patient` with statements that take long."""
        with self._connection(patient) as connection:
            if self.file:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
            else:
                self._postgres.begin(connection, write=write, lock_timeout=BUSY_TIMEOUT)
                if write and self.writer:
                    self._postgres.sign(connection, self.writer, self._may_have_orphans)
                    self._may_have_orphans = False
            yield connection
            if write:
                connection.commit()

    def maintain(self, statement: str) -> None:
        """For what cannot run in a transaction, such as VACUUM."""
        with self._connection(patient=True) as connection:
            if self.file:
                driver_of(connection).executescript(statement)
                return
            connection.execution_options(isolation_level="AUTOCOMMIT")
            connection.exec_driver_sql(f"SET lock_timeout = {BUSY_TIMEOUT * 1000:.0f}")
            connection.exec_driver_sql(statement)

    def lock_schema(self, connection: sa.Connection) -> None:
        """Until this writer's transaction ends, no other that asks the same goes on."""
        if not self.file:
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_SCHEMA_LOCK})")

    def free_bytes(self, connection: sa.Connection) -> int | None:
        return self.file.free_bytes if self.file else self._postgres.free_bytes(connection)

    def disconnect(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _connection(self, patient: bool) -> Iterator[sa.Connection]:
        if self.abandoned:
            raise DatabaseError(f"{self.name}: the gateway is stopping")
        try:
            with self._engine.connect() as connection:
                if self.file:
                    yield connection
                else:
                    with driver_of(connection).waiting(patient):
                        yield connection
        except (SQLAlchemyError, self._engine.dialect.loaded_dbapi.Error) as error:
            self._may_have_orphans = True
            cause = error.orig if isinstance(error, StatementError) else error
            kind = _kind_of(cause, sent=isinstance(error, DBAPIError) or cause is error)
            if kind is DatabaseError:
                self.disconnect()  # a connection that was made read-only would stay so
            raise kind(
                f"{self.name}: {(str(cause).strip() or repr(cause)).splitlines()[0]}"
            ) from None


def driver_of(connection: sa.Connection) -> Any:
    return connection.connection.driver_connection


def _kind_of(cause: BaseException | None, sent: bool) -> type[DatabaseError]:
    state = getattr(cause, "sqlstate", None) or ""
    if state in _LOCK_STATES or getattr(cause, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
        return BusyError
    refused = isinstance(cause, sqlite3.IntegrityError | sqlite3.DataError)
    return RefusedError if refused or not sent or state[:2] in _REFUSAL_CLASSES else DatabaseError


def _parse(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (ArgumentError, ValueError):
        url = sa.URL.create("")
    if "@" in (url.host or ""):  # the rest of a password, which errors would show as the host
        raise InputError('--db: write an "@" in the password as %40, or set PGPASSWORD')
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite")
    raise InputError("--db takes postgresql://user:password@host/database or sqlite:///file.db")
