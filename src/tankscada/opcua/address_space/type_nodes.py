"""The object types as nodes, and which of them each of a plant's objects has."""

from collections.abc import Iterator

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.opcua.address_space import object_types as types
from tankscada.opcua.address_space.node import Node
from tankscada.opcua.address_space.object_types import Kind, Member, ObjectType
from tankscada.opcua.address_space.tag_parts import variable_type
from tankscada.opcua.values import NAMESPACE, VARIANT_TYPES, text, variant
from tankscada.runtime.live import LivePlant

TYPE = "type:"  # begins a type's NodeId
_PROPERTIES = {  # what the standard's variable types make mandatory
    Kind.ANALOG: {"EURange": (ua.Variant(ua.Range(0, 100)), Id.Range)},
    Kind.FLAG: {"TrueState": (text("True"), None), "FalseState": (text("False"), None)},
    Kind.CHOICE: {"EnumStrings": (variant([], "LocalizedText"), None)},
}


class TypeNodes:
    """The types that every plant has, and those of this plant's outputs."""

    def __init__(self, live: LivePlant) -> None:
        self._live = live
        self.nodes: dict[str, Node] = {}  # by the type's name
        for each in (*types.OF_EVERY_PLANT, *map(types.output_type, live.plant.outputs.values())):
            if each.name not in self.nodes:
                self.nodes[each.name] = self._declare_type(each)

    def of(self, name: str) -> Node | int:
        """The most exact type whose promises this object keeps."""
        fitting = (each for each in self._candidates(name) if self._fits(name, each))
        return next((self.nodes[each.name] for each in fitting), Id.BaseObjectType)

    def _candidates(self, name: str) -> Iterator[ObjectType]:
        plant = self._live.plant
        if name in self._live.alarms:
            yield from (types.LEVEL_ALARM, types.ALARM)
        elif name in plant.measurements:
            yield from (types.TOTAL, types.ANALOG_INSTRUMENT, types.DISCRETE_INSTRUMENT)
        elif name in plant.outputs:
            yield types.output_type(plant.outputs[name])
        elif name in plant.loops:
            yield from (types.LOOP, types.ON_OFF_LOOP, types.BASE_LOOP)
        elif name in plant.interlocks:
            yield types.INTERLOCK
        elif name in plant.sequences:
            yield types.SEQUENCE
        elif name.rpartition(".")[0] == "Gateway.Devices":
            yield types.DEVICE_LINK

    def _fits(self, name: str, candidate: ObjectType) -> bool:
        return all(self._has(f"{name}.{each.name}", each) for each in candidate.all_members)

    def _has(self, name: str, member: Member) -> bool:
        if name not in self._live.tags:
            is_alarm = name in self._live.alarms
            return isinstance(member.kind, ObjectType) if is_alarm else not member.mandatory
        tag = self._live.tags[name]
        actual = (variable_type(tag), VARIANT_TYPES[tag.type].value)
        return isinstance(member.kind, Kind) and member.kind.value in (Kind.ANY.value, actual)

    def _declare_type(self, declared: ObjectType) -> Node:
        name = ua.QualifiedName(declared.name, NAMESPACE)
        made = Node(TYPE + declared.name, name, None, Id.HasSubtype, declared.description)
        made.parent = (
            self.nodes[declared.supertype.name] if declared.supertype else Id.BaseObjectType
        )
        made.abstract = declared.abstract
        for member in declared.members:
            self._declare(made, member)
        return made

    def _declare(self, parent: Node, member: Member) -> None:
        if isinstance(member.kind, ObjectType):
            part = parent.add(member.name, self.nodes[member.kind.name])
            for inner in member.kind.all_members:
                self._declare(part, inner)
        else:
            type_definition, data_type = member.kind.value
            part = parent.add(member.name, type_definition)
            part.value, part.data_type = ua.Variant, data_type
            for name, details in _PROPERTIES.get(member.kind, {}).items():
                part.add_property(name, *details).modelling_rule = Id.ModellingRule_Mandatory
        part.name, part.description = ua.QualifiedName(member.name, NAMESPACE), member.description
        part.modelling_rule = (
            Id.ModellingRule_Mandatory if member.mandatory else Id.ModellingRule_Optional
        )
