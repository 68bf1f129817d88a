"""The standard's nodes and the plant's as one address space: attributes and references."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime

from asyncua import ua
from asyncua.ua import AttributeIds as Attribute
from asyncua.ua import ObjectIds as Id

from tankscada.core.users import Role
from tankscada.opcua.address_space.methods import METHOD_ROLES
from tankscada.opcua.address_space.node import Node
from tankscada.opcua.address_space.nodes import PlantNodes
from tankscada.opcua.address_space.tag_values import TagValues
from tankscada.opcua.history.aggregates import AGGREGATES
from tankscada.opcua.limits import refuse
from tankscada.opcua.standard import standard_space
from tankscada.opcua.values import (
    NAMESPACE,
    SERVER_TIME,
    data_value,
    node,
    plant_id,
    text,
    variant,
)
from tankscada.runtime.live import LivePlant

READ, WRITE, HISTORY = 1, 2, 4  # bits of AccessLevel; READ and HISTORY also of EventNotifier
_AGGREGATE_FOLDERS = (
    node(Id.Server_ServerCapabilities_AggregateFunctions),
    node(Id.HistoryServerCapabilities_AggregateFunctions),
)


class Space:
    def __init__(
        self, live: LivePlant, server_values: Mapping[ua.NodeId, Callable[[Role], ua.Variant]]
    ) -> None:
        self.live = live
        self.plant = PlantNodes(live)
        self._standard = standard_space()
        self._server_values = server_values
        self.tag_values = TagValues(live)

    def position(self, node_id: ua.NodeId) -> int | None:
        """Where a node is among the tags, if it is one."""
        if node_id.NamespaceIndex == NAMESPACE and isinstance(node_id.Identifier, str):
            return self.live.tags.positions.get(node_id.Identifier)
        return None

    def own(self, node_id: ua.NodeId) -> Node | None:
        """A plant's node, or None for a standard one. Raises for an unknown one."""
        if node_id.NamespaceIndex == NAMESPACE and isinstance(node_id.Identifier, str):
            if found := self.plant.find(node_id.Identifier):
                return found
        elif node_id in self._standard:
            return None
        raise refuse("BadNodeIdUnknown")

    def sources_under(self, notifier: ua.NodeId) -> Callable[[ua.NodeId], bool]:
        """Tells whether a source's events reach this notifier. Raises if it is none."""
        own = self.own(notifier)
        if not (own.notifies if own else notifier == node(Id.Server)):
            raise refuse("BadNotReadable")

        def reaches(source: ua.NodeId) -> bool:
            if own is None:
                return True
            owner = str(source.Identifier).partition(".")[0]
            inside = own.id in (owner, self.plant.area_of(owner))
            return source.NamespaceIndex == NAMESPACE and inside

        return reaches

    def read(self, asked: ua.ReadValueId, role: Role, times: int) -> ua.DataValue:
        position = self.position(asked.NodeId)
        is_value = asked.AttributeId == Attribute.Value
        if position is not None and is_value:
            found = self.tag_values.read(position, times)
        else:
            value = self._attribute(asked.NodeId, asked.AttributeId, role)
            found = data_value(
                value, 0, datetime.now(UTC), times if is_value else times & SERVER_TIME
            )
        if asked.DataEncoding.Name not in (None, "", "Default Binary"):
            raise refuse("BadDataEncodingUnsupported")
        return (
            replace(found, Value=_part(found.Value, asked.IndexRange))
            if asked.IndexRange
            else found
        )

    def _attribute(self, node_id: ua.NodeId, attribute: int, role: Role) -> ua.Variant:
        if own := self.own(node_id):
            value = self._own_attributes(own, role).get(attribute)
        elif attribute == Attribute.Value and node_id in self._server_values:
            value = self._server_values[node_id](role)
        else:
            value = self._standard_attribute(node_id, attribute, role)
        if value is None:
            raise refuse("BadAttributeIdInvalid")
        return value

    def _standard_attribute(
        self, node_id: ua.NodeId, attribute: int, role: Role
    ) -> ua.Variant | None:
        stored = self._standard[node_id].attributes.get(attribute)
        if stored is None:
            return None
        needed = METHOD_ROLES.get(node_id.Identifier)
        match attribute:
            case Attribute.AccessLevel | Attribute.UserAccessLevel:
                return variant(READ, "Byte")
            case Attribute.EventNotifier:
                return variant(READ | HISTORY if node_id == node(Id.Server) else 0, "Byte")
            case Attribute.Executable:
                return ua.Variant(needed is not None)
            case Attribute.UserExecutable:
                return ua.Variant(needed is not None and role >= needed)
        return stored.value.Value or ua.Variant()

    def _own_attributes(self, own: Node, role: Role) -> dict[int, ua.Variant]:
        kind = ua.NodeClass.Variable if own.is_variable else ua.NodeClass.Object
        attributes: dict[int, ua.Variant] = {
            Attribute.NodeId: ua.Variant(plant_id(own.id)),
            Attribute.NodeClass: variant(kind, "Int32"),
            Attribute.BrowseName: ua.Variant(own.name),
            Attribute.DisplayName: text(own.name.Name),
            Attribute.Description: text(own.description),
            Attribute.WriteMask: variant(0, "UInt32"),
            Attribute.UserWriteMask: variant(0, "UInt32"),
        }
        if not own.is_variable:
            notifier = variant(READ | HISTORY if own.notifies else 0, "Byte")
            return attributes | {Attribute.EventNotifier: notifier}
        value = own.value() if own.value else ua.Variant()
        level = user_level = READ
        if is_tag := own.position is not None:
            writer = self.live.tags[own.id].writer
            level = READ | HISTORY | WRITE * (writer is not None)
            user_level = READ | HISTORY | WRITE * (writer is not None and role >= writer)
        return attributes | {
            Attribute.Value: value,
            Attribute.DataType: ua.Variant(node(own.data_type)),
            Attribute.ValueRank: variant(1 if value.is_array else -1, "Int32"),
            Attribute.ArrayDimensions: variant([0], "UInt32") if value.is_array else ua.Variant(),
            Attribute.AccessLevel: variant(level, "Byte"),
            Attribute.UserAccessLevel: variant(user_level, "Byte"),
            Attribute.MinimumSamplingInterval: ua.Variant(1000.0 * self.live.period),
            Attribute.Historizing: ua.Variant(is_tag),
        }

    def references(self, node_id: ua.NodeId) -> Iterator[ua.ReferenceDescription]:
        if own := self.own(node_id):
            links = self.plant.links(own)
        else:
            yield from self._standard[node_id].references
            links = self._links_from_standard(node_id)
        for reference, forward, target in links:
            if isinstance(target, Node):
                yield self.plant.describe(reference, forward, target)
            else:
                yield self._describe_standard(reference, forward, node(target))

    def _links_from_standard(self, node_id: ua.NodeId) -> Iterator[tuple[int, bool, Node | int]]:
        to_areas = {node(Id.ObjectsFolder): Id.Organizes, node(Id.Server): Id.HasNotifier}
        if reference := to_areas.get(node_id):
            for area in filter(None, map(self.plant.find, self.plant.areas)):
                yield reference, True, area
        elif node_id in _AGGREGATE_FOLDERS:
            for name in AGGREGATES:
                yield Id.Organizes, True, getattr(Id, f"AggregateFunction_{name}")
        elif node_id == node(Id.ObjectTypesFolder):  # asyncua's copy lacks these two
            yield Id.Organizes, True, Id.BaseObjectType
        elif node_id == node(Id.DataTypesFolder):
            yield Id.Organizes, True, Id.BaseDataType

    def _describe_standard(
        self, reference: int, forward: bool, target: ua.NodeId
    ) -> ua.ReferenceDescription:
        described = ua.ReferenceDescription(node(reference), forward, target)
        for name in ("BrowseName", "DisplayName", "NodeClass"):
            setattr(described, name, self._attribute(target, Attribute[name], Role.VIEWER).Value)
        for each in self._standard[target].references:
            if each.IsForward and each.ReferenceTypeId == node(Id.HasTypeDefinition):
                described.TypeDefinition = each.NodeId
        return described


def _part(whole: ua.Variant | None, index_range: str) -> ua.Variant:
    first, _, last = index_range.partition(":")
    if not first.isdecimal() or (last and (not last.isdecimal() or int(last) <= int(first))):
        raise refuse("BadIndexRangeInvalid")
    if not whole or not isinstance(whole.Value, list | str) or int(first) >= len(whole.Value):
        raise refuse("BadIndexRangeNoData")
    return ua.Variant(whole.Value[int(first) : int(last or first) + 1], whole.VariantType)
