"""One node that is not the standard's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.opcua.values import NAMESPACE


class Link(NamedTuple):
    """A reference, seen from one of its ends. A number stands for a node of the standard."""

    reference: int
    forward: bool
    target: "Node | int"


@dataclass(eq=False)
class Node:
    """An object, a variable, a method or an object type, with the parts that are its alone."""

    id: str
    name: ua.QualifiedName
    type_definition: "Node | int | None"  # a type and a method have none
    reference: int = Id.HasComponent  # from its parent
    description: str = ""
    parent: "Node | int | None" = field(default=None, repr=False)
    namespace: int = NAMESPACE
    position: int | None = None  # a tag's
    value: Callable[[], ua.Variant] | None = None  # any other variable's
    status: Callable[[], int] | None = None  # unless it gives 0, there is no value
    constant: bool = False
    data_type: int = Id.BaseDataType
    parts: dict[str, "Node"] = field(default_factory=dict, repr=False)
    methods: tuple[int, ...] = ()  # the standard's, of which it gets copies as parts
    declaration: int | None = None  # what a method is a copy of
    notifies: bool = False
    abstract: bool = False  # a type's
    modelling_rule: int | None = None  # of a type's part

    @property
    def node_id(self) -> ua.NodeId:
        return ua.NodeId(self.id, self.namespace)

    @property
    def node_class(self) -> ua.NodeClass:
        if self.type_definition is None:
            return ua.NodeClass.Method if self.declaration else ua.NodeClass.ObjectType
        is_variable = self.position is not None or self.value is not None
        return ua.NodeClass.Variable if is_variable else ua.NodeClass.Object

    def add(
        self, name: str, type_definition: "Node | int | None", reference: int = Id.HasComponent
    ) -> "Node":
        part = Node(f"{self.id}/{name}", ua.QualifiedName(name), type_definition, reference)
        part.parent, part.namespace = self, self.namespace
        self.parts[name] = part
        return part

    def add_property(self, name: str, value: ua.Variant, data_type: int | None = None) -> "Node":
        """One that never changes."""
        part = self.add(name, Id.PropertyType, Id.HasProperty)
        part.value, part.data_type = lambda: value, data_type or value.VariantType.value
        part.constant = True
        return part

    def with_all_parts(self) -> Iterator["Node"]:
        yield self
        for part in self.parts.values():
            yield from part.with_all_parts()

    def links(self) -> Iterator[Link]:
        """Those that it knows of by itself."""
        if self.type_definition:
            yield Link(Id.HasTypeDefinition, True, self.type_definition)
        if self.modelling_rule:
            yield Link(Id.HasModellingRule, True, self.modelling_rule)
        if self.parent:
            yield Link(self.reference, False, self.parent)
        for part in self.parts.values():
            yield Link(part.reference, True, part)


def id_of(target: Node | int) -> ua.NodeId:
    return target.node_id if isinstance(target, Node) else ua.NodeId(target)
