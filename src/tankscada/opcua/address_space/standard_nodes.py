"""The standard's nodes as this server shows them: every type, and no object that does nothing."""

from collections.abc import Collection, Iterator

from asyncua import ua
from asyncua.ua import AttributeIds as Attribute
from asyncua.ua import ObjectIds as Id

from tankscada.core.users import Role
from tankscada.opcua.address_space.methods import METHOD_ROLES
from tankscada.opcua.standard import definitions, family, standard_space, targets
from tankscada.opcua.values import node, variant

READ, WRITE, HISTORY = 1, 2, 4  # bits of AccessLevel; READ and HISTORY also of EventNotifier
_WITHOUT_PARENT = (  # in the standard, for a server to put in place if it has them
    Id.Server_ServerRedundancy_CurrentServerId,
    Id.Server_ServerRedundancy_ServerUriArray,
    Id.Server_ServerRedundancy_ServerNetworkGroups,
    Id.FileSystem,
    Id.HAConfiguration,
)
_INSTANCES = ua.NodeClass.Object | ua.NodeClass.Variable | ua.NodeClass.Method


class StandardNodes:
    """Under Objects it has the variables with a value, the methods that are served, what leads to
    those, and what their types make mandatory."""

    def __init__(self, with_values: Collection[ua.NodeId]) -> None:
        self._all = standard_space()
        self._served = {*with_values, *map(node, METHOD_ROLES)}
        roots = map(node, (Id.ObjectsFolder, *_WITHOUT_PARENT))
        self._hidden = {each for root in roots for each in _subtree(root)}
        self._hidden -= set(self._shown(node(Id.ObjectsFolder)))

    def __contains__(self, node_id: ua.NodeId) -> bool:
        return node_id in self._all and node_id not in self._hidden

    def attribute(self, node_id: ua.NodeId, attribute: int, role: Role) -> ua.Variant | None:
        attributes = self._all[node_id].attributes
        if attribute == Attribute.AccessLevelEx and Attribute.AccessLevel in attributes:
            return variant(READ, "UInt32")
        stored = attributes.get(attribute)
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

    def references(self, node_id: ua.NodeId) -> Iterator[ua.ReferenceDescription]:
        return (each for each in self._all[node_id].references if each.NodeId not in self._hidden)

    def _shown(self, parent: ua.NodeId) -> Iterator[ua.NodeId]:
        yield parent
        mandatory = set(_mandatory_names(parent))
        for child in _children(parent):
            if child.BrowseName.Name in mandatory or self._served & set(_subtree(child.NodeId)):
                yield from self._shown(child.NodeId)


def _children(parent: ua.NodeId) -> Iterator[ua.ReferenceDescription]:
    hierarchical = family(node(Id.HierarchicalReferences))
    for each in standard_space()[parent].references:
        if each.IsForward and each.ReferenceTypeId in hierarchical and each.NodeClass & _INSTANCES:
            yield each


def _subtree(root: ua.NodeId) -> Iterator[ua.NodeId]:
    yield root
    for child in _children(root):
        yield from _subtree(child.NodeId)


def _mandatory_names(instance: ua.NodeId) -> Iterator[str | None]:
    types = definitions(instance)
    if not types:  # a method
        yield from ("InputArguments", "OutputArguments")
    for each in types:
        for child in _children(each):
            if node(Id.ModellingRule_Mandatory) in targets(child.NodeId, Id.HasModellingRule):
                yield child.BrowseName.Name
