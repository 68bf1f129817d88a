"""The references among all nodes, the standard's and ours, as Browse gives them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain

from asyncua import ua
from asyncua.ua import AttributeIds as Attribute
from asyncua.ua import ObjectIds as Id

from tankscada.opcua.address_space.node import Link, Node, id_of
from tankscada.opcua.address_space.nodes import EVENTS, PlantNodes
from tankscada.opcua.address_space.standard_nodes import StandardNodes
from tankscada.opcua.history.aggregates import AGGREGATES
from tankscada.opcua.standard import stored_value, targets
from tankscada.opcua.values import NAMESPACE, node

_AGGREGATES = [getattr(Id, f"AggregateFunction_{name}") for name in AGGREGATES]
_FOLDERS = {  # that the standard leaves for a server to fill
    Id.Server_ServerCapabilities_AggregateFunctions: _AGGREGATES,
    Id.HistoryServerCapabilities_AggregateFunctions: _AGGREGATES,
    Id.Server_ServerCapabilities_ModellingRules: [
        *(Id.ModellingRule_Mandatory, Id.ModellingRule_MandatoryPlaceholder),
        *(Id.ModellingRule_Optional, Id.ModellingRule_OptionalPlaceholder),
        Id.ModellingRule_ExposesItsArray,
    ],
}
_ROOT_TYPES = {  # asyncua's copy has no reference from these back to their folders
    Id.BaseObjectType: Id.ObjectTypesFolder,
    Id.BaseVariableType: Id.VariableTypesFolder,
    Id.BaseDataType: Id.DataTypesFolder,
    Id.References: Id.ReferenceTypesFolder,
    Id.BaseEventType: Id.EventTypesFolder,
    Id.BaseInterfaceType: Id.InterfaceTypes,
}


class References:
    """Each is seen from both ends, but for those to a type definition or a modelling rule."""

    def __init__(self, standard: StandardNodes, plant: PlantNodes, fixed: Iterable[Node]) -> None:
        """`fixed` are our nodes that are not the plant's, without their parts."""
        self._standard, self._plant = standard, plant
        self._added: dict[ua.NodeId, list[Link]] = defaultdict(list)
        for each in fixed:
            if each.parent:
                self._added[id_of(each.parent)].append(Link(each.reference, True, each))
        for folder, contents in _FOLDERS.items():
            for content in contents:
                self._added[node(folder)].append(Link(Id.Organizes, True, content))
                self._added[node(content)].append(Link(Id.Organizes, False, folder))
        for root, folder in _ROOT_TYPES.items():
            self._added[node(root)].append(Link(Id.Organizes, False, folder))

    def of_own(self, own: Node, label: str) -> Iterator[ua.ReferenceDescription]:
        links = self._plant.links(own, label) if own.namespace == NAMESPACE else own.links()
        return map(_describe, chain(links, self._added.get(own.node_id, ())))

    def of_standard(self, node_id: ua.NodeId, label: str) -> Iterator[ua.ReferenceDescription]:
        yield from self._standard.references(node_id)
        yield from map(_describe, self._added.get(node_id, ()))
        if node_id.Identifier in (Id.ObjectsFolder, Id.Server):
            for area in self._plant.areas(EVENTS if node_id == node(Id.Server) else "", label):
                yield _describe(Link(area.reference, True, area))


def _describe(link: Link) -> ua.ReferenceDescription:
    target, target_id = link.target, id_of(link.target)
    described = ua.ReferenceDescription(node(link.reference), link.forward, target_id)
    if isinstance(target, Node):
        described.BrowseName, described.NodeClass = target.name, target.node_class
        described.DisplayName = ua.LocalizedText(target.name.Name)
        described.TypeDefinition = id_of(target.type_definition or Id.Null)
    else:
        for name in ("BrowseName", "DisplayName", "NodeClass"):
            setattr(described, name, stored_value(target_id, Attribute[name]).Value)
        for type_definition in targets(target_id, Id.HasTypeDefinition):
            described.TypeDefinition = type_definition
    return described
