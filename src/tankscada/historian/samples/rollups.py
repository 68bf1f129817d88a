"""Count, minimum, maximum and total by the minute and the quarter hour, for long trends.

A period lists each minute or quarter that has scans. A tag that stood still in it has no totals
stored: the view `stored_rollups` works them out. A quarter is made from its minutes once the run
has left it. Scans that come back to a period, from a clock set back, are added to it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from tankscada.core.arrays import FloatArray, StampArray
from tankscada.core.quality import BAD
from tankscada.core.stamps import SECOND
from tankscada.historian import schema
from tankscada.historian.databases import bulk
from tankscada.historian.samples.block import Block

LEVELS = MINUTE, QUARTER = 60, 900  # seconds
LARGEST_STEADY = 1e290  # its total is a product, and PostgreSQL refuses one that overflows
Stamps = TypeVar("Stamps", int, StampArray)

_SPAN = "run_id = :run AND seconds = :seconds AND stamp >= :start AND stamp < :end"
_PERIOD = np.dtype([(name, "i8") for name in ("stamp", "scans", "first", "last")])
_PERIODS = sa.text(f"""
    SELECT stamp, scans, first_sequence, last_sequence FROM stored_periods WHERE {_SPAN}
    ORDER BY stamp
""")
_FIGURES = ("count", "minimum", "maximum", "total")
_ROLLUP = np.dtype([("stamp", "i8"), ("position", "i8"), *((name, "f8") for name in _FIGURES)])
_OF_ALL_TAGS = f"SELECT stamp, position, {', '.join(_FIGURES)} FROM stored_rollups WHERE {_SPAN}"
_OF_ONE_TAG = f"{_OF_ALL_TAGS} AND position = :position ORDER BY stamp"
_DELETES = [
    sa.text(f"DELETE FROM {table} WHERE run_id = :run AND seconds = :seconds AND stamp = :stamp")
    for table in ("stored_periods", "stored_totals")
]


def floor(stamps: Stamps, seconds: int) -> Stamps:
    return stamps - stamps % (seconds * SECOND)


@dataclass(frozen=True)
class _Rollups:
    """A row a period. The last four have a column a tag, and count its usable samples."""

    stamp: StampArray
    scans: StampArray
    first: StampArray
    last: StampArray
    count: StampArray
    minimum: FloatArray
    maximum: FloatArray
    total: FloatArray

    @classmethod
    def of(cls, block: Block) -> Self:
        """Each scan as a period of its own."""
        usable = (block.qualities < BAD) & ~np.isnan(block.values)
        values, total = np.where(usable, block.values, np.nan), np.where(usable, block.values, 0)
        heads = (block.stamps, np.ones(len(block), int), block.sequences, block.sequences)
        return cls(*heads, usable.astype(np.int64), values, values, total)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __getitem__(self, which: NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, part.name)[which] for part in fields(self)))

    def merged(self, seconds: int) -> Self:
        stamps = floor(self.stamp, seconds)
        rows = self[np.argsort(stamps, kind="stable")] if (np.diff(stamps) < 0).any() else self
        stamps, starts = np.unique(floor(rows.stamp, seconds), return_index=True)
        ways = (np.add, np.minimum, np.maximum, np.add, np.fmin, np.fmax, np.add)
        columns = (getattr(rows, part.name) for part in fields(self)[1:])
        with np.errstate(over="ignore", invalid="ignore"):
            reduced = [way.reduceat(each, starts) for way, each in zip(ways, columns, strict=True)]
        return type(self)(stamps, *reduced)


def add(connection: sa.Connection, run: int, block: Block, present: int | None) -> None:
    """Take in scans. `present` is the time that the run has reached, unless it has ended."""
    new = _Rollups.of(block).merged(MINUTE)
    touched = np.unique(floor(new.stamp, QUARTER))
    left = touched if present is None else touched[touched != floor(present, QUARTER)]
    span = (int(touched[0]), int(touched[-1]) + QUARTER * SECOND)

    stored = periods(connection, run, MINUTE, *span)
    needed = stored[np.isin(stored["stamp"], new.stamp) | np.isin(_quarters(stored), left)]
    earlier = [
        _load(connection, run, needed[_quarters(needed) == quarter], block.values.shape[1])
        for quarter in np.unique(_quarters(needed))
    ]
    minutes = _Rollups.joined([*earlier, new]).merged(MINUTE)
    delete(connection, run, MINUTE, np.intersect1d(stored["stamp"], new.stamp).tolist())
    _insert(connection, run, MINUTE, minutes[np.isin(minutes.stamp, new.stamp)])

    outdated = np.intersect1d(periods(connection, run, QUARTER, *span)["stamp"], touched)
    delete(connection, run, QUARTER, outdated.tolist())
    if len(left):
        whole = minutes[np.isin(floor(minutes.stamp, QUARTER), left)]
        _insert(connection, run, QUARTER, whole.merged(QUARTER))


def periods(
    connection: sa.Connection, run: int, seconds: int, start: int, end: int
) -> NDArray[Any]:
    """Each has a `stamp`, a number of `scans`, and the sequence of the `first` and the `last`."""
    span = {"run": run, "seconds": seconds, "start": start, "end": end}
    return bulk.fetch(connection, _PERIODS, span, _PERIOD)


def of_tag(
    connection: sa.Connection, run: int, position: int, seconds: int, start: int, end: int
) -> NDArray[Any]:
    """Each has a `stamp`, `count`, `minimum`, `maximum` and `total`."""
    span = {"run": run, "position": position, "seconds": seconds, "start": start, "end": end}
    return bulk.fetch(connection, sa.text(_OF_ONE_TAG), span, _ROLLUP)


def delete(connection: sa.Connection, run: int, seconds: int, stamps: Iterable[int]) -> None:
    if keys := [{"run": run, "seconds": seconds, "stamp": stamp} for stamp in stamps]:
        for statement in _DELETES:
            connection.execute(statement, keys)


def _quarters(minutes: NDArray[Any]) -> StampArray:
    stamps: StampArray = minutes["stamp"]
    return floor(stamps, QUARTER)


def _load(connection: sa.Connection, run: int, minutes: NDArray[Any], width: int) -> _Rollups:
    stamps = minutes["stamp"]
    span = {"run": run, "seconds": MINUTE, "start": int(stamps[0]), "end": int(stamps[-1]) + 1}
    rows = bulk.fetch(connection, sa.text(_OF_ALL_TAGS), span, _ROLLUP)
    rows = rows[np.isin(rows["stamp"], stamps)]
    figures = [np.full((len(stamps), width), blank) for blank in (0, np.nan, np.nan, 0.0)]
    for name, figure in zip(_FIGURES, figures, strict=True):
        figure[np.searchsorted(stamps, rows["stamp"]), rows["position"]] = rows[name]
    return _Rollups(stamps, minutes["scans"], minutes["first"], minutes["last"], *figures)


def _insert(connection: sa.Connection, run: int, seconds: int, new: _Rollups) -> None:
    heads = [new.stamp, new.scans, new.first, new.last]
    bulk.insert(connection, schema.periods, [run, seconds, *heads])
    steady = (new.count == new.scans[:, None]) & (new.minimum == new.maximum)
    steady &= np.abs(new.minimum) < LARGEST_STEADY
    at = rows, positions = np.nonzero((new.count > 0) & ~steady)
    figures = [getattr(new, name)[at] for name in _FIGURES]
    bulk.insert(connection, schema.totals, [run, seconds, new.stamp[rows], positions, *figures])
