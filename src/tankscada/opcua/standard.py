"""Namespace 0, loaded once and never changed."""

from functools import cache

from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeManagementService

from tankscada.opcua.values import node


@cache
def standard_space() -> AddressSpace:
    """Takes a second or two."""
    from asyncua.server.standard_address_space.standard_address_space import fill_address_space

    space = AddressSpace()
    fill_address_space(NodeManagementService(space))
    return space


@cache
def _family(root: ua.NodeId) -> frozenset[ua.NodeId]:
    below = (
        _family(ua.NodeId(each.NodeId.Identifier, each.NodeId.NamespaceIndex))
        for each in standard_space()[root].references
        if each.IsForward and each.ReferenceTypeId == node(ua.ObjectIds.HasSubtype)
    )
    return frozenset([root]).union(*below)


def family(root: ua.NodeId) -> frozenset[ua.NodeId]:
    """A type and all its subtypes; empty for a node that is not in the standard."""
    return _family(root) if root in standard_space() else frozenset()
