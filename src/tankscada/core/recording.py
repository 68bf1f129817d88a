"""A run in memory, whether simulated, read from the historian or read from a file."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import PurePath

import numpy as np

from tankscada.core.arrays import FloatArray, QualityArray
from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.events import Event
from tankscada.core.quality import BAD
from tankscada.core.tags import Tag, TagTable

MOST_SAMPLES_IN_MEMORY = 200_000_000


@dataclass(frozen=True, repr=False)
class Recording:
    """`recording["LT1.PV"]` is a column, with NaN for bad and missing samples."""

    name: str
    tags: TagTable
    elapsed: FloatArray  # seconds
    values: FloatArray  # a row a sample, a column a tag
    qualities: QualityArray
    started: datetime | None = None
    events: tuple[Event, ...] = ()

    @property
    def title(self) -> str:
        """The name, without a file's folder."""
        return self.name if self.name.startswith("run ") else PurePath(self.name).name

    def has(self, name: str) -> bool:
        return self._find(name) is not None

    def tag(self, name: str) -> Tag:
        """Find a column in any letter case, with or without its unit, ".PV" or ".Position"."""
        if found := self._find(name):
            return found
        raise InputError(f"{self.name}: {unknown('column', name, self.tags.positions)}")

    def _find(self, name: str) -> Tag | None:
        names = self.tags.positions
        for stem in (name.strip(), name.partition("(")[0].strip()):
            short = stem.removesuffix(".PV").removesuffix(".Position")
            for candidate in (stem, f"{stem}.PV", f"{stem}.Position", f"{stem}.Setpoint", short):
                if (found := spelled_as(candidate, names)) in names:
                    return self.tags[found]
        return None

    def __getitem__(self, name: str) -> FloatArray:
        column = self.tags.positions[self.tag(name).name]
        return np.where(self.qualities[:, column] >= BAD, np.nan, self.values[:, column])

    def __len__(self) -> int:
        return len(self.elapsed)

    def __repr__(self) -> str:
        return f"<Recording {self.name!r}: {len(self)} rows of {len(self.tags)} tags>"
