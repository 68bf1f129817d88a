"""The nodes beneath an alarm's condition."""

from functools import partial

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.opcua.address_space.methods import ALARM_METHODS, SHELF_METHODS
from tankscada.opcua.address_space.node import Node
from tankscada.opcua.alarms.events import condition_fields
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


def add_condition_parts(condition: Node, live: LivePlant) -> None:
    def present(path: str) -> ua.Variant:
        return condition_fields(live.alarms[condition.id], live)[path]

    for path, value in condition_fields(live.alarms[condition.id], live).items():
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
        part.value, part.data_type = partial(present, path), value.VariantType.value
    condition.methods = ALARM_METHODS
    condition.parts["ShelvingState"].methods = SHELF_METHODS
