"""An alarm's status as JSON, for the journal and the saved state."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from datetime import datetime
from typing import Any
from uuid import UUID

from tankscada.core.events import AlarmKind, AlarmState, AlarmStatus, Priority, Remark
from tankscada.core.quality import Quality

_KEYS = tuple(each.name for each in fields(AlarmStatus))
_TIMES = ("time", "shelved_until", "raised", "since", "severity_since", "requalified")


def alarm_json(alarm: AlarmStatus, keys: Iterable[str] = _KEYS) -> dict[str, Any]:
    """Not by `asdict`, which is too slow for the scan in a flood of alarms."""
    return {key: _plain(getattr(alarm, key)) for key in keys}


def alarm_from(stored: Mapping[str, Any]) -> AlarmStatus:
    """What an earlier release did not store is left at its default."""
    remark, quality = stored.get("remark"), stored.get("quality")
    parsed: dict[str, Any] = {
        "kind": AlarmKind(stored["kind"]),
        "state": AlarmState(stored["state"]),
        "priority": Priority(stored["priority"]),
        "event_id": UUID(stored["event_id"]),
        "raised_as": stored.get("raised_as", stored["condition"]),
        "remark": Remark(**remark | {"time": _time(remark["time"])}) if remark else Remark(),
        "quality": None if quality is None else Quality(quality),
        **{key: _time(stored.get(key)) for key in _TIMES},
    }
    return AlarmStatus(**{**stored, **parsed})


def _plain(value: object) -> object:
    if isinstance(value, Remark):
        return {"text": value.text, "user": value.user, "time": _plain(value.time)}
    return str(value) if isinstance(value, datetime | UUID) else value


def _time(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text) if text else None
