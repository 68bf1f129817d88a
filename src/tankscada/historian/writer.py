"""Takes frames from a scan. A gateway's go through the spool; a simulation's go straight in."""

import asyncio
import logging
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue

from tankscada.config.plant import Plant
from tankscada.core.frames import Frame
from tankscada.core.stamps import to_stamp
from tankscada.historian.database import Database
from tankscada.historian.databases.errors import DatabaseError
from tankscada.historian.delivery.sender import Sender
from tankscada.historian.delivery.spool import BATCH, MOST_IN_MEMORY, Spool
from tankscada.historian.housekeeping import deletion
from tankscada.historian.provenance import Provenance
from tankscada.historian.queries import History
from tankscada.historian.records import Header, Record, RunKind, ending, tag_rows
from tankscada.historian.store import store

log = logging.getLogger(__name__)

LONGEST_WAIT_FOR_DISK = 2.0
LONGEST_GOODBYE = 5.0
MISHAP_LASTS = 60.0
NOBODY = " "  # no gateway's name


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


def record_simulation(history: History, plant: Plant, frames: Iterable[Frame]) -> list[int]:
    """Store the frames and return their runs' ids, in order. A failure leaves nothing behind."""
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
                deletion.delete_run(history.database, run_id)
        raise
    return history.run_ids(headers)


class Historian:
    """A gateway's recorder. Two threads do all of its I/O, so no disk or database can delay it.

    One writes the spool, and the other is the `Sender`.
    """

    def __init__(self, data_dir: Path, db_url: str | None, plant: Plant) -> None:
        database = Database(data_dir, db_url, for_gateway=True)
        # Until a shared database has said which name is this gateway's, it shows nobody's history.
        gateway = plant.gateway.name if database.is_own else NOBODY
        self.history = History(database, gateway, Provenance.of(plant.name, plant.document))
        self._runs = _Runs(plant, RunKind.LIVE)
        self._inbox: SimpleQueue[Frame | Future[None] | None] = SimpleQueue()
        self._overflowing = False
        self._mishap, self._mishap_until = "", 0.0
        self._logged: deque[str] = deque(maxlen=10)
        limit = plant.historian.spool_megabytes * 2**20
        self._spool = Spool(data_dir, database.name, limit, self._report)
        self._sender = Sender(data_dir, plant, self._spool, self.history, self._report)
        self._spool_opened = threading.Event()
        self._spooling = threading.Thread(target=self._spool_for_ever, name="spool", daemon=True)
        self._sending = threading.Thread(target=self._send, name="historian", daemon=True)

    def start(self) -> None:
        """Returns at once."""
        self._spooling.start()
        self._sending.start()

    async def settle(self) -> None:
        """Give the database a moment to be opened, for clients that ask as soon as they can."""
        await asyncio.to_thread(self._sender.settled.wait, LONGEST_WAIT_FOR_DISK)

    @property
    def backlog(self) -> int:
        return self._spool.samples

    @property
    def database_problem(self) -> str:
        return self._sender.problem

    @property
    def disk_problem(self) -> str:
        if self._overflowing:
            return "The disk is too slow: samples are being lost"
        return self._spool.problem or (
            self._mishap if time.monotonic() < self._mishap_until else ""
        )

    def record(self, frame: Frame) -> None:
        self._overflowing = self._inbox.qsize() * frame.values.nbytes > MOST_IN_MEMORY
        if frame.events or not self._overflowing:
            self._inbox.put(frame)

    async def secure(self) -> None:
        await asyncio.wait([asyncio.wrap_future(self._spooled())], timeout=LONGEST_WAIT_FOR_DISK)

    def flush(self) -> None:
        """Wait until the database has all that was recorded. Raises if it will not take it."""
        self._spooled().result()
        self._sender.forward(everything=True)

    def close(self) -> None:
        """What the database does not take in time stays in the spool, for the next start."""
        database = self.history.database
        self._inbox.put(None)
        self._spooling.join(LONGEST_GOODBYE)
        self._sender.closing.set()
        self._sending.join(LONGEST_WAIT_FOR_DISK if database.upgrading else LONGEST_GOODBYE)
        database.connector.abandoned = True  # clients' queries end too
        self._sending.join(1.0)
        if lost := [each for each in self._spool.only_in_memory if each.samples or each.events]:
            scans, events = sum(bool(r.samples) for r in lost), sum(len(r.events) for r in lost)
            log.error("%d scans and %d events are lost. %s", scans, events, self._spool.problem)

    def _report(self, mishap: str) -> None:
        """For what is over as soon as it has happened. The alarm stands for a while."""
        standing = time.monotonic() < self._mishap_until
        if not standing or mishap not in self._logged:
            log.error("%s", mishap)
            self._logged.append(mishap)
        if not standing:  # the first is likely the cause of the others
            self._mishap = mishap
        self._mishap_until = time.monotonic() + MISHAP_LASTS

    def _spooled(self) -> Future[None]:
        done: Future[None] = Future()
        self._inbox.put(done)
        return done

    def _spool_for_ever(self) -> None:
        self._add([], closing=False)
        self._spool_opened.set()
        closing = False
        while not closing:
            arrived = [self._inbox.get()]
            with suppress(Empty):
                while len(arrived) < 100:
                    arrived.append(self._inbox.get_nowait())
            closing = any(each is None for each in arrived)
            if (frames := [each for each in arrived if isinstance(each, Frame)]) or closing:
                self._add(frames, closing)
            for each in arrived:
                if isinstance(each, Future):
                    each.set_result(None)

    def _add(self, frames: list[Frame], closing: bool) -> None:
        try:
            items = [item for frame in frames for item in self._runs.items(frame)]
            self._spool.add([*items, *(self._runs.end() if closing else ())])
        except Exception as error:  # this thread must outlive any fault
            self._report(f"Samples could not be put in the spool: {error!r}")

    def _send(self) -> None:
        self._spool_opened.wait()
        self._sender.run()
        self._sender.close()
        self._spool.close()
