"""A gateway's one writer to the database: it upgrades it, empties the spool, and prunes."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from tankscada.config.plant import Plant
from tankscada.core.stamps import to_stamp
from tankscada.historian import naming, sizes
from tankscada.historian.delivery.file_watch import FileWatch
from tankscada.historian.delivery.forwarding import Forwarder
from tankscada.historian.delivery.spool import Spool
from tankscada.historian.housekeeping import retention, space
from tankscada.historian.queries import History

log = logging.getLogger(__name__)

FORWARD_EVERY = 0.25
RETRY_AFTER = 1.0
SLOW_AFTER = 15.0  # s behind, before a database that does answer raises the alarm
PRUNE_EVERY, PRUNE_AFTER_FAILURE = 600.0, 5.0


class Sender:
    """`run` has a thread of its own. `report` is told of mishaps that it has dealt with."""

    def __init__(
        self,
        data_dir: Path,
        plant: Plant,
        spool: Spool,
        history: History,
        report: Callable[[str], None],
    ) -> None:
        self._plant, self._spool, self._history, self._report = plant, spool, history, report
        self._database = database = history.database
        self._forwarder = Forwarder(data_dir, spool, database, report)
        self._watch = FileWatch(database, database.file) if database.file else None
        self._writing = threading.Lock()
        self.closing = threading.Event()
        self.settled = threading.Event()  # the database has had its first chance
        self._named = self._held = False
        self._failure = self._pruning_failure = ""
        self._caught_up = time.monotonic()
        self._pruned = float("-inf")
        self._pruning: Iterator[None] | None = None

    @property
    def problem(self) -> str:
        if self._failure:
            return f"Samples wait in the spool: {self._failure}"
        if self._held:
            return (
                f"Samples wait in the spool: a program has left a read transaction open on "
                f"{self._database.name}, so its log cannot be emptied. Close that program"
            )
        if time.monotonic() - self._caught_up > SLOW_AFTER:
            state = "being upgraded" if self._database.upgrading else "behind"
            return f"The database is {state}; samples wait in the spool"
        return self._pruning_failure and f"Old history cannot be deleted: {self._pruning_failure}"

    def run(self) -> None:
        """Until `closing` is set, and once more. It outlives any fault."""
        while not self.closing.is_set():
            self._failure = self._attempt(self._failure, self.forward)
            self.settled.set()
            if self._pruning or self._pruning_is_due():
                self._pruning_failure = self._attempt(self._pruning_failure, self._prune)
            self.closing.wait(RETRY_AFTER if self._failure else FORWARD_EVERY)
        self._attempt(self._failure, partial(self.forward, everything=True))

    def forward(self, *, everything: bool = False) -> None:
        """A short remainder can wait, so that small transactions do not follow each other."""
        with self._writing:
            self._connect()
            while everything or not self._waits_for_a_reader():
                if not self._forwarder.forward_batch():
                    break
                self._failure = ""
                self._connect()
                if not everything and not self._spool.long:
                    break
            self._caught_up = time.monotonic()

    def close(self) -> None:
        if self._watch:
            self._watch.close()
        self._database.close()

    def _attempt(self, earlier_failure: str, work: Callable[[], None]) -> str:
        try:
            work()
        except Exception as error:
            if (failure := str(error) or repr(error)) != earlier_failure:
                log.warning("The historian has to try again: %s", failure)
            self._named = False  # the database may come back as another
            return failure
        return ""

    def _connect(self) -> None:
        origin, database = self._forwarder.origin, self._database
        if self._watch and (news := self._watch.rescue()):
            self._report(news)
        database.connector.writer = origin.writer if origin else ""
        database.prepare()
        if self._watch:
            self._watch.open()
        if origin and not self._named:
            with database.reading() as connection:
                asked, now = self._plant.gateway.name, to_stamp(datetime.now(UTC))
                own_runs = list(self._spool.headers)
                self._history.gateway = naming.name_for(connection, origin, asked, own_runs, now)
                self._named = naming.has_claimed(connection, origin, asked)

    def _waits_for_a_reader(self) -> bool:
        """Samples take less room in the spool than in SQLite's log, while the spool has any."""
        self._held = bool(self._watch and self._watch.held_by_a_reader())
        return self._held and not self._spool.crowded

    def _pruning_is_due(self) -> bool:
        """It does not wait for forwarding to work: on a full disk, it is what makes it work."""
        failing = self._failure or self._pruning_failure or self._spool.problem
        pause = PRUNE_AFTER_FAILURE if failing else PRUNE_EVERY
        return not self._held and time.monotonic() - self._pruned >= pause

    def _prune(self) -> None:
        self._pruned = time.monotonic()
        with self._writing:
            steps, self._pruning = self._pruning or self._expired(), None
            if steps and space.nearly_full(self._database):
                with self._spool.off_the_disk(), space.spending_reserve(self._database):
                    self._take(steps, until=float("inf"))
            elif steps:
                self._take(steps, until=self._pruned + FORWARD_EVERY)
            if self._database.file and not self._failure:
                space.keep_reserve(self._database.file, sizes.bytes_to_delete_with(self._plant))

    def _expired(self) -> Iterator[None] | None:
        if not self._plant.historian.retention:
            return None
        self._connect()
        gateway, now = str(self._history.gateway), datetime.now(UTC)
        expired = retention.expired(self._database, gateway, self._plant, now)
        return retention.pruning(self._database, expired) if expired else None

    def _take(self, steps: Iterator[None], until: float) -> None:
        for _ in steps:
            if time.monotonic() > until or self.closing.is_set():
                self._pruning = steps
                return
