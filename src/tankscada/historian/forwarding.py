"""From the spool to the database."""

from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from tankscada.core.errors import TankscadaError
from tankscada.historian.database import Database
from tankscada.historian.spool import Spool
from tankscada.historian.store import ending, store

SPOOL_FILE = "spool.db"


def spool_lock(data_dir: Path) -> BaseFileLock:
    return FileLock(data_dir / "spool.lock", thread_local=False)


def end_unfinished_runs(spool: Spool) -> None:
    """Whoever takes over a spool knows that the runs in it are over."""
    if unfinished := spool.unfinished():
        spool.add([ending(header, "interrupted") for header in unfinished])


def forward_batch(spool: Spool, database: Database) -> bool:
    """False when there was nothing to forward."""
    with spool.oldest() as batch:
        if batch:
            store(database, spool.headers, batch)
    return bool(batch)


def recover(data_dir: Path, database: Database) -> None:
    """Deliver what a gateway that is no longer running left for this database."""
    if not (data_dir / SPOOL_FILE).exists():
        return
    with suppress(Timeout, OSError, TankscadaError), spool_lock(data_dir).acquire(blocking=False):
        spool = Spool(data_dir / SPOOL_FILE, database.name, float("inf"))
        try:
            if spool.destinations == {database.name}:
                end_unfinished_runs(spool)
                while forward_batch(spool, database):
                    pass
        finally:
            spool.close()
