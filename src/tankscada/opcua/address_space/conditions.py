"""The nodes beneath an alarm's condition."""

from dataclasses import replace
from functools import partial

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.opcua.address_space.methods import ALARM_METHODS, SHELF_METHODS
from tankscada.opcua.address_space.node import Node
from tankscada.opcua.alarms.events import lasting_fields, state_fields
from tankscada.opcua.alarms.fields import Fields
from tankscada.runtime.live import LivePlant

# The parts of a condition that are not properties.
_COMPONENTS = {
    **dict.fromkeys(("EnabledState", "ActiveState", "AckedState"), Id.TwoStateVariableType),
    "OutOfServiceState": Id.TwoStateVariableType,
    **dict.fromkeys(("Quality", "LastSeverity", "Comment"), Id.ConditionVariableType),
    "CurrentState": Id.FiniteStateVariableType,
}
_MACHINES = {
    "LimitState": Id.ExclusiveLimitStateMachineType,
    "ShelvingState": Id.ShelvedStateMachineType,
}
# Where the standard declares more than the built-in type of the value.
_DATA_TYPES = {
    **dict.fromkeys(("Time", "ReceiveTime", "SourceTimestamp"), Id.UtcTime),
    **dict.fromkeys(("MaxTimeShelved", "UnshelveTime"), Id.Duration),
}


def add_condition_parts(condition: Node, live: LivePlant) -> None:
    def present(path: str) -> ua.Variant:
        return _present_fields(condition.id, live)[path]

    def status_unless_enabled() -> int:
        return ua.StatusCodes.BadConditionDisabled if live.alarms[condition.id].disabled else 0

    lasting = lasting_fields(live.alarms[condition.id])
    for path, value in _present_fields(condition.id, live).items():
        *above, name = path.split("/")
        parent = condition
        for step in above:
            parent = parent.parts.get(step) or parent.add(step, _MACHINES[step])
        if name in _COMPONENTS:
            part = parent.add(name, _COMPONENTS[name])
        elif name:
            part = parent.add(name, Id.PropertyType, Id.HasProperty)
        else:
            continue
        part.value = partial(present, path)
        part.data_type = _DATA_TYPES.get(name, value.VariantType.value)
        part.status = None if path in lasting else status_unless_enabled
    condition.methods = ALARM_METHODS
    condition.parts["ShelvingState"].methods = SHELF_METHODS


def _present_fields(name: str, live: LivePlant) -> Fields:
    """Unlike an event, the nodes follow the limits and count the shelf down."""
    alarm = replace(live.alarms[name], limits=live.limits_of(name))
    return lasting_fields(alarm) | state_fields(alarm, live.clock.now())
