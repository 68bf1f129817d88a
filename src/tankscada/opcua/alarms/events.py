"""The journal's events and the alarms' states as OPC UA fields, keyed by browse path."""

from datetime import datetime
from typing import Any

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.core.events import SEVERITY, AlarmKind, AlarmState, AlarmStatus, Event, EventKind
from tankscada.engine.alarm_memory import LONGEST_SHELVING
from tankscada.engine.alarm_states import LIMITS
from tankscada.opcua.alarms.action_audit import action_fields, is_action
from tankscada.opcua.alarms.audit import audit_fields
from tankscada.opcua.alarms.fields import Fields, base_fields
from tankscada.opcua.values import STATUS_OF, node, plant_id, text, variant
from tankscada.runtime.live import LivePlant

CONDITION_TYPES = {
    AlarmKind.LEVEL: Id.ExclusiveLevelAlarmType,
    AlarmKind.DEVIATION: Id.ExclusiveDeviationAlarmType,
    AlarmKind.FAULT: Id.OffNormalAlarmType,
}
_LIMITS = dict(zip(LIMITS, ("LowLow", "Low", "High", "HighHigh"), strict=True))
_DISABLED = str(AlarmState.DISABLED)


def is_reported(event: Event) -> bool:
    """The journal follows a disabled alarm, but clients hear only of its going and coming."""
    return not (event.alarm and event.old == event.new == _DISABLED)


def is_retained(alarm: AlarmStatus) -> bool:
    return alarm.state not in (AlarmState.NORMAL, AlarmState.DISABLED)


def event_fields(event: Event, live: LivePlant) -> Fields:
    if event.alarm:
        return condition_fields(event.alarm) | {"Message": text(event.message)}
    fields = audit_fields(event, live)
    return action_fields(event, fields) if is_action(event) else fields


def condition_fields(alarm: AlarmStatus) -> Fields:
    """Of its latest event: the same live, in a refresh and from history."""
    if alarm.disabled:
        return lasting_fields(alarm)
    return lasting_fields(alarm) | state_fields(alarm, alarm.requalified or alarm.time)


def lasting_fields(alarm: AlarmStatus) -> Fields:
    """Those that a disabled condition has too. Severity is one, or filters would hide its end."""
    source, _, name = alarm.name.partition(".")
    time, severity = alarm.requalified or alarm.time, SEVERITY[alarm.priority]
    event = Event(time, EventKind.ALARM, source, alarm.event_message, severity, id=alarm.event_id)
    return base_fields(event, CONDITION_TYPES[alarm.kind], source) | {
        "": ua.Variant(plant_id(alarm.name)),
        "ConditionName": ua.Variant(name),
        "ConditionClassId": ua.Variant(node(Id.ProcessConditionClassType)),
        "ConditionClassName": text("Process"),
        "BranchId": ua.Variant(ua.NodeId()),
        "Retain": ua.Variant(is_retained(alarm)),
        **_stamped("Comment", text(alarm.remark.text), alarm.remark.time or alarm.time),
        "ClientUserId": ua.Variant(alarm.remark.user),
        "InputNode": ua.Variant(plant_id(alarm.watches)),
        "MaxTimeShelved": ua.Variant(1000.0 * LONGEST_SHELVING),
        **_two_state("EnabledState", not alarm.disabled, "Enabled", "Disabled"),
    }


def state_fields(alarm: AlarmStatus, now: datetime) -> Fields:
    """The rest. What an event of the first release does not know is null."""
    out, shelved = alarm.out_of_service, alarm.state is AlarmState.SHELVED
    shelf = "Unshelved" if not shelved else "OneShotShelved" if alarm.one_shot else "TimedShelved"
    left = (alarm.shelved_until - now).total_seconds() if alarm.shelved_until else 0
    quality = last_severity = ua.Variant()
    if alarm.quality is not None:
        quality = ua.Variant(ua.StatusCode(int(STATUS_OF[alarm.quality])))
    if alarm.last_severity is not None:
        last_severity = variant(alarm.last_severity, "UInt16")
    return {
        **_stamped("Quality", quality, alarm.requalified or alarm.time),
        **_stamped("LastSeverity", last_severity, alarm.severity_since or alarm.time),
        "SuppressedOrShelved": ua.Variant(shelved or out),
        **_two_state("OutOfServiceState", out, "Out of Service", "In Service"),
        **_two_state("ActiveState", alarm.active, "Active", "Inactive"),
        **_two_state("AckedState", alarm.acknowledged, "Acknowledged", "Unacknowledged"),
        **_machine("ShelvingState", "ShelvedStateMachineType", shelf),
        "ShelvingState/UnshelveTime": ua.Variant(1000.0 * max(left, 0)),
        **_fields_of_its_kind(alarm),
    }


def _fields_of_its_kind(alarm: AlarmStatus) -> Fields:
    if alarm.kind is AlarmKind.FAULT:  # no variable holds its normal value
        return {"NormalState": ua.Variant(ua.NodeId())}
    limit = _LIMITS.get(alarm.beyond or alarm.condition, "")
    fields = _machine("LimitState", "ExclusiveLimitStateMachineType", limit)
    for name, value in alarm.limits.items():
        fields[f"{_LIMITS[name]}Limit"] = ua.Variant(float(value))
    if alarm.kind is AlarmKind.DEVIATION:
        setpoint = alarm.setpoint or f"{alarm.name.partition('.')[0]}.SP"
        fields["SetpointNode"] = ua.Variant(plant_id(setpoint))
    return fields


def _stamped(path: str, value: ua.Variant, time: datetime) -> Fields:
    return {path: value, f"{path}/SourceTimestamp": ua.Variant(time)}


def _two_state(path: str, holds: bool, if_true: str, if_false: str) -> Fields:
    return _state(path, if_true if holds else if_false, holds)


def _state(path: str, name: str, identifier: Any) -> Fields:
    return {path: text(name), f"{path}/Id": ua.Variant(identifier)}


def _machine(path: str, machine: str, state: str) -> Fields:
    identifier = node(getattr(Id, f"{machine}_{state}")) if state else ua.NodeId()
    return _state(f"{path}/CurrentState", state, identifier)
