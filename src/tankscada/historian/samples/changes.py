"""Samples stored only where they change, and kept together by tag.

A row is a change of one tag: its quality and, in `v0`, its value from scan `sequence` on. The
columns after `v0` hold changes of the value in the next scans, and NULL where there was none. So a
noisy tag takes one row for 15 scans, and a steady one takes none.
"""

from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from tankscada.core.arrays import StampArray
from tankscada.historian import schema
from tankscada.historian.databases import bulk
from tankscada.historian.samples.block import Block, Cells
from tankscada.historian.schema import SCANS_A_ROW

_VALUES = [f"v{i}" for i in range(SCANS_A_ROW)]
_ROW = np.dtype(
    [("position", "i8"), ("sequence", "i8"), ("quality", "u1"), *((v, "f8") for v in _VALUES)]
)
# The row on which a tag's sample at scan :first depends.
_IN_FORCE = """(
    SELECT max(sequence) FROM stored_changes
    WHERE run_id = :run AND position = {position} AND sequence <= :first
)"""
_READ = f"""
    SELECT h.position, h.sequence, h.quality, {", ".join(_VALUES)}
    FROM tags t CROSS JOIN stored_changes h
    WHERE t.run_id = :run AND t.position IN ({{positions}}) AND h.run_id = :run
      AND h.position = t.position AND h.sequence <= :last
      AND h.sequence >= {_IN_FORCE.format(position="t.position")}
    ORDER BY t.position, h.sequence
"""
_TRIM = sa.text(f"""
    DELETE FROM stored_changes WHERE run_id = :run AND position = :position
    AND sequence < {_IN_FORCE.format(position=":position")}
""")
_SCANS_OF_A_TAG = 2**40  # more than any run has, so that a tag and a scan make one sorting key


def write(connection: sa.Connection, run: int, block: Block, *, first_is_stored: bool) -> None:
    bulk.insert(connection, schema.changes, [run, *as_columns(block, first_is_stored)])


def as_columns(block: Block, first_is_stored: bool) -> list[np.ndarray]:
    """The rows, by tag and then by scan, less their `run_id`."""
    values, qualities = np.ascontiguousarray(block.values.T), block.qualities.T
    unknown, bits = np.isnan(values), values.view(np.uint64)  # as numbers, -0.0 equals 0.0
    changed = np.full(values.shape, not first_is_stored)
    needs_a_row = changed.copy()  # NULL after `v0` means no change, so NaN has to go in `v0`
    changed[:, 1:] = (bits[:, 1:] != bits[:, :-1]) & ~(unknown[:, 1:] & unknown[:, :-1])
    needs_a_row[:, 1:] = (qualities[:, 1:] != qualities[:, :-1]) | (changed & unknown)[:, 1:]
    tags, scans = np.nonzero(changed | needs_a_row)
    sequences = block.sequences[scans]
    strips = (sequences - block.sequences[0] - first_is_stored) // SCANS_A_ROW
    starts = needs_a_row[tags, scans] | (np.diff(tags * _SCANS_OF_A_TAG + strips, prepend=-1) != 0)
    rows = np.cumsum(starts) - 1
    cells = np.full((SCANS_A_ROW, int(starts.sum())), np.nan)
    cells[sequences - sequences[starts][rows], rows] = values[tags, scans]
    return [tags[starts], sequences[starts], qualities[tags[starts], scans[starts]], *cells]


def read(
    connection: sa.Connection, run: int, positions: Sequence[int], sequences: StampArray
) -> Cells:
    """Both are in rising order."""
    query = sa.text(_READ.format(positions=", ".join(map(str, positions))))
    span = {"run": run, "first": int(sequences[0]), "last": int(sequences[-1])}
    rows = bulk.fetch(connection, query, span, _ROW)
    cells = np.column_stack([rows[name] for name in _VALUES])
    held = ~np.isnan(cells)
    held[:, 0] = True
    row, later = np.nonzero(held)
    keys = (rows["position"] * _SCANS_OF_A_TAG + rows["sequence"])[row] + later
    wanted = np.array(positions)[:, None] * _SCANS_OF_A_TAG + sequences
    latest = (np.searchsorted(keys, wanted, "right") - 1).T
    return cells[held][latest], rows["quality"][row][latest]


def trim(connection: sa.Connection, run: int, positions: Sequence[int], first: int) -> None:
    """Delete the rows on which no scan from `first` on depends."""
    connection.execute(_TRIM, [{"run": run, "position": at, "first": first} for at in positions])
