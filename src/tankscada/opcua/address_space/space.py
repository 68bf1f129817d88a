"""The standard's nodes and ours as one address space: attributes and references."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache

from asyncua import ua
from asyncua.ua import AttributeIds as Attribute
from asyncua.ua import ObjectIds as Id

from tankscada.core.users import Role
from tankscada.opcua.address_space import namespaces
from tankscada.opcua.address_space.capabilities import ServerValues
from tankscada.opcua.address_space.first_seen import FirstSeen
from tankscada.opcua.address_space.methods import METHOD_ROLES
from tankscada.opcua.address_space.node import Node
from tankscada.opcua.address_space.nodes import PlantNodes, original
from tankscada.opcua.address_space.references import References
from tankscada.opcua.address_space.standard_nodes import HISTORY, READ, WRITE, StandardNodes
from tankscada.opcua.address_space.tag_values import TagValues
from tankscada.opcua.address_space.type_nodes import TypeNodes
from tankscada.opcua.limits import refuse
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


class Space:
    """Every node that a client can browse and read."""

    def __init__(self, live: LivePlant, server_values: ServerValues) -> None:
        """`server_values` are those under the Server object. One may raise a status instead."""
        self.live = live
        self.tag_values = TagValues(live)
        self._first_seen = FirstSeen()
        self._server_values = {**server_values, **namespaces.standards_metadata()}
        self._standard = StandardNodes(self._server_values)
        types = TypeNodes(live)
        self._plant = PlantNodes(live, types)
        fixed = [
            *types.nodes.values(),
            *_servers_nodes(server_values),
            namespaces.plants_metadata(),
        ]
        self._fixed = {part.node_id: part for each in fixed for part in each.with_all_parts()}
        self._references = References(self._standard, self._plant, fixed)
        self.attributes = lru_cache(100)(self._attributes)  # a client reads several of a node

    def position(self, node_id: ua.NodeId) -> int | None:
        """Where a node is among the tags, if it is one."""
        if node_id.NamespaceIndex == NAMESPACE and isinstance(node_id.Identifier, str):
            return self.live.tags.positions.get(node_id.Identifier)
        return None

    def own(self, node_id: ua.NodeId) -> Node | None:
        """One of our nodes, or None for a standard one. Raises for an unknown one."""
        if found := self._fixed.get(node_id):
            return found
        if node_id.NamespaceIndex == NAMESPACE and isinstance(node_id.Identifier, str):
            if found := self._plant.find(node_id.Identifier):
                return found
        elif node_id in self._standard:
            return None
        raise refuse("BadNodeIdUnknown")

    def alarm_of(self, node_id: ua.NodeId) -> str | None:
        """The alarm that a method's ObjectId stands for. Raises for an unknown node."""
        own = self.own(node_id)
        name = own and original(own.id).removesuffix("/ShelvingState")
        return name if name in self.live.alarms else None

    def with_twin(self, node_id: ua.NodeId) -> list[ua.NodeId]:
        """A node and any twin of it, the original first. A method's is the standard's."""
        name = node_id.Identifier
        if node_id.NamespaceIndex != NAMESPACE or not isinstance(name, str):
            return [node_id]
        if twin := self._plant.twin_of(name):
            return [plant_id(original(name)), plant_id(twin if name == original(name) else name)]
        own = self.own(node_id) if "/" in name else None
        return [node(own.declaration), node_id] if own and own.declaration else [node_id]

    def sources_under(self, notifier: ua.NodeId) -> Callable[[ua.NodeId], bool]:
        """Tells whether a source's events reach this notifier. Raises if it is none."""
        own = self.own(notifier)
        if not (own.notifies if own else notifier == node(Id.Server)):
            raise refuse("BadNotReadable")

        def reaches(source: ua.NodeId) -> bool:
            if own is None:
                return True
            owner = str(source.Identifier).partition(".")[0]
            inside = original(own.id) in (owner, self._plant.area_of(owner))
            return source.NamespaceIndex == NAMESPACE and inside

        return reaches

    def references(self, node_id: ua.NodeId, label: str = "") -> Iterator[ua.ReferenceDescription]:
        """With a `label`, those to nodes of another name may be left out, to save work."""
        if own := self.own(node_id):
            return self._references.of_own(own, label)
        return self._references.of_standard(node_id, label)

    def read(self, asked: ua.ReadValueId, role: Role, times: int) -> ua.DataValue:
        """Raises if there is no such attribute. A value that is withheld has a status instead."""
        if asked.AttributeId != Attribute.Value:
            value = self._attribute(asked.NodeId, asked.AttributeId, role)
            found = data_value(value, 0, datetime.now(UTC), times & SERVER_TIME)
        elif (position := self.position(asked.NodeId)) is not None:
            found = self.tag_values.read(position, times)
        else:
            value, code = self._value(asked.NodeId, role)
            if code:
                return data_value(None, code, datetime.now(UTC), times & SERVER_TIME)
            since = self._first_seen.since(asked.NodeId, value, now := datetime.now(UTC))
            found = data_value(value, 0, now, times, since)
        if asked.DataEncoding.Name not in (None, "", "Default Binary"):
            raise refuse("BadDataEncodingUnsupported")
        return (
            replace(found, Value=_part(found.Value, asked.IndexRange))
            if asked.IndexRange
            else found
        )

    def _value(self, node_id: ua.NodeId, role: Role) -> tuple[ua.Variant, int]:
        """Of a variable that is no tag, with its status."""
        if supply := self._server_values.get(node_id):
            try:
                return supply(role), 0
            except ua.UaStatusCodeError as refusal:
                return ua.Variant(), refusal.code
        if (own := self.own(node_id)) and own.value:
            code = own.status() if own.status else 0
            return ua.Variant() if code else own.value(), code
        return self._attribute(node_id, Attribute.Value, role), 0

    def _attribute(self, node_id: ua.NodeId, attribute: int, role: Role) -> ua.Variant:
        if attribute == Attribute.UserAccessLevel and node_id in self._server_values:
            denied = self._value(node_id, role)[1] == ua.StatusCodes.BadUserAccessDenied
            return variant(0 if denied else READ, "Byte")
        if own := self.own(node_id):
            value = self.attributes(own, role).get(attribute)
        else:
            value = self._standard.attribute(node_id, attribute, role)
        if value is None:
            raise refuse("BadAttributeIdInvalid")
        return value

    def _attributes(self, own: Node, role: Role) -> dict[int, ua.Variant]:
        """All but the value."""
        common: dict[int, ua.Variant] = {
            Attribute.NodeId: ua.Variant(own.node_id),
            Attribute.NodeClass: variant(own.node_class, "Int32"),
            Attribute.BrowseName: ua.Variant(own.name),
            Attribute.DisplayName: text(own.name.Name),
            Attribute.Description: text(own.description),
            Attribute.WriteMask: variant(0, "UInt32"),
            Attribute.UserWriteMask: variant(0, "UInt32"),
        }
        if own.node_class is ua.NodeClass.ObjectType:
            return common | {Attribute.IsAbstract: ua.Variant(own.abstract)}
        if own.declaration:
            return common | {
                Attribute.Executable: ua.Variant(True),
                Attribute.UserExecutable: ua.Variant(role >= METHOD_ROLES[own.declaration]),
            }
        if own.node_class is ua.NodeClass.Object:
            notifier = variant(READ | HISTORY if own.notifies else 0, "Byte")
            return common | {Attribute.EventNotifier: notifier}
        is_array = bool(own.value and own.value().is_array)
        period = 0.0 if own.modelling_rule else self.live.period  # a type is no plant's own
        level = user_level = READ
        if is_tag := own.position is not None:
            writer = self.live.tags[own.id].writer
            level = READ | HISTORY | WRITE * (writer is not None)
            user_level = READ | HISTORY | WRITE * (writer is not None and role >= writer)
        return common | {
            Attribute.DataType: ua.Variant(node(own.data_type)),
            Attribute.ValueRank: variant(1 if is_array else -1, "Int32"),
            Attribute.ArrayDimensions: variant([0], "UInt32") if is_array else ua.Variant(),
            Attribute.AccessLevel: variant(level, "Byte"),
            Attribute.AccessLevelEx: variant(level, "UInt32"),
            Attribute.UserAccessLevel: variant(user_level, "Byte"),
            Attribute.MinimumSamplingInterval: ua.Variant(1000.0 * period),
            Attribute.Historizing: ua.Variant(is_tag),
        }


def _servers_nodes(values: ServerValues) -> Iterator[Node]:
    """Those of namespace 1, as far as `values` has what they need."""
    index = namespaces.SERVERS_NAMESPACE
    if uris := values.get(node(Id.Server_NamespaceArray)):
        yield namespaces.servers_metadata(uris(Role.VIEWER).Value[index])
    name = "RecentRefusals"
    if ua.NodeId(name, index) in values:
        yield Node(
            name,
            ua.QualifiedName(name, index),
            Id.BaseDataVariableType,
            description="The latest clients that were refused, and why",
            parent=Id.Server_VendorServerInfo,
            namespace=index,
            value=lambda: variant([], "String"),  # for its shape
            data_type=Id.String,
        )


def _part(whole: ua.Variant | None, index_range: str) -> ua.Variant:
    first, _, last = index_range.partition(":")
    if not first.isdecimal() or (last and (not last.isdecimal() or int(last) <= int(first))):
        raise refuse("BadIndexRangeInvalid")
    if not whole or not isinstance(whole.Value, list | str) or int(first) >= len(whole.Value):
        raise refuse("BadIndexRangeNoData")
    return ua.Variant(whole.Value[int(first) : int(last or first) + 1], whole.VariantType)
