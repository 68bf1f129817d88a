"""What queries answer."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from tankscada.core.arrays import FloatArray, QualityArray, StampArray


@dataclass(frozen=True)
class RunInfo:
    id: int
    name: str
    plant: str
    started: datetime
    ended: datetime | None  # None while it runs
    samples: int  # of all tags together
    interrupted: bool  # its gateway died
    kind: str  # "live", "simulated" or "imported"
    gateway: str
    note: str


@dataclass(frozen=True)
class _Timed:
    stamps: StampArray  # microseconds since 1970

    @property
    def times(self) -> NDArray[np.datetime64]:
        """In UTC."""
        return self.stamps.astype("datetime64[us]")

    def __len__(self) -> int:
        return len(self.stamps)


@dataclass(frozen=True)
class Samples(_Timed):
    """One tag's samples. A bad one's value is NaN."""

    values: FloatArray
    qualities: QualityArray
    runs: StampArray  # the id of each sample's run


@dataclass(frozen=True)
class Buckets(_Timed):
    """One tag in equal spans of time, each stamped with its start. An empty one is NaN."""

    minimum: FloatArray
    maximum: FloatArray
    mean: FloatArray
    count: StampArray
    seconds: float


@dataclass(frozen=True)
class Rows(_Timed):
    """Consecutive scans of a run: a row a scan, a column a tag."""

    elapsed: FloatArray
    values: FloatArray
    qualities: QualityArray
