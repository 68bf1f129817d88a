"""Opening and migrating a database, with errors that a user can act on."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from tankscada.core.errors import InputError, TankscadaError
from tankscada.core.files import bundled
from tankscada.historian.schema import REVISION

BUSY_TIMEOUT = 5.0
_SCHEMA_LOCK = 0x74616E6B  # any number that all gateways agree on
# Without these, a pulled cable would hold a call for a quarter of an hour.
_POSTGRES_DEFAULTS = {
    "connect_timeout": "3",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "tcp_user_timeout": "30000",
}
_migrating = threading.Lock()  # Alembic keeps its context in globals


class DatabaseError(TankscadaError):
    """The database is down, locked, full or damaged."""


class Database:
    """Connects, and brings the schema up to date, at first use."""

    def __init__(self, data_dir: Path, url: str | None = None) -> None:
        parsed = _parse(url) if url else sa.URL.create("sqlite", database=f"{data_dir}/history.db")
        self.postgres = parsed.get_backend_name() == "postgresql"
        self.path = None if self.postgres else Path(parsed.database or "").absolute()
        self.name = str(self.path or parsed.difference_update_query(["password"]))
        self._ready = False
        if self.postgres:
            parsed = parsed.set(query={**_POSTGRES_DEFAULTS, **parsed.query})
            try:
                self._engine = sa.create_engine(parsed, pool_pre_ping=True)
            except ImportError:
                raise InputError('PostgreSQL needs: pip install "tankscada[postgres]"') from None
        else:
            self._engine = sa.create_engine(parsed, connect_args={"timeout": BUSY_TIMEOUT})
            sa.event.listen(self._engine, "connect", _set_up_sqlite)

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """Sees one moment of the database throughout."""
        with self._connection() as connection:
            connection.exec_driver_sql(
                "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ" if self.postgres else "BEGIN"
            )
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction."""
        with self._connection() as connection:
            if not self.postgres:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    def lock_schema(self, connection: sa.Connection) -> None:
        """Until the transaction ends, no other gateway changes the tables."""
        connection.exec_driver_sql(
            f"SELECT pg_advisory_xact_lock({_SCHEMA_LOCK})" if self.postgres else "BEGIN IMMEDIATE"
        )

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _connection(self) -> Iterator[sa.Connection]:
        try:
            if self.path and not self._ready:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            with self._engine.connect() as connection:
                if not self._ready:
                    self._migrate(connection)
                    self._ready = True
                yield connection
        except (SQLAlchemyError, self._engine.dialect.loaded_dbapi.Error) as error:
            self._ready = False  # it may come back restored, or empty
            cause = error.orig if isinstance(error, DBAPIError) else error
            raise DatabaseError(f"{self.name}: {str(cause).strip().splitlines()[0]}") from None

    def _migrate(self, connection: sa.Connection) -> None:
        found = None
        if sa.inspect(connection).has_table("alembic_version"):
            found = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
        connection.rollback()
        if found == REVISION:
            return
        if found and found > REVISION:
            raise DatabaseError(f"{self.name}: a newer tankscada wrote it (schema {found})")

        from alembic import command, config

        settings = config.Config(attributes={"connection": connection})
        settings.set_main_option("script_location", str(bundled("migrations")).replace("%", "%%"))
        with _migrating:
            self.lock_schema(connection)
            command.upgrade(settings, "head")
            connection.commit()


def _parse(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (ArgumentError, ValueError):
        url = sa.URL.create("")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite")
    raise InputError("--db takes postgresql://user:password@host/database or sqlite:///file.db")


def _set_up_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None  # `reading` and `writing` begin their own transactions
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "journal_size_limit = 67108864"):
        connection.execute(f"PRAGMA {pragma}")
