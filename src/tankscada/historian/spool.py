"""Records on their way to the database: on disk, or in memory while the disk takes nothing."""

import json
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from tankscada.core.errors import TankscadaError
from tankscada.historian.records import Header, Record

FORMAT = 1
MOST_IN_MEMORY = 64 * 2**20
BATCH = 4 * 2**20  # bytes to a transaction
_SCHEMA = f"""
    PRAGMA auto_vacuum = FULL;
    PRAGMA journal_mode = WAL;
    PRAGMA journal_size_limit = 8388608;
    CREATE TABLE IF NOT EXISTS headers (key TEXT PRIMARY KEY, destination TEXT, header TEXT);
    CREATE TABLE IF NOT EXISTS records (
        id INTEGER PRIMARY KEY, size INTEGER, samples INTEGER, run TEXT, sequence INTEGER,
        stamp INTEGER, elapsed REAL, ending TEXT, events TEXT, data BLOB);
    PRAGMA user_version = {FORMAT};
"""


class Spool:
    """One thread may `add` while another delivers. Neither call raises for a failing disk."""

    def __init__(self, path: Path, destination: str, limit: float) -> None:
        self._path, self._destination, self._limit = path, destination, limit
        self._lock = threading.Lock()
        self._db: sqlite3.Connection | None = None
        self.headers: dict[str, Header] = {}
        self.destinations: set[str] = set()  # of what was found on disk
        self.samples = 0
        self.problem = ""
        self._unsaved_headers: list[Header] = []
        self._unsaved: list[tuple[int, Record]] = []
        self._size = self._last_id = self._delivered = 0
        self._load()

    def _load(self) -> None:
        if not self._path.exists():
            return
        try:
            db = self._open()
            for key, destination, header in db.execute("SELECT * FROM headers"):
                self.headers[key] = Header(**json.loads(header))
                self.destinations.add(destination)
            totals = db.execute("SELECT total(size), total(samples), max(id) FROM records")
            self._size, self.samples, self._last_id = (int(n or 0) for n in totals.fetchone())
        except sqlite3.Error as error:
            self.close()
            raise TankscadaError(
                f"{self._path}: cannot be read ({error}). Move it away to start without it."
            ) from None

    def _open(self) -> sqlite3.Connection:
        if self._db is None:
            db = sqlite3.connect(self._path, check_same_thread=False)
            try:
                found = db.execute("PRAGMA user_version").fetchone()[0]
                if found > FORMAT:
                    raise sqlite3.DatabaseError("a newer tankscada wrote it")
                if found < FORMAT:
                    db.executescript(_SCHEMA)
            except sqlite3.Error:
                db.close()
                raise
            self._db = db
        return self._db

    def add(self, items: Sequence[Header | Record]) -> None:
        """Past the limit, new samples are dropped. Events have a tenth more room."""
        with self._lock:
            full = False
            in_memory = sum(record.size for _, record in self._unsaved)
            for item in items:
                if isinstance(item, Header):
                    self.headers[item.key] = item
                    self._unsaved_headers.append(item)
                    continue
                used = max(self._size / self._limit, in_memory / MOST_IN_MEMORY)
                if used >= 1:
                    full, events = True, item.events if used < 1.1 else ()
                    item = replace(item, values=None, qualities=None, events=events)
                if item.samples or item.events or item.ending:
                    self._last_id += 1
                    self._unsaved.append((self._last_id, item))
                    self._count(item, 1)
                    in_memory += item.size
            try:
                self._save()
                self.problem = "The spool is full: samples are being lost" if full else ""
            except sqlite3.Error as error:
                self.problem = f"The spool cannot be written to {self._path}: {error}"

    @property
    def long(self) -> bool:
        """Whether a whole batch is waiting."""
        return self._size >= BATCH

    def _count(self, record: Record, sign: int) -> None:
        self._size += sign * record.size
        self.samples += sign * record.samples

    def _save(self) -> None:
        with self._open() as db:
            db.executemany(
                "INSERT OR REPLACE INTO headers VALUES (?, ?, ?)",
                ((h.key, self._destination, _as_json(h)) for h in self._unsaved_headers),
            )
            rows = (_row(*numbered) for numbered in self._unsaved)
            db.executemany(f"INSERT INTO records VALUES ({', '.join('?' * 10)})", rows)
        self._unsaved_headers, self._unsaved = [], []

    @contextmanager
    def oldest(self) -> Iterator[list[Record]]:
        """A batch, which leaves the spool only if the block completes."""
        batch: list[Record] = []
        with self._lock:
            size = 0
            for last, record in self._waiting():  # noqa: B007 (used below)
                batch.append(record)
                if (size := size + record.size) >= BATCH:
                    break
        yield batch
        if batch:
            self._remove(batch, last)

    def _waiting(self) -> Iterator[tuple[int, Record]]:
        if self._db:
            query = "SELECT * FROM records WHERE id > ? ORDER BY id"
            yield from map(_record, self._db.execute(query, [self._delivered]))
        yield from self._unsaved

    def _remove(self, batch: list[Record], last: int) -> None:
        ended = {record.run for record in batch if record.ending}
        with self._lock:
            self._delivered = last
            self._unsaved = [(i, record) for i, record in self._unsaved if i > last]
            self._unsaved_headers = [h for h in self._unsaved_headers if h.key not in ended]
            for record in batch:
                self._count(record, -1)
            for key in ended:
                del self.headers[key]
            # Whatever a failure leaves here is offered again, and the database ignores it.
            with suppress(sqlite3.Error), self._open() as db:
                db.execute("DELETE FROM records WHERE id <= ?", [last])
                db.executemany("DELETE FROM headers WHERE key = ?", ([key] for key in ended))

    def unfinished(self) -> list[Header]:
        """The runs whose end the spool does not hold."""
        with self._lock:
            query = "SELECT run FROM records WHERE ending != ''"
            ended = {run for (run,) in self._db.execute(query)} if self._db else set()
            return [header for key, header in self.headers.items() if key not in ended]

    def close(self) -> None:
        with self._lock:
            if self._db:
                self._db.close()
                self._db = None


def _as_json(header: Header) -> str:
    return json.dumps(asdict(replace(header, tags=[])) | {"tags": header.tags})


def _row(number: int, record: Record) -> tuple[object, ...]:
    data = b""
    if record.values is not None and record.qualities is not None:
        data = record.values.astype("<f8").tobytes() + record.qualities.tobytes()
    where = (record.run, record.sequence, record.stamp, record.elapsed, record.ending)
    return number, record.size, record.samples, *where, json.dumps(record.events), data


def _record(row: Any) -> tuple[int, Record]:
    number, _, count, run, sequence, stamp, elapsed, ending, events, data = row
    values = np.frombuffer(data, "<f8", count) if count else None
    qualities = np.frombuffer(data, np.uint8, offset=8 * count) if count else None
    stored = tuple(json.loads(events))
    return number, Record(run, sequence, stamp, elapsed, values, qualities, stored, ending)
