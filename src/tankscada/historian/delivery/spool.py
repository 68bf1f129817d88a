"""Records on their way to the database: on disk, or in memory while the disk takes nothing."""

import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from tankscada.core.locks import locked
from tankscada.historian.databases.sqlite_file import discard_log, open_to_read, set_aside
from tankscada.historian.delivery.spool_file import Numbered, SpoolFile, is_damage
from tankscada.historian.records import Header, Record, ending

SPOOL_FILE = "spool.db"
MOST_IN_MEMORY = 64 * 2**20
BATCH = 4 * 2**20  # bytes to a transaction


class Spool:
    """One thread may `add` while another delivers. Neither raises, whatever befalls the file.

    The first `add` takes the file over, and ends the runs that were left in it. One that is
    damaged is set aside, and `report` is told.
    """

    def __init__(
        self, data_dir: Path, destination: str, limit: float, report: Callable[[str], None]
    ) -> None:
        self._path, self._destination = data_dir / SPOOL_FILE, destination
        self._limit, self._report = limit, report
        self._lock = threading.Lock()
        self._ownership = ExitStack()  # holds the lock that keeps other programs off the file
        self._file: SpoolFile | None = None
        self._openings = 0  # of the file; each one numbers the records anew
        self._off_the_disk = False
        self.headers: dict[str, Header] = {}
        self.destinations: dict[str, str] = {}  # of each run
        self.samples = 0
        self.problem = ""
        self._own_runs: set[str] = set()
        self._unsaved_headers: set[str] = set()
        self._unsaved: list[Numbered] = []
        self._size = self._last_number = self._delivered = 0

    @property
    def long(self) -> bool:
        """Whether a whole batch is waiting."""
        return self._size >= BATCH

    @property
    def crowded(self) -> bool:
        return self._size >= self._limit / 2 or bool(self.problem)

    @property
    def only_in_memory(self) -> list[Record]:
        return [record for _, record in self._unsaved]

    def add(self, items: Sequence[Header | Record]) -> None:
        """Past the limit, new samples are dropped. Events have a tenth more room."""
        with self._lock:
            full = False
            in_memory = self._unsaved_size()
            for item in items:
                if isinstance(item, Header):
                    self.headers[item.key], self.destinations[item.key] = item, self._destination
                    self._own_runs.add(item.key)
                    self._unsaved_headers.add(item.key)
                    continue
                used = max(self._size / self._limit, in_memory / MOST_IN_MEMORY)
                if used >= 1:
                    full, events = True, item.events if used < 1.1 else ()
                    item = replace(item, values=None, qualities=None, events=events)
                if item.samples or item.events or item.ending:
                    self._hold(item)
                    in_memory += item.size
            problem = self.problem if self._off_the_disk else self._try_to_save()
            self.problem = "The spool is full: samples are being lost" if full else problem

    @contextmanager
    def oldest(self) -> Iterator[list[Record]]:
        """A batch, which leaves the spool only if the block completes."""
        with self._lock:
            try:
                batch = self._batch()
            except sqlite3.Error as error:
                self._let_go(error)
                batch = []
            opening = self._openings
        yield [record for _, record in batch]
        with self._lock:
            if batch and opening == self._openings:  # else it is offered again, and ignored
                self._remove(batch)

    @contextmanager
    def off_the_disk(self) -> Iterator[None]:
        """Records wait in memory, and leave what room the disk has to others."""
        self._off_the_disk = True
        try:
            yield
        finally:
            self._off_the_disk = False

    def close(self) -> None:
        with self._lock:
            self._close_file()
            self._ownership.close()

    def _hold(self, record: Record) -> None:
        self._last_number += 1
        self._unsaved.append((self._last_number, record))
        self._count(record, 1)

    def _count(self, record: Record, sign: int) -> None:
        self._size += sign * record.size
        self.samples += sign * record.samples

    def _try_to_save(self) -> str:
        """Returns what is wrong, or ""."""
        try:
            try:
                self._save()
            except sqlite3.Error as error:
                if not is_damage(error):
                    raise
                self._let_go(error)
                self._save()
        except BlockingIOError:
            return f"Another program is delivering {self._path}; samples wait in memory"
        except (sqlite3.Error, OSError) as error:
            return f"The spool cannot be written to {self._path}: {error}"
        return ""

    def _save(self) -> None:
        if self._file and self._file.moved:
            self._put_back(self._file)
        file = self._file or self._open()
        headers = [(self.headers[key], self.destinations[key]) for key in self._unsaved_headers]
        file.append(headers, self._unsaved)
        self._unsaved_headers, self._unsaved = set(), []

    def _open(self) -> SpoolFile:
        self._ownership.close()
        self._ownership.enter_context(locked(self._path.with_suffix(".lock")))
        self._file = file = SpoolFile(self._path)
        try:
            stored, ended, totals = file.headers(), file.ended_runs(), file.totals()
        except sqlite3.Error:
            self._close_file()
            raise
        self._size, self.samples, self._last_number = totals
        for header, destination in stored:
            self.headers[header.key], self.destinations[header.key] = header, destination
        self._unsaved_headers = self.headers.keys() - {header.key for header, _ in stored}
        waiting = self.only_in_memory
        over = self.headers.keys() - self._own_runs - ended - {record.run for record in waiting}
        self._unsaved, self._delivered, self._openings = [], 0, self._openings + 1
        for record in (*(ending(self.headers[key], "interrupted") for key in over), *waiting):
            self._hold(record)
        return file

    def _close_file(self) -> None:
        if self._file:
            self._file.close()
            self._file = None

    def _let_go(self, error: sqlite3.Error) -> None:
        """The next `add` opens the file again. A damaged one makes way for what is left of it."""
        self._close_file()
        if not is_damage(error):
            return
        with suppress(OSError, sqlite3.Error):
            kept = set_aside(self._path, "damaged")
            self._report(
                f"{self._path} cannot be read ({error}), so samples may be lost. "
                f"What can be read of it is used, and it is kept as {kept.name}"
            )
            with closing(SpoolFile(self._path)) as fresh, closing(open_to_read(kept)) as damaged:
                fresh.salvage(damaged)

    def _put_back(self, gone: SpoolFile) -> None:
        self._report(f"{self._path} was deleted or replaced while in use; it has been put back")
        discard_log(self._path)
        set_aside(self._path, "replaced")
        with closing(SpoolFile(self._path)) as fresh:
            fresh.salvage(gone.db)
        self._close_file()

    def _batch(self) -> list[Numbered]:
        if self._openings and not self._file and self._size > self._unsaved_size():
            return []  # older records are in a file that has yet to be opened again
        batch, size = [], 0
        on_disk = self._file.after(self._delivered) if self._file else ()
        for numbered in chain(on_disk, self._unsaved):
            batch.append(numbered)
            if (size := size + numbered[1].size) >= BATCH:
                break
        return batch

    def _unsaved_size(self) -> int:
        return sum(record.size for record in self.only_in_memory)

    def _remove(self, batch: list[Numbered]) -> None:
        self._delivered = last = batch[-1][0]
        self._unsaved = [(number, record) for number, record in self._unsaved if number > last]
        ended = {record.run for _, record in batch if record.ending}
        for _, record in batch:
            self._count(record, -1)
        for key in ended:
            self.headers.pop(key, None)
            self.destinations.pop(key, None)
        self._unsaved_headers -= ended
        self._own_runs -= ended
        if self._file:
            # Whatever a failure leaves here is offered again, and the database ignores it.
            with suppress(sqlite3.Error):
                self._file.strike(last, ended)
