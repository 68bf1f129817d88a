"""Connections to PostgreSQL that never wait for ever. Importing this needs psycopg."""

import shutil
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
import sqlalchemy as sa

from tankscada.historian.databases import text

LONGEST_SILENCE = 15.0  # s. A frozen server or a proxy answers TCP's keepalives all the same.
LONGEST_IDLE = 30.0  # s, after which the server ends a transaction whose link has dropped
_SILENT = "the server does not answer"
_DEFAULTS = {
    "connect_timeout": "3",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "tcp_user_timeout": "30000",
}
# Our queries are written for their indexes and in the order to join. The planner's statistics
# lag behind a new run, and would have it read whole tables.
_AS_WRITTEN = """
    SET LOCAL join_collapse_limit = 1; SET LOCAL jit = off; SET LOCAL enable_seqscan = off;
    SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off
"""
_END_ORPHANS = sa.text("""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE application_name = :writer AND pid <> pg_backend_pid()
      AND datname = current_database() AND usename = session_user
""")
_DATA_DIRECTORY = sa.text("""
    SELECT setting FROM pg_settings WHERE name = 'data_directory'
    AND (inet_client_addr() IS NULL OR inet_client_addr() IN ('127.0.0.1', '::1'))
""")


class _Connection(psycopg.Connection[Any]):
    """Closes itself when the server has been silent for too long."""

    _patient = _given_up = False
    abandoned: Callable[[], bool] = staticmethod(lambda: False)

    @contextmanager
    def waiting(self, patient: bool) -> Iterator[None]:
        self._patient = patient
        try:
            yield
        finally:
            self._patient = False

    def wait(self, gen: Any, *args: Any, **kwargs: Any) -> Any:
        if self._given_up:  # tidying up after it would otherwise hide the cause
            raise psycopg.OperationalError(_SILENT)
        return super().wait(self._watched(gen), *args, **kwargs)

    def _watched(self, operation: Any) -> Generator[Any, Any, Any]:
        """psycopg resumes an operation ten times a second, and says if the socket is ready."""
        heard = time.monotonic()
        try:
            wanted = next(operation)
            while True:
                if ready := (yield wanted):
                    heard = time.monotonic()
                elif self.abandoned() or (
                    not self._patient and time.monotonic() - heard > LONGEST_SILENCE
                ):
                    self._given_up = True
                    self.pgconn.finish()
                    raise psycopg.OperationalError(_SILENT)
                wanted = operation.send(ready)
        except StopIteration as finished:
            return finished.value


def make_engine(url: sa.URL, abandoned: Callable[[], bool]) -> sa.Engine:
    url = url.set(query={**_DEFAULTS, **url.query, "client_encoding": "utf8"})
    engine = sa.create_engine(url, pool_pre_ping=True)

    @sa.event.listens_for(engine, "do_connect")
    def connect(dialect: sa.Dialect, _: object, args: Any, keywords: Any) -> _Connection:
        connection = _Connection.connect(*args, **keywords)
        connection.abandoned = abandoned
        stored_as = connection.info.parameter_status("server_encoding")
        if stored_as not in ("UTF8", "SQL_ASCII"):
            connection.execute("SELECT set_config('client_encoding', %s, false)", [stored_as])
            connection.commit()
        text.ENCODINGS[dialect] = connection.info.encoding
        return connection

    return engine


def begin(connection: sa.Connection, *, write: bool, lock_timeout: float) -> None:
    connection.exec_driver_sql(
        f"""
        SET TRANSACTION ISOLATION LEVEL {"READ COMMITTED" if write else "REPEATABLE READ"};
        SET LOCAL lock_timeout = {lock_timeout * 1000:.0f};
        SET LOCAL idle_in_transaction_session_timeout = {LONGEST_IDLE * 1000:.0f}; {_AS_WRITTEN}
        """
    )


def sign(connection: sa.Connection, writer: str, end_orphans: bool) -> None:
    """A writer has one transaction at a time, so any other with its name has lost its link."""
    asked = {"writer": writer}
    connection.execute(sa.text("SELECT set_config('application_name', :writer, true)"), asked)
    if end_orphans:
        connection.execute(_END_ORPHANS, asked)


def free_bytes(connection: sa.Connection) -> int | None:
    """Known only of a server on this machine, to a role that may read its settings."""
    if folder := connection.scalar(_DATA_DIRECTORY):
        with suppress(OSError):
            return shutil.disk_usage(folder).free
    return None
