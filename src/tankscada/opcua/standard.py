"""Namespace 0, loaded and mended once, and never changed after that."""

from functools import cache
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeManagementService
from asyncua.ua import AttributeIds as Attribute
from asyncua.ua import ObjectIds as Id

from tankscada.opcua.values import node

# asyncua's copy calls every reference type and variable type abstract. These are.
_ABSTRACT = (
    *(Id.References, Id.HierarchicalReferences, Id.NonHierarchicalReferences),
    *(Id.HasChild, Id.Aggregates),
    *(Id.BaseVariableType, Id.DiscreteItemType, Id.ArrayItemType, Id.BitFieldType),
    *(Id.VectorType, Id.CartesianCoordinatesType, Id.OrientationType, Id.FrameType),
    Id.ServerVendorCapabilityType,
)
# It has String where the standard allows any data type. These bear on our nodes and events.
_OF_ANY_DATA_TYPE = (
    *(Id.BaseVariableType, Id.BaseDataVariableType, Id.PropertyType),
    *(Id.DataItemType, Id.DiscreteItemType, Id.ConditionVariableType),
    *(Id.StateVariableType_Id, Id.StateMachineType_CurrentState_Id),
    *(Id.TransitionVariableType_Id, Id.StateMachineType_LastTransition_Id),
    *(Id.AuditWriteUpdateEventType_OldValue, Id.AuditWriteUpdateEventType_NewValue),
    *(Id.AuditUpdateMethodEventType_InputArguments, Id.AuditUpdateMethodEventType_OutputArguments),
)


@cache
def standard_space() -> AddressSpace:
    """Takes a second or two."""
    from asyncua.server.standard_address_space.standard_address_space import fill_address_space

    space = AddressSpace()
    fill_address_space(NodeManagementService(space))
    _mend(space)
    return space


def _mend(space: AddressSpace) -> None:
    def put(node_id: ua.NodeId, attribute: Attribute, value: Any) -> None:
        space[node_id].attributes[attribute].value = ua.DataValue(ua.Variant(value))

    def get(node_id: ua.NodeId, attribute: Attribute) -> Any:
        return space[node_id].attributes[attribute].value.Value.Value

    for node_id in space.keys():  # noqa: SIM118  (it is no dict)
        kind = get(node_id, Attribute.NodeClass)
        if kind in (ua.NodeClass.ReferenceType, ua.NodeClass.VariableType):
            put(node_id, Attribute.IsAbstract, node_id.Identifier in _ABSTRACT)
        if kind == ua.NodeClass.ReferenceType:  # it calls them all symmetric, too
            put(node_id, Attribute.Symmetric, not get(node_id, Attribute.InverseName).Text)
    for number in _OF_ANY_DATA_TYPE:
        put(node(number), Attribute.DataType, node(Id.BaseDataType))


def stored_value(node_id: ua.NodeId, attribute: Attribute = Attribute.Value) -> ua.Variant:
    stored = standard_space()[node_id].attributes[attribute].value.Value
    return ua.Variant(stored.Value, stored.VariantType)  # the stored ones deny being arrays


def targets(source: ua.NodeId, reference: int, *, forward: bool = True) -> list[ua.NodeId]:
    return [
        ua.NodeId(each.NodeId.Identifier)
        for each in standard_space()[source].references
        if each.IsForward == forward and each.ReferenceTypeId == node(reference)
    ]


def definitions(instance: ua.NodeId) -> list[ua.NodeId]:
    """Its type and that one's supertypes, the most general first. A method has none."""
    types = targets(instance, Id.HasTypeDefinition)
    for each in types:
        types += targets(each, Id.HasSubtype, forward=False)
    return types[::-1]


@cache
def _family(root: ua.NodeId) -> frozenset[ua.NodeId]:
    return frozenset([root]).union(*map(_family, targets(root, Id.HasSubtype)))


def family(root: ua.NodeId) -> frozenset[ua.NodeId]:
    """A type and all its subtypes; empty for a node that is not in the standard."""
    return _family(root) if root in standard_space() else frozenset()
