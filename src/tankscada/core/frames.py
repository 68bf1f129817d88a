"""One immutable picture of the plant."""

from dataclasses import dataclass, field
from datetime import datetime
from uuid import UUID, uuid4

from tankscada.core.arrays import FloatArray, QualityArray
from tankscada.core.events import Event
from tankscada.core.quality import Quality
from tankscada.core.tags import TagTable, Value


@dataclass(frozen=True, slots=True)
class Run:
    name: str
    started: datetime
    key: UUID = field(default_factory=uuid4)  # made here, so a run can start with no database


@dataclass(frozen=True, slots=True)
class Frame:
    tags: TagTable
    run: Run
    sequence: int  # counts the run's scans from 0; unlike `time`, it never repeats
    time: datetime
    elapsed: float  # plant time since the run's first scan
    values: FloatArray
    qualities: QualityArray
    events: tuple[Event, ...] = ()
    # A frame between scans shows a command's effect at once. Its events count; it is no sample.
    is_scan: bool = True

    def __getitem__(self, name: str) -> Value:
        position = self.tags.positions[name]
        return self.tags[position].decode(self.values[position], self.run.name)

    def quality(self, name: str) -> Quality:
        return Quality(int(self.qualities[self.tags.positions[name]]))
