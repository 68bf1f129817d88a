"""What travels from the scan to the database, and its form in the spool."""

import json
from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from tankscada.core.alarm_json import alarm_from, alarm_json
from tankscada.core.arrays import FloatArray, QualityArray
from tankscada.core.events import AlarmStatus, Event, EventKind, Remark
from tankscada.core.frames import Frame
from tankscada.core.stamps import in_utc, to_stamp
from tankscada.core.tags import DataType, Tag, TagTable

Row = dict[str, Any]


class RunKind(StrEnum):
    LIVE = "live"
    SIMULATED = "simulated"
    IMPORTED = "imported"


@dataclass(frozen=True, slots=True)
class Header:
    """All that it takes to enter a run in any database."""

    key: str
    gateway: str
    name: str
    plant: str
    kind: str
    plant_file: str
    started: int
    tags: list[Row]


@dataclass(frozen=True, slots=True)
class Record:
    """One scan, some events, or both."""

    run: str  # the header's key
    sequence: int
    stamp: int
    elapsed: float
    values: FloatArray | None = None
    qualities: QualityArray | None = None
    events: tuple[Row, ...] = ()
    ending: str = ""  # "ended" or "interrupted", on a run's last record

    @classmethod
    def of(cls, frame: Frame) -> "Record":
        return cls(
            frame.run.key.hex,
            frame.sequence,
            to_stamp(frame.time),
            frame.elapsed,
            frame.values if frame.is_scan else None,
            frame.qualities if frame.is_scan else None,
            tuple(map(event_row, frame.events)),
        )

    @property
    def samples(self) -> int:
        return 0 if self.values is None else len(self.values)

    @property
    def size(self) -> int:
        """Roughly, in bytes."""
        return 100 + 9 * self.samples + 500 * len(self.events)


def ending(header: Header, how: str, time: datetime | None = None) -> Record:
    return Record(header.key, 0, to_stamp(time) if time else header.started, 0.0, ending=how)


def with_utc_times(row: Any) -> Row:
    """SQLite keeps no zone, and PostgreSQL answers in that of the session."""
    return {key: in_utc(cell) if isinstance(cell, datetime) else cell for key, cell in row.items()}


def tag_rows(tags: TagTable) -> list[Row]:
    return [
        {
            "position": position,
            "name": tag.name,
            "type": tag.type.value,
            "unit": tag.unit,
            "description": tag.description,
            "states": json.dumps(tag.states) if tag.states else "",
            "low": tag.range and tag.range[0],
            "high": tag.range and tag.range[1],
        }
        for position, tag in enumerate(tags)
    ]


def tag_from(row: Any) -> Tag:
    limits = None if row.low is None else (row.low, row.high)
    states = tuple(json.loads(row.states or "[]"))
    return Tag(row.name, row.description, DataType(row.type), row.unit, limits, states)


_TEXTS = ("source", "message", "via", "old", "new", "status", "comment")


def event_row(event: Event) -> Row:
    """With the time as a stamp, so that it is plain JSON."""
    return {
        "key": event.id.hex,
        "time": to_stamp(event.time),
        "kind": event.kind.value,
        "severity": event.severity,
        "user_name": event.user,
        "alarm": event.alarm and json.dumps(alarm_json(event.alarm)),
        **{name: getattr(event, name) for name in _TEXTS},
    }


def event_from(row: Any) -> Event:
    return Event(
        time=in_utc(row.time),
        kind=EventKind(row.kind),
        severity=row.severity,
        user=row.user_name,
        alarm=_alarm_of(row) if row.alarm else None,
        id=UUID(row.key),
        **{name: getattr(row, name) for name in _TEXTS},
    )


def _alarm_of(row: Any) -> AlarmStatus:
    alarm = alarm_from(stored := json.loads(row.alarm))
    if "remark" in stored or not row.user_name:
        return alarm
    # The first release kept a comment only with the event that brought it.
    return replace(alarm, remark=Remark(row.comment, row.user_name, alarm.time))
