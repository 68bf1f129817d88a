"""A server's variables, for finding the nodes to put in a plant file."""

from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass

from asyncua import ua

from tankscada.core.errors import InputError
from tankscada.drivers.opcua import values
from tankscada.drivers.opcua.session import Session

MOST_NODES = 20_000
_WRITE = 0x02  # in an AccessLevel


@dataclass(frozen=True)
class Found:
    path: str
    node: str  # by its namespace's URI, which outlives a change of the server's program
    type: str
    writable: bool
    value: object
    quality: str


async def variables(session: Session, under: str | None) -> list[Found]:
    """All below a node, or below Objects. Properties and the standard's own nodes are left out."""
    try:
        root = session.resolve(under) if under else ua.NodeId(ua.ObjectIds.ObjectsFolder)
    except (ValueError, LookupError) as error:
        raise InputError(f"--under: {error}") from None
    waiting, seen, paths = deque([(root, "")]), {root}, {}
    while waiting:
        parent, above = waiting.popleft()
        async for child in _children(session, parent):
            node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            is_property = child.ReferenceTypeId == ua.NodeId(ua.ObjectIds.HasProperty)
            if node in seen or is_property or not node.NamespaceIndex:
                continue
            if len(seen) > MOST_NODES:
                raise InputError(f"there are more than {MOST_NODES:,} nodes; choose with --under")
            seen.add(node)
            waiting.append((node, path := f"{above}/{child.BrowseName.Name}"))
            if child.NodeClass == ua.NodeClass.Variable:
                paths[node] = path[1:]

    nodes = list(paths)
    types = await session.read(nodes, ua.AttributeIds.DataType)
    rights = await session.read(nodes, ua.AttributeIds.UserAccessLevel)
    found = [
        _described(session, node, paths[node], *details)
        for node, *details in zip(nodes, types, rights, await session.read(nodes), strict=True)
    ]
    return sorted(found, key=lambda each: each.path)


async def _children(session: Session, node: ua.NodeId) -> AsyncIterator[ua.ReferenceDescription]:
    asked = ua.BrowseDescription(
        node,
        ua.BrowseDirection.Forward,
        ua.NodeId(ua.ObjectIds.HierarchicalReferences),
        True,
        ua.NodeClass.Object | ua.NodeClass.Variable,
        ua.BrowseResultMask.All,
    )
    (result,) = await session.services.browse(ua.BrowseParameters(NodesToBrowse=[asked]))
    if values.status_name(result.StatusCode) == "BadNodeIdUnknown":
        raise InputError(f"the server has no node {node.to_string()}")
    while True:
        for reference in result.References or ():
            if not getattr(reference.NodeId, "ServerIndex", 0):
                yield reference
        if not result.ContinuationPoint:
            return
        further = ua.BrowseNextParameters(False, [result.ContinuationPoint])
        (result,) = await session.services.browse_next(further)


def _described(
    session: Session,
    node: ua.NodeId,
    path: str,
    data_type: ua.DataValue,
    rights: ua.DataValue,
    value: ua.DataValue,
) -> Found:
    name, variant = node.to_string(), value.Value or ua.Variant()
    if node.NamespaceIndex < len(session.namespaces):
        uri = session.namespaces[node.NamespaceIndex].replace("%", "%25").replace(";", "%3B")
        name = f"nsu={uri};{name.partition(';')[2]}"
    kind = (values.type_named(data_type) or variant.VariantType).name + "[]" * bool(
        variant.is_array
    )
    writable = bool(((rights.Value and rights.Value.Value) or 0) & _WRITE)
    shown = variant.Value if isinstance(variant.Value, bool | int | float | str) else None
    return Found(path, name, kind, writable, shown, values.status_name(value.StatusCode))
