"""Takes frames from a scan. A gateway's go through the spool; a simulation's go straight in."""

import asyncio
import logging
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from queue import Empty, SimpleQueue

from tankscada.config.plant import Plant
from tankscada.core.frames import Frame
from tankscada.core.stamps import to_stamp
from tankscada.historian import forwarding, upkeep
from tankscada.historian.database import Database, DatabaseError
from tankscada.historian.queries import History
from tankscada.historian.records import Header, Record, RunKind, tag_rows
from tankscada.historian.spool import BATCH, MOST_IN_MEMORY, Spool
from tankscada.historian.store import ending, store

log = logging.getLogger(__name__)

FORWARD_EVERY = 0.25
RETRY_AFTER = 1.0
SLOW_AFTER = 15.0  # s behind, before a database that does answer raises the alarm
PRUNE_EVERY = 600.0
LONGEST_WAIT_FOR_DISK = 2.0
LONGEST_GOODBYE = 10.0


class _Runs:
    """Turns frames into records, with a header before each run and an ending after it."""

    def __init__(self, plant: Plant, kind: RunKind) -> None:
        self._plant, self._kind, self._plant_file = plant, kind, plant.to_toml()
        self._open: tuple[Header, Frame] | None = None

    def items(self, frame: Frame) -> Iterator[Header | Record]:
        if self._open and self._open[1].run is frame.run:
            header = self._open[0]
        else:
            yield from self.end()
            plant, run = self._plant, frame.run
            names = (plant.gateway.name, run.name, plant.name, self._kind.value, self._plant_file)
            header = Header(run.key.hex, *names, to_stamp(run.started), tag_rows(frame.tags))
            yield header
        self._open = header, frame
        yield Record.of(frame)

    def end(self) -> Iterator[Record]:
        if self._open:
            yield ending(self._open[0], "ended", self._open[1].time)
            self._open = None


def record_simulation(history: History, plant: Plant, frames: Iterable[Frame]) -> int:
    """Store the frames and return the first run's id. A failure leaves nothing behind."""
    runs, headers = _Runs(plant, RunKind.SIMULATED), dict[str, Header]()
    batch: list[Record] = []
    try:
        for frame in frames:
            for item in runs.items(frame):
                if isinstance(item, Header):
                    headers[item.key] = item
                else:
                    batch.append(item)
            if len(batch) * batch[-1].size >= BATCH:
                store(history.database, headers, batch)
                batch = []
        store(history.database, headers, [*batch, *runs.end()])
    except BaseException:
        with suppress(DatabaseError):
            for run_id in history.run_ids(headers):
                upkeep.delete_run(history.database, run_id)
        raise
    return history.run_ids(headers)[0]


class Historian:
    """A gateway's recorder. One thread writes the spool, so a slow database cannot delay it."""

    def __init__(self, data_dir: Path, db_url: str | None, plant: Plant) -> None:
        self.history = History(Database(data_dir, db_url), plant.gateway.name)
        self._data_dir, self._plant = data_dir, plant
        self._runs = _Runs(plant, RunKind.LIVE)
        self._inbox: SimpleQueue[Frame | Future[None] | None] = SimpleQueue()
        self._lock = forwarding.spool_lock(data_dir)
        self._closing = threading.Event()
        self._forwarding = threading.Lock()
        self._failure = ""
        self._caught_up = time.monotonic()
        self._overflowing = False

    def start(self) -> None:
        self._lock.acquire()
        limit = self._plant.historian.spool_megabytes * 2**20
        path = self._data_dir / forwarding.SPOOL_FILE
        self._spool = Spool(path, self.history.database.name, limit)
        forwarding.end_unfinished_runs(self._spool)
        try:
            with self.history.database.reading():
                pass
        except DatabaseError as error:
            self._fail(error)
        self._spooler = threading.Thread(target=self._spool_for_ever, name="spool", daemon=True)
        self._sender = threading.Thread(target=self._send_for_ever, name="historian", daemon=True)
        self._spooler.start()
        self._sender.start()

    @property
    def backlog(self) -> int:
        return self._spool.samples

    @property
    def database_problem(self) -> str:
        slow = time.monotonic() - self._caught_up > SLOW_AFTER
        return self._failure or ("The database is behind; samples wait in the spool" * slow)

    @property
    def disk_problem(self) -> str:
        return "The disk is too slow: samples are being lost" * self._overflowing or (
            self._spool.problem
        )

    def record(self, frame: Frame) -> None:
        self._overflowing = self._inbox.qsize() * frame.values.nbytes > MOST_IN_MEMORY
        if frame.events or not self._overflowing:
            self._inbox.put(frame)

    async def secure(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(LONGEST_WAIT_FOR_DISK):
                await asyncio.shield(asyncio.wrap_future(self._spooled()))

    def flush(self) -> None:
        """Wait until the database has all that was recorded. Raises if it will not take it."""
        self._spooled().result()
        self._forward(everything=True)

    def close(self) -> None:
        """What the database does not take in time stays in the spool, for the next start."""
        self._inbox.put(None)
        self._spooler.join(LONGEST_GOODBYE)
        self._closing.set()
        self._sender.join(LONGEST_GOODBYE)
        if not self._sender.is_alive():
            self._spool.close()
            self.history.close()
            self._lock.release()

    def _spooled(self) -> Future[None]:
        done: Future[None] = Future()
        self._inbox.put(done)
        return done

    def _spool_for_ever(self) -> None:
        while True:
            arrived = [self._inbox.get()]
            with suppress(Empty):
                while len(arrived) < 100:
                    arrived.append(self._inbox.get_nowait())
            frames = [each for each in arrived if isinstance(each, Frame)]
            items = [item for frame in frames for item in self._runs.items(frame)]
            closing = any(each is None for each in arrived)
            if items or closing:
                self._spool.add([*items, *(self._runs.end() if closing else ())])
            for each in arrived:
                if isinstance(each, Future):
                    each.set_result(None)
            if closing:
                return

    def _send_for_ever(self) -> None:
        closing, prune_at = False, time.monotonic()
        while not closing:
            closing = self._closing.wait(RETRY_AFTER if self._failure else FORWARD_EVERY)
            try:
                self._forward(everything=closing)
                if not closing and time.monotonic() >= prune_at and not self._prune():
                    prune_at = time.monotonic() + PRUNE_EVERY
            except Exception as error:  # this thread must outlive any fault
                self._fail(error)

    def _forward(self, *, everything: bool) -> None:
        """A short remainder can wait, so that small transactions do not follow each other."""
        with self._forwarding:
            while forwarding.forward_batch(self._spool, self.history.database):
                self._failure = ""
                if not everything and not self._spool.long:
                    break
            self._caught_up = time.monotonic()

    def _prune(self) -> bool:
        """One step. True if there is more to delete."""
        if not (retention := self._plant.historian.retention):
            return False
        before = datetime.now(UTC) - timedelta(seconds=retention)
        return upkeep.prune_step(self.history.database, self._plant.gateway.name, before)

    def _fail(self, error: Exception) -> None:
        if not self._failure:
            log.warning("The database takes no samples, so they wait in the spool: %s", error)
        self._failure = f"Samples wait in the spool: {error}"
