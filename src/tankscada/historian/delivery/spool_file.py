"""The file `spool.db`: headers and numbered records, in SQLite."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from tankscada.core.files import identity_of, make_file
from tankscada.historian.records import Header, Record

FORMAT = 1
Numbered = tuple[int, Record]
_SCHEMA = f"""
    PRAGMA auto_vacuum = FULL;
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS headers (key TEXT PRIMARY KEY, destination TEXT, header TEXT);
    CREATE TABLE IF NOT EXISTS records (
        id INTEGER PRIMARY KEY, size INTEGER, samples INTEGER, run TEXT, sequence INTEGER,
        stamp INTEGER, elapsed REAL, ending TEXT, events TEXT, data BLOB);
    PRAGMA user_version = {FORMAT};
"""
_AFTER = "SELECT * FROM records WHERE id > ? ORDER BY id"
_GARBLED = (ValueError, TypeError)
_MOST_TRIES_PAST_DAMAGE = 200


class SpoolFile:
    """Every call can raise sqlite3.Error. See `is_damage`."""

    def __init__(self, path: Path) -> None:
        make_file(path)
        self._path, self._identity = path, identity_of(path)
        self.db = sqlite3.connect(path, check_same_thread=False)
        try:
            found = self.db.execute("PRAGMA user_version").fetchone()[0]
            if found > FORMAT:
                raise sqlite3.DatabaseError("a newer tankscada wrote it")
            if found < FORMAT:
                self.db.executescript(_SCHEMA)
            self.db.execute("PRAGMA journal_size_limit = 8388608")
        except sqlite3.Error:
            self.db.close()
            raise

    @property
    def moved(self) -> bool:
        return identity_of(self._path) != self._identity

    def headers(self) -> list[tuple[Header, str]]:
        """Each with the name of the database that it was meant for."""
        return [_parsed(_header, row) for row in self.db.execute("SELECT * FROM headers")]

    def totals(self) -> tuple[int, int, int]:
        """Bytes, samples, and the last record's number."""
        query = "SELECT total(size), total(samples), max(id) FROM records"
        size, samples, last = (int(n or 0) for n in self.db.execute(query).fetchone())
        return size, samples, last

    def ended_runs(self) -> set[str]:
        return {run for (run,) in self.db.execute("SELECT run FROM records WHERE ending != ''")}

    def after(self, number: int) -> Iterator[Numbered]:
        return (_parsed(_record, row) for row in self.db.execute(_AFTER, [number]))

    def append(self, headers: Iterable[tuple[Header, str]], records: Iterable[Numbered]) -> None:
        with self.db:
            self.db.executemany(
                "INSERT OR REPLACE INTO headers VALUES (?, ?, ?)",
                ((header.key, destination, _as_json(header)) for header, destination in headers),
            )
            rows = (_row(*numbered) for numbered in records)
            self.db.executemany(f"INSERT INTO records VALUES ({', '.join('?' * 10)})", rows)

    def strike(self, last: int, ended_runs: Iterable[str]) -> None:
        with self.db:
            self.db.execute("DELETE FROM records WHERE id <= ?", [last])
            self.db.executemany("DELETE FROM headers WHERE key = ?", ([k] for k in ended_runs))

    def salvage(self, damaged: sqlite3.Connection) -> None:
        """Take in whatever can still be read from another spool."""
        headers = []
        with suppress(sqlite3.Error):
            damaged.execute("PRAGMA writable_schema = ON")  # else a short file is refused whole
            for row in damaged.execute("SELECT * FROM headers"):
                with suppress(*_GARBLED):
                    headers.append(_header(row))
        self.append(headers, _readable_records(damaged))

    def close(self) -> None:
        self.db.close()


def is_damage(error: Exception) -> bool:
    """As opposed to a disk that is full, a file that is locked, or a lack of rights."""
    if isinstance(error, sqlite3.OperationalError):
        return getattr(error, "sqlite_errorname", "SQLITE_ERROR") == "SQLITE_ERROR"
    return isinstance(error, sqlite3.DatabaseError)


def _readable_records(damaged: sqlite3.Connection) -> Iterator[Numbered]:
    reached, misses = 0, 0
    while misses < _MOST_TRIES_PAST_DAMAGE:
        try:
            for row in damaged.execute(_AFTER, [reached]):
                if row[0] > reached:
                    reached, misses = row[0], 0
                    with suppress(*_GARBLED):
                        yield _record(row)
            return
        except sqlite3.Error:
            misses += 1
            reached += int(1.1**misses)


def _parsed(parse: Any, row: Any) -> Any:
    try:
        return parse(row)
    except _GARBLED as error:
        raise sqlite3.DatabaseError(f"a record is garbled: {error}") from None


def _as_json(header: Header) -> str:
    return json.dumps(asdict(replace(header, tags=[])) | {"tags": header.tags})


def _header(row: Any) -> tuple[Header, str]:
    _, destination, header = row
    return Header(**json.loads(header)), destination


def _row(number: int, record: Record) -> tuple[object, ...]:
    data = b""
    if record.values is not None and record.qualities is not None:
        data = record.values.astype("<f8").tobytes() + record.qualities.tobytes()
    where = (record.run, record.sequence, record.stamp, record.elapsed, record.ending)
    return number, record.size, record.samples, *where, json.dumps(record.events), data


def _record(row: Any) -> Numbered:
    number, _, count, run, sequence, stamp, elapsed, ending, events, data = row
    values = np.frombuffer(data, "<f8", count) if count else None
    qualities = np.frombuffer(data, np.uint8, count, 8 * count) if count else None
    stored = tuple(json.loads(events))
    return number, Record(run, sequence, stamp, elapsed, values, qualities, stored, ending)
