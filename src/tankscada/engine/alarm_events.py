"""What an alarm's status carries from one event to the next, and over a restart."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tankscada.core.alarm_json import alarm_from, alarm_json
from tankscada.core.commands import Command
from tankscada.core.events import SEVERITY, AlarmState, AlarmStatus, Event, EventKind, Remark

# What a restored alarm cannot work out again.
_ONLY_IN_THE_EVENT = (
    "event_id",
    "change",
    "remark",
    "limits",
    "quality",
    "last_severity",
    "severity_since",
)


def succeed(
    last: AlarmStatus, status: AlarmStatus, command: Command | None, *, begins: bool
) -> AlarmStatus:
    """`status`, with what outlasts `last`. An alarm that `begins` anew has no comment yet."""
    remark = Remark() if begins else last.remark
    if command and (command.comment or command.clears_comment or not remark.text):
        remark = Remark(command.comment, command.user.name, status.time)
    severity, since = last.last_severity, last.severity_since
    if status.priority is not last.priority:
        severity, since = SEVERITY[last.priority], status.time
    return replace(status, remark=remark, last_severity=severity, severity_since=since)


def event_snapshot(status: AlarmStatus) -> dict[str, Any]:
    return alarm_json(status, _ONLY_IN_THE_EVENT)


def as_saved(restored: AlarmStatus, snapshot: Mapping[str, Any] | None) -> AlarmStatus:
    """The same event as before the restart. The first release saved too little to tell."""
    if snapshot is None:
        return replace(restored, limits={})
    return alarm_from({**alarm_json(restored), **snapshot})


def alarm_event(before: AlarmState, status: AlarmStatus, command: Command | None) -> Event:
    return Event(
        status.time,
        EventKind.ALARM,
        status.name,
        status.event_message,
        SEVERITY[status.priority],
        user=command.user.name if command else "",
        via=command.via if command else "",
        old=str(before),
        new=str(status.state),
        comment=command.comment if command else "",
        alarm=status,
        id=status.event_id,
    )
