"""A run as a Parquet file. Importing this needs pyarrow."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetWriter

from tankscada.core.arrays import FloatArray
from tankscada.core.tags import DataType, Tag
from tankscada.historian.results import Rows, RunInfo

SAMPLES_A_GROUP = 4_000_000  # held in memory; smaller groups compress less well
_TYPES = {DataType.DOUBLE: pa.float64(), DataType.BOOLEAN: pa.bool_(), DataType.STRING: pa.string()}


def write(
    path: Path, run: RunInfo, header: Sequence[str], tags: Sequence[Tag], chunks: Iterable[Rows]
) -> None:
    """Each column has its tag's type. A bad sample is null."""
    types = [pa.timestamp("us", "UTC"), pa.float64()]
    types += [_TYPES.get(tag.type, pa.int64()) for tag in tags]
    layout = pa.schema(zip(header, types, strict=True))
    with ParquetWriter(
        path,
        layout,
        compression="zstd",
        use_dictionary=list(header[2:]),
        column_encoding={header[0]: "DELTA_BINARY_PACKED"},
    ) as file:
        for group in _groups(chunks):
            stamps, elapsed, values = (
                np.concatenate([getattr(rows, part) for rows in group])
                for part in ("stamps", "elapsed", "values")
            )
            cells = (_column(tag, each, run.name) for tag, each in zip(tags, values.T, strict=True))
            file.write_table(pa.Table.from_arrays([stamps, elapsed, *cells], schema=layout))


def _groups(chunks: Iterable[Rows]) -> Iterator[list[Rows]]:
    group: list[Rows] = []
    for rows in chunks:
        group.append(rows)
        if len(group) * rows.values.size >= SAMPLES_A_GROUP:
            yield group
            group = []
    if group:
        yield group


def _column(tag: Tag, values: FloatArray, run_name: str) -> Any:
    bad = np.isnan(values)
    if tag.type is not DataType.STRING:
        return pa.array(values, mask=bad)
    numbers, places = np.unique(np.where(bad, 0, values), return_inverse=True)
    words = pa.array([str(tag.decode(number, run_name)) for number in numbers])
    return words.take(pa.array(places, mask=bad))
