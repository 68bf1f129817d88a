"""Some scans of one run, as arrays."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from tankscada.core.arrays import FloatArray, QualityArray, StampArray

Cells = tuple[FloatArray, QualityArray]  # values and qualities: a row a scan, a column a tag


@dataclass(frozen=True)
class Block:
    """In the order in which they were made, which is not always that of their stamps."""

    sequences: StampArray
    stamps: StampArray
    elapsed: FloatArray
    values: FloatArray
    qualities: QualityArray

    def __len__(self) -> int:
        return len(self.sequences)

    def __getitem__(self, scans: slice) -> Self:
        return type(self)(*(getattr(self, part.name)[scans] for part in fields(self)))

    def __add__(self, later: Self) -> Self:
        pairs = ((getattr(self, part.name), getattr(later, part.name)) for part in fields(self))
        return type(self)(*map(np.concatenate, pairs))
