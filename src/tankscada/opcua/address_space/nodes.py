"""The plant's nodes. None exists until it is asked for, so a tag that nobody reads costs nothing.

A tag's NodeId is its name. The standard's children of a node follow a slash: "LT1.PV/EURange".

An HMI's tag import follows every hierarchical reference, and must find each tag once and no
condition's variables. Two kinds of node have a twin for that reason:

    Objects → area:Tanks → LT1 → tags:LT1.Alarm → LT1.Alarm.Active
    Server → events:area:Tanks → events:LT1 ⇢ LT1.Alarm, by HasCondition, which is not hierarchical
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from urllib.parse import quote

from asyncua import ua
from asyncua.ua import AttributeIds as Attribute
from asyncua.ua import ObjectIds as Id

from tankscada.opcua.address_space.conditions import add_condition_parts
from tankscada.opcua.address_space.node import Link, Node
from tankscada.opcua.address_space.tag_parts import add_tag_parts, variable_type
from tankscada.opcua.address_space.type_nodes import TypeNodes
from tankscada.opcua.alarms.events import CONDITION_TYPES
from tankscada.opcua.standard import stored_value, targets
from tankscada.opcua.values import NAMESPACE, VARIANT_TYPES, node
from tankscada.runtime.live import LivePlant

# These begin a NodeId. No name has a colon.
AREA = "area:"
EVENTS = "events:"  # an area or an instrument in the tree of notifiers
TAGS = "tags:"  # the object that holds an alarm's tags

_TOP = ""  # above the areas


def original(identifier: str) -> str:
    """The area, instrument or condition that a twin stands for. Any other node is its own."""
    return identifier.removeprefix(EVENTS if identifier.startswith(EVENTS) else TAGS)


class PlantNodes:
    """Areas, what is in them, tags and conditions, and the references among them."""

    def __init__(self, live: LivePlant, types: TypeNodes) -> None:
        self._live, self._types = live, types
        self._labels: dict[str, str] = {}
        self._parents: dict[str, str] = {}
        self._children: dict[str, dict[str, str]] = defaultdict(dict)  # by label
        for tag in live.tags:
            area = AREA + quote(tag.area, safe=" ")
            name = tag.name
            while name != _TOP and name not in self._parents:
                if name == area:
                    parent, label = _TOP, tag.area or "(no area)"
                else:
                    parent, _, label = name.rpartition(".")
                    parent = parent or area
                self._labels[name], self._parents[name] = label, parent
                self._children[parent][label] = name
                name = parent

        self._sources = {name: self._sources_of(name) for name in live.alarms}
        for name in self._sources.keys() & live.tags.positions:  # an output's tag may be so named
            del self._sources[name]
        self._conditions: dict[str, list[str]] = defaultdict(list)  # by source
        for name, sources in self._sources.items():
            for source in sources:
                self._conditions[source].append(name)
        self.find = lru_cache(2000)(self._find)

    def area_of(self, source: str) -> str:
        return self._parents.get(source.partition(".")[0], "")

    def twin_of(self, identifier: str) -> str | None:
        """The other NodeId of a node that has two."""
        if (name := original(identifier)) != identifier:
            return name
        if name in self._sources:
            return TAGS + name
        return EVENTS + name if self._notifies(name) else None

    def areas(self, prefix: str = "", label: str = "") -> Iterator[Node]:
        return (self._named(prefix + area) for area in self._below(_TOP, label))

    def links(self, of: Node, label: str = "") -> Iterator[Link]:
        """With a `label`, children that have another may be left out."""
        yield from of.links()
        for child in self._below(original(of.id), label):
            if not of.id.startswith(EVENTS):
                listed = self._named(self._listed_as(child))
                yield Link(listed.reference, True, listed)
            elif self._notifies(child):
                yield Link(Id.HasNotifier, True, self._named(EVENTS + child))
        for condition in self._conditions.get(of.id, ()):
            yield Link(Id.HasCondition, True, self._named(condition))
        for source in self._sources.get(of.id, ()):
            yield Link(Id.HasCondition, False, self._named(source))
        if (above := self._parents.get(of.id)) in self._sources:  # its condition lists it too
            yield Link(Id.HasComponent, False, self._named(above))

    def _sources_of(self, condition: str) -> list[str]:
        owner = condition.partition(".")[0]
        return list(dict.fromkeys((owner, self._parents[condition], EVENTS + owner)))

    def _notifies(self, name: str) -> bool:
        return name in self._parents and (name.startswith(AREA) or "." not in name)

    def _listed_as(self, name: str) -> str:
        return TAGS + name if name in self._sources else name

    def _below(self, name: str, label: str) -> Iterable[str]:
        children = self._children.get(name, {})
        if not label:
            return children.values()
        return [children[label]] if label in children else []

    def _find(self, identifier: str) -> Node | None:
        first, *path = identifier.split("/")
        name = original(first)
        if name not in self._parents or first not in (name, self.twin_of(name)):
            return None
        whole = self.find(first) if path else self._with_parts(first)
        for step in path:
            whole = whole and whole.parts.get(step)
        return whole

    def _with_parts(self, identifier: str) -> Node:
        made, name = self._named(identifier), original(identifier)
        above = self._parents[name]
        if identifier in self._sources:
            add_condition_parts(made, self._live)
            for part in list(made.with_all_parts()):
                _add_methods(part)
        elif identifier.startswith(EVENTS):
            made.parent = self._named(EVENTS + above) if above else Id.Server
        else:
            made.parent = self._named(self._listed_as(above)) if above else Id.ObjectsFolder
        if made.position is not None:
            add_tag_parts(made, self._live.tags[name])
        return made

    def _named(self, identifier: str) -> Node:
        """Without its parent and its parts, which is enough for a reference to it."""
        name = original(identifier)
        made = Node(identifier, ua.QualifiedName(self._labels[name], NAMESPACE), Id.BaseObjectType)
        if name in self._live.tags:
            tag = self._live.tags[name]
            made.position, made.description = self._live.tags.positions[name], tag.description
            made.type_definition, made.data_type = variable_type(tag), VARIANT_TYPES[tag.type].value
        elif identifier in self._sources:
            made.type_definition = CONDITION_TYPES[self._live.alarms[name].kind]
        elif name.startswith(AREA):
            made.type_definition = Id.FolderType
        elif not identifier.startswith(EVENTS):
            made.type_definition, made.description = self._types.of(name), self._description(name)
        if self._notifies(name):
            made.notifies = True
            made.reference = Id.HasNotifier if identifier.startswith(EVENTS) else Id.Organizes
        return made

    def _description(self, name: str) -> str:
        plant = self._live.plant
        tables = (plant.measurements, plant.outputs, plant.loops, plant.interlocks, plant.sequences)
        return next((table[name].description for table in tables if name in table), "")


def _add_methods(holder: Node) -> None:
    """Copies, since a node that several objects share has no one parent."""

    def name_of(standard: ua.NodeId) -> str:
        return str(stored_value(standard, Attribute.BrowseName).Value.Name)

    for declaration in holder.methods:
        method = holder.add(name_of(node(declaration)), None)
        method.declaration = declaration
        for arguments in targets(node(declaration), Id.HasProperty):
            method.add_property(name_of(arguments), stored_value(arguments), Id.Argument)
