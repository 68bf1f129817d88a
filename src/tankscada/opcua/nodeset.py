"""A plant's namespace as NodeSet2 XML (Part 6, Annex F), read from the server's own nodes."""

import asyncio
import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from asyncua import ua
from asyncua.ua import AttributeIds as Attribute
from asyncua.ua import ObjectIds as Id

from tankscada.config.plant import Plant
from tankscada.core.clock import VirtualClock
from tankscada.core.users import Role
from tankscada.drivers.devices import build_devices
from tankscada.opcua.address_space.namespaces import PUBLISHED, VERSION
from tankscada.opcua.address_space.node import Node, id_of
from tankscada.opcua.address_space.space import Space
from tankscada.opcua.values import NAMESPACE, NAMESPACE_URI, node
from tankscada.runtime.live import LivePlant
from tankscada.runtime.rig import Rig
from tankscada.runtime.scanner import Scanner

_INDEX_IN_FILE = 1  # a file numbers its namespaces by its own table, and a loader renumbers them
_OPENING = """<?xml version="1.0" encoding="utf-8"?>
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd" \
xmlns:uax="http://opcfoundation.org/UA/2008/02/Types.xsd">
"""
# A release of the standard that has every type and method in use.
_REQUIRED = {
    "ModelUri": "http://opcfoundation.org/UA/",
    "Version": "1.05.02",
    "PublicationDate": "2022-11-01T00:00:00Z",
}
_ROOTS = (Id.BaseObjectType, Id.Server_Namespaces, Id.ObjectsFolder, Id.Server)
_ATTRIBUTES = (
    *(Attribute.IsAbstract, Attribute.EventNotifier),
    *(Attribute.DataType, Attribute.ValueRank, Attribute.ArrayDimensions),
    *(Attribute.AccessLevel, Attribute.UserAccessLevel),
    *(Attribute.MinimumSamplingInterval, Attribute.Historizing),
)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def as_nodeset(plant: Plant) -> bytes:
    """Touches no device and no file. The same plant gives the same bytes."""
    rig = Rig(plant, build_devices(plant), VirtualClock())
    engine = rig.build_engine()

    async def before_the_first_scan() -> Space:
        unused: Any = None  # nothing is recorded or saved without a scan
        return Space(LivePlant(Scanner(engine, rig, unused, unused)), {})

    try:
        space = asyncio.run(before_the_first_scan())
        body = "".join(map(_written, _elements(space)))
    finally:
        engine.close()
    return f"{_OPENING}{body}</UANodeSet>\n".encode()


def _elements(space: Space) -> Iterator[Element]:
    uris = Element("NamespaceUris")
    SubElement(uris, "Uri").text = NAMESPACE_URI
    yield uris
    models = Element("Models")
    ours = {"ModelUri": NAMESPACE_URI, "Version": VERSION, "PublicationDate": _text(PUBLISHED)}
    SubElement(SubElement(models, "Model", ours), "RequiredModel", _REQUIRED)
    yield models
    yield Element("Aliases")

    waiting, seen = [node(root) for root in reversed(_ROOTS)], set()
    while waiting:
        if (node_id := waiting.pop()) in seen:
            continue
        seen.add(node_id)
        references = list(space.references(node_id))
        if own := space.own(node_id):
            written = [each for each in references if _loads_cleanly(space, own, each)]
            yield _node(own, space.attributes(own, max(Role)), written)
        below = (each.NodeId for each in reversed(references) if each.IsForward)
        waiting += (each for each in below if each.NamespaceIndex == NAMESPACE)


def _loads_cleanly(space: Space, own: Node, reference: ua.ReferenceDescription) -> bool:
    if str(reference.NodeId.Identifier).endswith(" "):
        return False  # loaders would trim the area's name; the other end has this reference too
    if reference.ReferenceTypeId != node(Id.HasComponent):
        return True
    # A condition lists its alarm's tags too, but loaders want one parent for each node.
    if reference.IsForward:
        child, parent = space.own(reference.NodeId), own.node_id
    else:
        child, parent = own, reference.NodeId
    return bool(child and child.parent and id_of(child.parent) == parent)


def _node(
    own: Node, attributes: dict[int, ua.Variant], references: list[ua.ReferenceDescription]
) -> Element:
    made = Element(f"UA{own.node_class.name}", NodeId=_text(own.node_id))
    made.set("BrowseName", _text(own.name))
    if own.parent and own.node_class is not ua.NodeClass.ObjectType:
        made.set("ParentNodeId", _text(id_of(own.parent)))
    if own.declaration:
        made.set("MethodDeclarationId", _text(node(own.declaration)))
    for attribute in _ATTRIBUTES:
        if attribute in attributes and attributes[attribute].Value is not None:
            made.set(attribute.name, _text(attributes[attribute].Value))
    SubElement(made, "DisplayName").text = own.name.Name
    if own.description:
        SubElement(made, "Description").text = own.description

    listed = SubElement(made, "References")
    for each in references:
        kind = {"ReferenceType": _text(each.ReferenceTypeId)}
        direction = {} if each.IsForward else {"IsForward": "false"}
        SubElement(listed, "Reference", kind | direction).text = _text(each.NodeId)
    if own.constant and own.value:  # a value of the moment would be stale in a file
        _add_variant(SubElement(made, "Value"), own.value())
    return made


def _add_variant(parent: Element, variant: ua.Variant) -> None:
    kind = variant.VariantType.name
    if variant.is_array:
        parent = SubElement(parent, f"uax:ListOf{kind}")
    for value in variant.Value if variant.is_array else [variant.Value]:
        if variant.VariantType is ua.VariantType.ExtensionObject:
            structure, wrapper = type(value).__name__, SubElement(parent, "uax:ExtensionObject")
            _add_value(wrapper, "TypeId", node(getattr(Id, f"{structure}_Encoding_DefaultXml")))
            _add_value(SubElement(wrapper, "uax:Body"), structure, value)
        else:
            _add_value(parent, kind, value)


def _add_value(parent: Element, name: str, value: Any) -> None:
    made = SubElement(parent, f"uax:{name}")
    if isinstance(value, ua.NodeId):
        SubElement(made, "uax:Identifier").text = _text(value)
    elif isinstance(value, ua.LocalizedText):
        SubElement(made, "uax:Text").text = value.Text
    elif isinstance(value, list):  # an argument's ArrayDimensions
        for size in value:
            _add_value(made, "UInt32", size)
    elif is_dataclass(value):
        for field in fields(value):
            _add_value(made, field.name, getattr(value, field.name))
    else:
        made.text = _text(value)


def _text(value: Any) -> str:
    match value:
        case ua.NodeId() if value.NamespaceIndex:
            return f"ns={_INDEX_IN_FILE};s={value.Identifier!s}"
        case ua.NodeId():
            return f"i={value.Identifier!s}"
        case ua.QualifiedName():
            return f"{_INDEX_IN_FILE}:{value.Name}" if value.NamespaceIndex else str(value.Name)
        case bool():
            return str(value).lower()
        case datetime():
            return f"{value:%Y-%m-%dT%H:%M:%SZ}"
        case list():
            return ",".join(map(_text, value))
    return str(value)


def _written(element: Element) -> str:
    """XML has no way to write most control characters, and reads a bare return as a line feed."""
    indent(element, level=1)
    xml = tostring(element, encoding="unicode").replace("\r", "&#13;")
    return "  " + _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", xml) + "\n"
