"""The plant's objects as JSON."""

from dataclasses import asdict
from typing import Any

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.core.events import AlarmState, Event
from tankscada.core.tags import Tag
from tankscada.runtime.live import LivePlant

Json = dict[str, Any]
_WHAT_HAPPENED = ("kind", "source", "message", "severity")
EVENT_FIELDS = (*_WHAT_HAPPENED, "user", "via", "old", "new", "status", "comment")


def numbers(values: FloatArray) -> list[float | None]:
    """JSON has no NaN."""
    return list(np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist())


def tag_json(tag: Tag) -> Json:
    return asdict(tag) | {"writer": None if tag.writer is None else str(tag.writer)}


def event_json(event: Event) -> Json:
    shown = {name: getattr(event, name) for name in EVENT_FIELDS}
    return {"id": event.id.hex, "time": event.time.timestamp(), **shown}


def alarms_json(live: LivePlant) -> list[Json]:
    return [
        {
            "name": alarm.name,
            "watches": alarm.watches,
            "state": str(alarm.state),
            "condition": alarm.condition,
            "raised_as": alarm.raised_as,
            "active": alarm.active,
            "acknowledged": alarm.acknowledged,
            "priority": alarm.priority,
            "message": alarm.message,
            "time": alarm.time.timestamp(),
            "raised": alarm.raised and alarm.raised.timestamp(),
            "since": alarm.since and alarm.since.timestamp(),
            "shelved_until": alarm.shelved_until and alarm.shelved_until.timestamp(),
            "one_shot": alarm.one_shot,
            "comment": alarm.remark.text,
            "commented_by": alarm.remark.user if alarm.remark.text else "",
        }
        for alarm in live.alarms.values()
        if alarm.state is not AlarmState.NORMAL
    ]
