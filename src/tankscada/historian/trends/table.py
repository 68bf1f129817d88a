"""Some tags over a span of time, as the table that `tankscada export` writes for a run."""

from collections.abc import Iterator, Sequence

import numpy as np
import sqlalchemy as sa

from tankscada.core.errors import InputError
from tankscada.core.quality import BAD
from tankscada.core.stamps import to_time
from tankscada.core.tags import Tag
from tankscada.core.text import spreadsheet_safe
from tankscada.historian import schema
from tankscada.historian.queries import History
from tankscada.historian.samples import scans
from tankscada.historian.samples.block import Block
from tankscada.historian.samples.holders import holding
from tankscada.historian.tables.exporting import Chunk, cells, csv_text, header_of, iso_time

MOST_ROWS = 1_000_000  # a spreadsheet holds no more
ROWS_A_CHUNK = 5_000


class TrendTable:
    """A row a scan, run after run. A cell is empty where its run had no such tag."""

    def __init__(self, history: History, tags: Sequence[Tag], start: int, end: int) -> None:
        self._history, self._tags, self._start = history, tags, start
        scopes = {tag.name: history.scope(tag=tag.name) for tag in tags}
        self._positions: dict[int, dict[str, int]] = {}  # of the tags, by run
        with history.database.reading() as connection:
            held = [
                (run, name)
                for name, scope in scopes.items()
                for run in holding(connection, name, scope, start, end)
            ]
            for run, name in sorted(held, key=lambda each: each[0].first_stamp):
                self._positions.setdefault(run.id, {})[name] = run.position
            # Scans that come while it is being written are left out, so that it ends.
            self._end = min(end, max((run.last_stamp + 1 for run, _ in held), default=end))
            self.length = self._count(connection)
        if self.length > MOST_ROWS:
            raise InputError(
                f"this span has over {MOST_ROWS:,} scans; choose a shorter one, "
                "or export a whole run"
            )

    def as_text(self) -> Iterator[str]:
        header = header_of(self._tags)
        words = [*header, *(state for tag in self._tags for state in tag.states)]
        yield "" if "".join(words).isascii() else "\ufeff"  # for Excel
        yield csv_text([[spreadsheet_safe(title) for title in header]])
        for run in self._positions:
            yield from map(csv_text, self._chunks(run))

    def _count(self, connection: sa.Connection) -> int:
        """It stops just past the limit, so that a year is refused as quickly as a month."""
        listed = schema.scans.c
        inside = sa.select(listed.stamp).where(
            listed.run_id.in_(self._positions), listed.stamp.between(self._start, self._end - 1)
        )
        query = sa.select(sa.func.count()).select_from(inside.limit(MOST_ROWS + 1).subquery())
        return connection.scalar(query) or 0

    def _chunks(self, run: int) -> Iterator[Chunk]:
        # A state is stored as an index, and what that stands for may differ from run to run.
        stored, run_name = self._history.tags(run), self._history.run(run).name
        positions = sorted(self._positions[run].values())
        for block in self._blocks(run, positions):
            values = np.where(block.qualities >= BAD, np.nan, block.values).T.tolist()
            by_name = {
                stored[position].name: cells(stored[position], column, run_name, spreadsheet_safe)
                for position, column in zip(positions, values, strict=True)
            }
            columns = (by_name.get(tag.name, [""] * len(block)) for tag in self._tags)
            times = [iso_time(to_time(stamp)) for stamp in block.stamps.tolist()]
            yield [list(row) for row in zip(times, block.elapsed.tolist(), *columns, strict=True)]

    def _blocks(self, run: int, positions: Sequence[int]) -> Iterator[Block]:
        start = self._start
        while True:
            with self._history.database.reading() as connection:
                block = scans.between(connection, run, positions, start, self._end, ROWS_A_CHUNK)
            if not block:
                return
            yield block
            start = int(block.stamps[-1]) + 1
