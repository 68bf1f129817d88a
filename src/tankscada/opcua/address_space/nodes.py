"""The plant's nodes. None exists until it is asked for, so a tag that nobody reads costs nothing.

A tag's NodeId is its name. The standard's children of a node follow a slash: "LT1.PV/EURange".
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from urllib.parse import quote

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.core.tags import DataType, Tag
from tankscada.opcua.address_space.conditions import add_condition_parts
from tankscada.opcua.address_space.node import Node
from tankscada.opcua.alarms.events import CONDITION_TYPES
from tankscada.opcua.history.aggregates import Configuration
from tankscada.opcua.values import (
    NAMESPACE,
    VARIANT_TYPES,
    is_stepped,
    node,
    plant_id,
    text,
    variant,
)
from tankscada.runtime.live import LivePlant

AREA = "area:"  # begins a folder's NodeId; no name has a colon
_UNIT_CODES = {  # UNECE Recommendation 20
    "%": "P1",
    "cm": "CMT",
    "mm": "MMT",
    "m": "MTR",
    "s": "SEC",
    "ms": "C26",
    "°C": "CEL",
    "K": "KEL",
    "L/min": "L2",
    "kmol": "B45",
    "kW": "KWT",
    "kPa": "KPA",
    "bar": "BAR",
    "V": "VLT",
    "mA": "4K",
}


def area_id(area: str) -> str:
    return AREA + quote(area, safe=" ")


class PlantNodes:
    def __init__(self, live: LivePlant) -> None:
        self._live = live
        self.areas: dict[str, str] = {}
        self._parents: dict[str, str] = {}
        self._children: dict[str, list[str]] = defaultdict(list)
        for tag in live.tags:
            name = tag.name
            while name not in self._parents and not name.startswith(AREA):
                parent = name.rpartition(".")[0]
                if not parent:
                    parent = area_id(tag.area)
                    self.areas[parent] = tag.area
                self._parents[name] = parent
                self._children[parent].append(name)
                name = parent
        self.find = lru_cache(2000)(self._find)

    def area_of(self, source: str) -> str:
        return self._parents.get(source.partition(".")[0], "")

    def _find(self, identifier: str) -> Node | None:
        name, *path = identifier.split("/")
        found = self._named(name)
        if found and name in self._live.alarms:
            add_condition_parts(found, self._live)
        elif found and found.position is not None:
            self._add_tag_parts(found, self._live.tags[name])
        for step in path:
            found = found and found.parts.get(step)
        return found

    def _named(self, name: str) -> Node | None:
        """Without its parts, which is enough for a reference to it."""
        if name in self.areas:
            folder = ua.QualifiedName(self.areas[name], NAMESPACE)
            return Node(name, folder, Id.FolderType, Id.Organizes, notifies=True)
        if name not in self._parents:
            return None
        made = Node(name, ua.QualifiedName(name.rpartition(".")[2], NAMESPACE), Id.BaseObjectType)
        if name in self._live.tags:
            tag = self._live.tags[name]
            made.position, made.description = self._live.tags.positions[name], tag.description
            made.type_definition, made.data_type = (
                _variable_type(tag),
                VARIANT_TYPES[tag.type].value,
            )
        elif name in self._live.alarms:
            made.type_definition = CONDITION_TYPES[self._live.alarms[name].kind]
        elif "." not in name:
            made.reference, made.notifies = Id.Organizes, True
        return made

    def links(self, of: Node) -> Iterator[tuple[int, bool, Node | int]]:
        """Each reference: its type, whether it is forward, and a node or a standard node's id."""
        yield Id.HasTypeDefinition, True, of.type_definition
        above = of.id.rpartition("/")[0] or self._parents.get(of.id)
        parent = self.find(above) if above else None
        yield of.reference, False, parent or Id.ObjectsFolder
        if extra := self._second_reference(of):
            yield extra, False, parent or Id.Server
        children = (self._named(name) for name in self._children.get(of.id, ()))
        for child in (*filter(None, children), *of.parts.values()):
            yield child.reference, True, child
            if extra := self._second_reference(child):
                yield extra, True, child
        for method in of.methods:
            yield Id.HasComponent, True, method

    def _second_reference(self, child: Node) -> int | None:
        if child.id in self._live.alarms:
            return Id.HasCondition
        return Id.HasNotifier if child.notifies else None

    def _add_tag_parts(self, variable: Node, tag: Tag) -> None:
        if variable.type_definition == Id.AnalogItemType and tag.range:
            limits = ua.Range(*tag.range)
            variable.add_property("EURange", ua.Variant(limits), Id.Range)
        if tag.unit and tag.type is DataType.DOUBLE:
            code = int.from_bytes(_UNIT_CODES.get(tag.unit, "").encode(), "big") or -1
            name = ua.LocalizedText(tag.unit)
            unit = ua.EUInformation(UnitId=code, DisplayName=name, Description=name)
            variable.add_property("EngineeringUnits", ua.Variant(unit), Id.EUInformation)
        if variable.type_definition == Id.MultiStateDiscreteType:
            states = [ua.LocalizedText(state) for state in tag.states]
            variable.add_property("EnumStrings", ua.Variant(states))
        elif tag.type is DataType.BOOLEAN:
            variable.add_property("TrueState", text("True"))
            variable.add_property("FalseState", text("False"))
        history = variable.add(
            "HA Configuration", Id.HistoricalDataConfigurationType, Id.HasHistoricalConfiguration
        )
        history.add_property("Stepped", ua.Variant(is_stepped(tag)))
        defaults = history.add("AggregateConfiguration", Id.AggregateConfigurationType)
        usual = Configuration()
        defaults.add_property("TreatUncertainAsBad", ua.Variant(usual.uncertain_is_bad))
        defaults.add_property("PercentDataBad", variant(usual.percent_bad, "Byte"))
        defaults.add_property("PercentDataGood", variant(usual.percent_good, "Byte"))
        defaults.add_property("UseSlopedExtrapolation", ua.Variant(usual.sloped_extrapolation))

    def describe(self, reference: int, forward: bool, target: Node) -> ua.ReferenceDescription:
        return ua.ReferenceDescription(
            node(reference),
            forward,
            plant_id(target.id),
            target.name,
            ua.LocalizedText(target.name.Name),
            ua.NodeClass.Variable if target.is_variable else ua.NodeClass.Object,
            node(target.type_definition),
        )


def _variable_type(tag: Tag) -> int:
    if tag.type is DataType.DOUBLE:
        return Id.AnalogItemType if tag.range else Id.BaseAnalogType
    if tag.type is DataType.BOOLEAN:
        return Id.TwoStateDiscreteType
    discrete = tag.type is DataType.UINT32 and tag.states
    return Id.MultiStateDiscreteType if discrete else Id.DataItemType
