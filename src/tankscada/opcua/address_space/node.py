"""One node of the plant's namespace."""

from collections.abc import Callable
from dataclasses import dataclass, field

from asyncua import ua
from asyncua.ua import ObjectIds as Id


@dataclass
class Node:
    id: str
    name: ua.QualifiedName
    type_definition: int
    reference: int = Id.HasComponent  # from its parent
    description: str = ""
    position: int | None = None  # a tag's
    value: Callable[[], ua.Variant] | None = None  # any other variable's
    data_type: int = Id.BaseDataType
    parts: dict[str, "Node"] = field(default_factory=dict)
    methods: tuple[int, ...] = ()
    notifies: bool = False

    @property
    def is_variable(self) -> bool:
        return self.position is not None or self.value is not None

    def add(self, name: str, type_definition: int, reference: int = Id.HasComponent) -> "Node":
        part = Node(f"{self.id}/{name}", ua.QualifiedName(name), type_definition, reference)
        self.parts[name] = part
        return part

    def add_property(self, name: str, value: ua.Variant, data_type: int | None = None) -> None:
        part = self.add(name, Id.PropertyType, Id.HasProperty)
        part.value, part.data_type = lambda: value, data_type or value.VariantType.value
