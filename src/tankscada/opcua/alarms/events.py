"""The journal's events and the alarms' states as OPC UA fields, keyed by browse path."""

from typing import Any

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.core.events import SEVERITY, AlarmKind, AlarmState, AlarmStatus, Event, EventKind
from tankscada.engine.alarm_memory import LONGEST_SHELVING
from tankscada.opcua.alarms.audit import audit_fields
from tankscada.opcua.alarms.fields import Fields, base_fields
from tankscada.opcua.values import node, plant_id, status, text, variant
from tankscada.runtime.live import LivePlant

CONDITION_TYPES = {
    AlarmKind.LEVEL: Id.ExclusiveLevelAlarmType,
    AlarmKind.DEVIATION: Id.ExclusiveDeviationAlarmType,
    AlarmKind.FAULT: Id.OffNormalAlarmType,
}
_LIMITS = {"LoLo": "LowLow", "Lo": "Low", "Hi": "High", "HiHi": "HighHigh"}


def event_fields(event: Event, live: LivePlant) -> Fields:
    if event.alarm:
        return condition_fields(event.alarm, live) | {
            "Message": text(event.message),
            "Comment": text(event.comment),
            "ClientUserId": ua.Variant(event.user),
        }
    return audit_fields(event, live)


def condition_fields(alarm: AlarmStatus, live: LivePlant) -> Fields:
    source, _, name = alarm.name.partition(".")
    severity, shelved = SEVERITY[alarm.priority], alarm.state is AlarmState.SHELVED
    event = Event(alarm.time, EventKind.ALARM, source, alarm.message, severity, id=alarm.event_id)
    left = (alarm.shelved_until - live.clock.now()).total_seconds() if alarm.shelved_until else 0
    out = alarm.state is AlarmState.OUT_OF_SERVICE
    shelf = "TimedShelved" if shelved else "Unshelved"
    fields = base_fields(event, CONDITION_TYPES[alarm.kind], source) | {
        "": ua.Variant(plant_id(alarm.name)),
        "ConditionName": ua.Variant(name),
        "ConditionClassId": ua.Variant(node(Id.ProcessConditionClassType)),
        "ConditionClassName": text("Process"),
        "BranchId": ua.Variant(ua.NodeId()),
        "Retain": ua.Variant(alarm.state is not AlarmState.NORMAL),
        "Quality": ua.Variant(status("Good")),
        "LastSeverity": variant(severity, "UInt16"),
        "Comment": text(""),
        "ClientUserId": ua.Variant(""),
        "InputNode": ua.Variant(plant_id(alarm.watches)),
        "SuppressedOrShelved": ua.Variant(shelved or out),
        "MaxTimeShelved": ua.Variant(1000.0 * LONGEST_SHELVING),
        **_state("EnabledState", "Enabled", True),
        **_state("OutOfServiceState", "Out of Service" if out else "In Service", out),
        **_state("ActiveState", "Active" if alarm.active else "Inactive", alarm.active),
        **_state(
            "AckedState",
            "Acknowledged" if alarm.acknowledged else "Unacknowledged",
            alarm.acknowledged,
        ),
        **_machine("ShelvingState", "ShelvedStateMachineType", shelf),
        "ShelvingState/UnshelveTime": ua.Variant(1000.0 * max(left, 0)),
    }
    if alarm.kind is AlarmKind.LEVEL:
        limit = _LIMITS.get(alarm.condition, "")
        fields |= _machine("LimitState", "ExclusiveLimitStateMachineType", limit)
        for short, long in _LIMITS.items():
            if (tag := f"{alarm.name}.{short}") in live.tags:
                fields[f"{long}Limit"] = ua.Variant(live.frame[tag])
    elif alarm.kind is AlarmKind.DEVIATION:
        fields["SetpointNode"] = ua.Variant(plant_id(f"{source}.SP"))
    return fields


def _state(path: str, name: str, identifier: Any) -> Fields:
    return {path: text(name), f"{path}/Id": ua.Variant(identifier)}


def _machine(path: str, machine: str, state: str) -> Fields:
    identifier = node(getattr(Id, f"{machine}_{state}")) if state else ua.NodeId()
    return _state(f"{path}/CurrentState", state, identifier)
