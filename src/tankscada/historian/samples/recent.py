"""The scans of a run's latest minute, whole, and kept together by scan.

Adding each scan to the changes as it comes would write a page of the disk for every tag that
moved. Here a scan is one append. A row holds eight tags, with their qualities in one integer.
"""

from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from tankscada.core.arrays import StampArray
from tankscada.historian import schema
from tankscada.historian.databases import bulk
from tankscada.historian.samples.block import Block, Cells
from tankscada.historian.schema import TAGS_A_ROW

_VALUES = [f"v{i}" for i in range(TAGS_A_ROW)]
_ROW = np.dtype([("qualities", "<i8"), *((name, "f8") for name in _VALUES)])
# With the scans named one by one, the rows of other tags are skipped and not read.
_READ = f"""
    SELECT qualities, {", ".join(_VALUES)} FROM stored_recent
    WHERE run_id = :run AND sequence IN ({{sequences}}) AND position >= :low AND position <= :high
    ORDER BY sequence, position
"""
_FIRST = sa.text("SELECT min(sequence) FROM stored_recent WHERE run_id = :run")
_CLEAR = sa.text("DELETE FROM stored_recent WHERE run_id = :run AND sequence >= :first")


def first_sequence(connection: sa.Connection, run: int) -> int | None:
    found: int | None = connection.scalar(_FIRST, {"run": run})
    return found


def write(connection: sa.Connection, run: int, block: Block) -> None:
    width = block.values.shape[1]
    positions, padding = np.arange(0, width, TAGS_A_ROW), ((0, 0), (0, -width % TAGS_A_ROW))
    columns = [
        np.repeat(block.sequences, len(positions)),
        np.tile(positions, len(block)),
        np.pad(block.qualities, padding).ravel().view("<i8"),
        *np.pad(block.values, padding, constant_values=np.nan).reshape(-1, TAGS_A_ROW).T,
    ]
    bulk.insert(connection, schema.recent, [run, *columns])


def read(
    connection: sa.Connection, run: int, positions: Sequence[int], sequences: StampArray
) -> Cells:
    """Both are in rising order."""
    low = positions[0] - positions[0] % TAGS_A_ROW
    query = sa.text(_READ.format(sequences=", ".join(map(str, sequences))))
    rows = bulk.fetch(connection, query, {"run": run, "low": low, "high": positions[-1]}, _ROW)
    values = np.column_stack([rows[name] for name in _VALUES]).reshape(len(sequences), -1)
    qualities = rows["qualities"].copy().view(np.uint8).reshape(len(sequences), -1)
    columns = np.subtract(positions, low)
    return values[:, columns], qualities[:, columns]


def clear(connection: sa.Connection, run: int, first: int) -> None:
    connection.execute(_CLEAR, {"run": run, "first": first})
