"""What Server/Namespaces says of each namespace."""

from datetime import UTC, datetime

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.opcua.address_space.capabilities import ServerValues, always
from tankscada.opcua.address_space.node import Node
from tankscada.opcua.address_space.type_nodes import TYPE
from tankscada.opcua.standard import stored_value
from tankscada.opcua.values import NAMESPACE, NAMESPACE_URI, node, variant

SERVERS_NAMESPACE = 1
# Of the object types. Raise both when those change.
VERSION = "1.0.0"
PUBLISHED = datetime(2026, 12, 24, tzinfo=UTC)


def plants_metadata() -> Node:
    """Only the types are the same in every gateway."""
    return _metadata(NAMESPACE, NAMESPACE_URI, static=f"{TYPE}%")


def servers_metadata(uri: str) -> Node:
    return _metadata(SERVERS_NAMESPACE, uri, static="")


def standards_metadata() -> ServerValues:
    """The values of the standard's own metadata, whose nodes are there already."""

    def part(name: str) -> ua.NodeId:
        return node(getattr(Id, f"OPCUANamespaceMetadata_{name}"))

    as_published = (
        *("NamespaceUri", "NamespaceVersion", "NamespacePublicationDate", "ModelVersion"),
        "StaticNumericNodeIdRange",
    )
    values = {part(name): stored_value(part(name)) for name in as_published} | {
        part("IsNamespaceSubset"): ua.Variant(True),  # what does nothing is left out
        part("StaticNodeIdTypes"): variant([ua.IdType.Numeric.value], "Int32"),
        part("StaticStringNodeIdPattern"): ua.Variant(""),
    }
    return {node_id: always(value) for node_id, value in values.items()}


def _metadata(namespace: int, uri: str, static: str) -> Node:
    made = Node("namespace:metadata", ua.QualifiedName(uri, namespace), Id.NamespaceMetadataType)
    made.parent, made.namespace = Id.Server_Namespaces, namespace
    made.add_property("NamespaceUri", ua.Variant(uri))
    made.add_property("NamespaceVersion", ua.Variant(VERSION))
    made.add_property("NamespacePublicationDate", ua.Variant(PUBLISHED))
    made.add_property("IsNamespaceSubset", ua.Variant(False))
    made.add_property("StaticNodeIdTypes", variant([], "Int32"), Id.IdType)
    made.add_property("StaticNumericNodeIdRange", variant([], "String"), Id.NumericRange)
    made.add_property("StaticStringNodeIdPattern", ua.Variant(static))
    return made
