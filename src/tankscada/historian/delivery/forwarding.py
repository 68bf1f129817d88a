"""From the spool to the database. A record that it will never take is set aside in a file."""

import json
import logging
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path, PureWindowsPath

from tankscada.core.errors import TankscadaError
from tankscada.core.files import make_file
from tankscada.historian.database import Database
from tankscada.historian.databases.errors import RefusedError
from tankscada.historian.databases.sqlite_file import OWN_NAME
from tankscada.historian.delivery.spool import SPOOL_FILE, Spool
from tankscada.historian.naming import Origin
from tankscada.historian.records import Record
from tankscada.historian.store import store

log = logging.getLogger(__name__)

REFUSED_FILE = "refused.jsonl"
MOST_REFUSED = 64 * 2**20  # bytes
_REFUSALS = (RefusedError, ValueError, TypeError, LookupError, OverflowError)


class Forwarder:
    def __init__(
        self, data_dir: Path, spool: Spool, database: Database, report: Callable[[str], None]
    ) -> None:
        self._data_dir, self._spool = data_dir, spool
        self._database, self._report = database, report

    @cached_property
    def origin(self) -> Origin | None:
        """None if the database is the folder's own, which no other gateway writes to."""
        return None if self._database.is_own else Origin.of(self._data_dir)

    def forward_batch(self) -> bool:
        """False when there was nothing to forward."""
        with self._spool.oldest() as batch:
            if batch:
                self._database.prepare()
                self._deliver(batch)
        return bool(batch)

    def _deliver(self, records: Sequence[Record]) -> None:
        """What is refused is offered again in halves, until the cause is alone."""
        try:
            for gap in store(self._database, dict(self._spool.headers), records, self.origin):
                self._report(gap)
        except _REFUSALS as error:
            if len(parts := records if len(records) > 1 else _parts(records[0])) > 1:
                self._deliver(parts[: len(parts) // 2])
                self._deliver(parts[len(parts) // 2 :])
            else:
                self._set_aside(records[0], error)

    def _set_aside(self, record: Record, error: Exception) -> None:
        path, where = self._data_dir / REFUSED_FILE, "it could not be kept"
        line = json.dumps({"reason": str(error), **asdict(record)}, default=lambda a: a.tolist())
        with suppress(OSError):
            make_file(path)
            if path.stat().st_size < MOST_REFUSED:
                with path.open("a", encoding="ascii") as file:
                    print(line, file=file)
                where = f"it is kept in {path}"
        what = "A scan" if record.samples else "An event" if record.events else "The end of a run"
        self._report(f"{what} could not be stored ({error}); {where}")


def _parts(record: Record) -> list[Record]:
    """Its scan, each of its events, and its ending, apart."""
    bare = replace(record, values=None, qualities=None, events=(), ending="")
    parts = [replace(record, events=(), ending="")] if record.samples else []
    parts += [replace(bare, events=(event,)) for event in record.events]
    return [*parts, replace(bare, ending=record.ending)] if record.ending else parts


def recover(data_dir: Path, database: Database) -> None:
    """Deliver what a gateway that is no longer running left for this database."""
    if not (data_dir / SPOOL_FILE).exists():
        return
    with (
        suppress(TankscadaError),
        closing(Spool(data_dir, database.name, float("inf"), log.warning)) as spool,
    ):
        spool.add([])
        names = set(spool.destinations.values())
        if names and all(_is_for(database, name) for name in names):
            forwarder = Forwarder(data_dir, spool, database, log.warning)
            while forwarder.forward_batch():
                pass


def _is_for(database: Database, destination: str) -> bool:
    """A data folder may have been moved or copied since, with its own database in it."""
    was_own = "://" not in destination and PureWindowsPath(destination).name == OWN_NAME
    return destination == database.name or (was_own and database.is_own)
