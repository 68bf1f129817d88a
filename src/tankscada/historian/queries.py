"""Reading the past. Every call blocks, so servers make them on a worker thread."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import fields
from datetime import datetime
from fnmatch import fnmatchcase
from itertools import chain
from pathlib import Path
from typing import Self

import numpy as np
import sqlalchemy as sa

from tankscada.core.errors import InputError, unknown
from tankscada.core.events import Event
from tankscada.core.quality import BAD
from tankscada.core.recording import MOST_SAMPLES_IN_MEMORY, Recording
from tankscada.core.stamps import EARLIEST, LATEST, SECOND, parse_time, to_stamp, to_time
from tankscada.core.tags import TagTable
from tankscada.historian import schema
from tankscada.historian.database import Database
from tankscada.historian.delivery.forwarding import recover
from tankscada.historian.housekeeping import deletion, space
from tankscada.historian.provenance import Provenance, Provenances
from tankscada.historian.records import RunKind, event_from, tag_from, with_utc_times
from tankscada.historian.results import Buckets, Rows, RunInfo, Samples
from tankscada.historian.samples import buckets, scans
from tankscada.historian.samples.holders import holding

When = datetime | str | int | None  # a time, its text ("-2h"), a stamp, or no bound
MOST_BUCKETS = 100_000
LONGEST_NAME, LONGEST_NOTE = 200, 10_000
SAMPLES_A_CHUNK = 50_000


def open_history(data_dir: str | Path = "tankscada-data", db: str | None = None) -> "History":
    """The history in a data folder, or in the database at the URL `db`."""
    database = Database(Path(data_dir), db)
    recover(Path(data_dir), database)
    return History(database)


class History:
    """With no `run`, a query spans the live runs: those of `gateway` and `plant`, if they are set.

    A span of time includes its start and leaves out its end.
    """

    def __init__(
        self, database: Database, gateway: str | None = None, plant: Provenance | None = None
    ) -> None:
        self.database = database
        self.gateway = gateway
        self.plant = plant
        self.provenances = Provenances()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.database.close()

    def runs(self) -> list[RunInfo]:
        """Oldest first."""
        if self.database.file and not self.database.file.path.exists():
            return []
        runs = schema.runs.c
        query = sa.select(*(runs[field.name] for field in fields(RunInfo))).order_by(runs.id)
        if self.gateway:
            query = query.where((runs.gateway == self.gateway) | (runs.kind == RunKind.IMPORTED))
        with self.database.reading() as connection:
            return [RunInfo(**with_utc_times(row)) for row in connection.execute(query).mappings()]

    def run(self, run: int | str) -> RunInfo:
        """By id, by name (the latest of that name), or "last"."""
        runs, wanted = self.runs()[::-1], str(run).strip().casefold()
        for found in chain(
            (each for each in runs if str(each.id) == wanted),
            (each for each in runs if each.name.casefold() == wanted),
            runs if wanted == "last" else (),
        ):
            return found
        problem = unknown("run", str(run), (each.name for each in runs))
        raise InputError(f"{problem} in {self.database.name}")

    def run_ids(self, keys: Collection[str]) -> list[int]:
        runs = schema.runs.c
        with self.database.reading() as connection:
            return sorted(connection.scalars(sa.select(runs.id).where(runs.key.in_(keys))))

    def plant_file(self, run: int | str) -> str:
        """The plant as it was loaded for a run, as TOML."""
        query = sa.select(schema.runs.c.plant_file).where(schema.runs.c.id == self.run(run).id)
        with self.database.reading() as connection:
            return str(connection.scalar(query))

    def tags(self, run: int | str) -> TagTable:
        tags = schema.tags
        query = sa.select(tags).where(tags.c.run_id == self.run(run).id).order_by(tags.c.position)
        with self.database.reading() as connection:
            return TagTable(map(tag_from, connection.execute(query)))

    def tag_names(self, patterns: Sequence[str], run: int | str | None = None) -> list[str]:
        """The tags that match patterns such as "LT?.PV", in any letter case."""
        tags, scope = schema.tags.c, self.scope(run)
        query = sa.select(tags.name).join(schema.runs, schema.runs.c.id == tags.run_id)
        query = query.where(*scope).group_by(tags.name).order_by(sa.func.min(tags.position))
        with self.database.reading() as connection:
            return matching(patterns, connection.scalars(query).all())

    def samples(
        self,
        tag: str,
        start: When = None,
        end: When = None,
        *,
        run: int | str | None = None,
        limit: int | None = None,
        reverse: bool = False,
    ) -> Samples:
        """One tag in order of time. With `reverse`, newest first, and `limit` keeps the newest."""
        span = _stamp(start, EARLIEST), _stamp(end, LATEST)
        scope, sign = self.scope(run, tag), -1 if reverse else 1
        found = np.empty(0, [("stamp", "i8"), ("value", "f8"), ("quality", "u1"), ("run", "i8")])
        with self.database.reading() as connection:
            holders = holding(connection, tag, scope, *span)
            for holder in sorted(
                holders, key=lambda h: -h.last_stamp if reverse else h.first_stamp
            ):
                nearest = holder.last_stamp if reverse else holder.first_stamp
                if len(found) == limit and sign * nearest > sign * found["stamp"][-1]:
                    break
                columns = scans.by_time(
                    connection, holder.id, holder.position, *span, limit or LATEST, reverse
                )
                part = np.empty(len(columns[0]), found.dtype)
                part["stamp"], part["value"], part["quality"], part["run"] = *columns, holder.id
                found = np.concatenate([found, part])
                found = found[np.argsort(sign * found["stamp"], kind="stable")[:limit]]
        values = np.where(found["quality"] >= BAD, np.nan, found["value"])
        return Samples(found["stamp"], values, found["quality"], found["run"])

    def buckets(
        self,
        tag: str,
        seconds: float,
        start: When = None,
        end: When = None,
        *,
        run: int | str | None = None,
    ) -> Buckets:
        """Buckets lie on multiples of `seconds`, so the span grows to whole ones."""
        width, scope = round(seconds * SECOND), self.scope(run, tag)
        if width < 1:
            raise InputError("a bucket should be longer than 0 s")
        first, last = _stamp(start, EARLIEST), _stamp(end, LATEST)
        with self.database.reading() as connection:
            holders = holding(connection, tag, scope, first - width, last + width)
            if start is None:
                first = min((holder.first_stamp for holder in holders), default=last)
            if end is None:
                last = max((holder.last_stamp + 1 for holder in holders), default=first)
            first -= first % width
            size = max(-((first - last) // width), 0) if holders or (start and end) else 0
            if size > MOST_BUCKETS:
                raise InputError(
                    f"{size:,} buckets are more than the limit of {MOST_BUCKETS:,}: "
                    "ask for longer ones, or for a shorter span"
                )
            return buckets.fill(connection, holders, first, size, seconds)

    def trend(
        self, tag: str, start: When, end: When, points: int = 1000, *, run: int | str | None = None
    ) -> Buckets:
        """About `points` buckets, of a width that the rollups can serve."""
        seconds = buckets.width_for(_stamp(end, LATEST) - _stamp(start, EARLIEST), points)
        return self.buckets(tag, seconds, start, end, run=run)

    def events(
        self,
        start: When = None,
        end: When = None,
        *,
        run: int | str | None = None,
        kinds: Collection[str] = (),
        limit: int | None = None,
        reverse: bool = False,
        skip: int = 0,
    ) -> list[Event]:
        """Alarms, commands, trips and the gateway's own notes."""
        events = schema.events.c
        query = sa.select(schema.events).join(schema.runs, schema.runs.c.id == events.run_id)
        query = query.where(*self.scope(run)).limit(limit).offset(skip)
        if start is not None:
            query = query.where(events.time >= to_time(_stamp(start, 0)))
        if end is not None:
            query = query.where(events.time < to_time(_stamp(end, 0)))
        if kinds:
            query = query.where(events.kind.in_(kinds))
        order = (column.desc() if reverse else column for column in (events.time, events.id))
        with self.database.reading() as connection:
            return [event_from(row) for row in connection.execute(query.order_by(*order))]

    def rows(self, run: int | str, tags: Collection[str] | None = None) -> Iterator[Rows]:
        """A run in chunks of bounded size. The columns are in the order of `tags(run)`."""
        run_id, stored = self.run(run).id, self.tags(run).positions
        wanted = sorted(stored[name] for name in (stored if tags is None else tags))
        first, limit = 0, max(SAMPLES_A_CHUNK // len(wanted), schema.SCANS_A_ROW)
        while True:
            with self.database.reading() as connection:
                if not (block := scans.in_order(connection, run_id, wanted, first, limit)):
                    return
            first = int(block.sequences[-1]) + 1
            values = np.where(block.qualities >= BAD, np.nan, block.values)
            yield Rows(block.stamps, block.elapsed, values, block.qualities)

    def recording(self, run: int | str, tags: Sequence[str] = ("*",)) -> Recording:
        """A run in memory, with the tags that match the patterns."""
        info = self.run(run)
        stored = self.tags(info.id)
        names = set(matching(tags, stored.positions))
        if info.samples // len(stored) * len(names) > MOST_SAMPLES_IN_MEMORY:
            raise InputError(f"run {info.id} is too large for memory; ask for fewer tags")
        if not (chunks := list(self.rows(info.id, names))):
            raise InputError(f"run {info.id} has no samples")
        return Recording(
            f"run {info.id} ({info.name})",
            TagTable(tag for tag in stored if tag.name in names),
            np.concatenate([chunk.elapsed for chunk in chunks]),
            np.concatenate([chunk.values for chunk in chunks]),
            np.concatenate([chunk.qualities for chunk in chunks]),
            to_time(chunks[0].stamps[0]),
            tuple(self.events(run=info.id)),
        )

    def describe(self, run: int | str, *, name: str | None = None, note: str | None = None) -> None:
        """Rename or annotate a run."""
        changes = {"name": name, "note": note}
        for (key, text), longest in zip(changes.items(), (LONGEST_NAME, LONGEST_NOTE), strict=True):
            if text and (len(text) > longest or "\0" in text):
                raise InputError(f"a run's {key} is plain text of at most {longest:,} characters")
        if name is not None and not name.strip():
            raise InputError("a run's name cannot be empty")
        update = sa.update(schema.runs).where(schema.runs.c.id == self.run(run).id)
        if given := {key: text for key, text in changes.items() if text is not None}:
            with self.database.writing() as connection:
                connection.execute(update, given)

    def delete(self, run: int | str, *, force: bool = False) -> None:
        """Delete a run with its samples and events, and give the space back."""
        info = self.run(run)
        if info.ended is None and info.kind == RunKind.LIVE and not force:
            raise InputError(
                f"run {info.id} is being recorded; if its gateway is gone, use --force"
            )
        with space.spending_reserve(self.database):
            deletion.delete_run(self.database, info.id)
            space.compact(self.database)

    def scope(
        self, run: int | str | None = None, tag: str | None = None
    ) -> list[sa.ColumnElement[bool]]:
        """The conditions on `runs` that say which of them a query spans."""
        runs = schema.runs.c
        if run is not None:
            return [runs.id == self.run(run).id]
        scope = [runs.kind == RunKind.LIVE, *([runs.gateway == self.gateway] * bool(self.gateway))]
        if not self.plant:
            return scope
        with self.database.reading() as connection:
            found = self.provenances.of_runs(connection, scope)
        own = [run_id for run_id, each in found.items() if self.plant.owns(each, tag)]
        # Written into the statement, since a database takes only so many parameters.
        return [runs.id.in_(sa.bindparam(None, own, expanding=True, literal_execute=True))]


def matching(patterns: Iterable[str], names: Collection[str]) -> list[str]:
    """A pattern that matches nothing is an error. "LT1" stands for "LT1.PV"."""
    found: list[str] = []
    for pattern in patterns:
        folded = pattern.strip().casefold()
        for spelling in (folded, f"{folded}.pv", f"{folded}.position"):
            if matches := [
                name
                for name in names
                if name.casefold() == spelling or fnmatchcase(name.casefold(), spelling)
            ]:
                found += matches
                break
        else:
            raise InputError(unknown("tag", pattern, names))
    return list(dict.fromkeys(found))


def _stamp(when: When, default: int) -> int:
    if when is None or isinstance(when, int):
        return default if when is None else when
    return to_stamp(parse_time(when) if isinstance(when, str) else when)
