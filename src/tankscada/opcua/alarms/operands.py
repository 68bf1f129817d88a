"""The fields that a client may name in an event filter, and their types."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from asyncua import ua
from asyncua.ua import ObjectIds as Id
from asyncua.ua import VariantType as Type

from tankscada.opcua.alarms.conversions import NULL
from tankscada.opcua.alarms.fields import Fields
from tankscada.opcua.standard import definitions, family, standard_space
from tankscada.opcua.values import node

_INDEX_RANGE = re.compile(r"([0-9]{1,9})(?::([0-9]{1,9}))?")
_TO_CHILDREN = (node(Id.HasComponent), node(Id.HasProperty))
_BUILT_IN = [each for each in Type if Type.Null.value < each.value < Type.ExtensionObject.value]


@dataclass(frozen=True)
class Field:
    """A SimpleAttributeOperand, checked. One with a `fault` is always null.

    The path alone says which field it is, since clients differ in the type that they name with it.
    """

    path: str
    fault: str = ""  # the name of a status code
    part: slice | None = None

    @classmethod
    def named_by(cls, operand: ua.SimpleAttributeOperand) -> "Field":
        names = [step.Name for step in operand.BrowsePath or ()]
        owner = operand.TypeDefinitionId
        if not owner.is_null() and owner not in event_types():
            known = owner in standard_space()
            return cls("", "BadTypeDefinitionInvalid" if known else "BadNodeIdUnknown")
        if not all(names):
            return cls("", "BadBrowseNameInvalid")
        if (path := "/".join(names)) not in _declared_fields():
            return cls("", "BadNodeIdUnknown")
        if operand.AttributeId != (ua.AttributeIds.Value if path else ua.AttributeIds.NodeId):
            return cls("", "BadAttributeIdInvalid")
        if not operand.IndexRange:
            return cls(path)
        ends = _INDEX_RANGE.fullmatch(operand.IndexRange)
        if not ends or (ends[2] and int(ends[2]) <= int(ends[1])):
            return cls("", "BadIndexRangeInvalid")
        return cls(path, part=slice(int(ends[1]), int(ends[2] or ends[1]) + 1))

    @property
    def type(self) -> Any:
        """None if it differs from one event to another."""
        types = _declared_fields()[self.path]
        return next(iter(types)) if len(types) == 1 else None

    def of(self, fields: Fields) -> ua.Variant:
        whole = NULL if self.fault else fields.get(self.path, NULL)
        if self.part is None:
            return whole
        content = whole.Value[self.part] if isinstance(whole.Value, str | bytes | list) else None
        return ua.Variant(content, whole.VariantType) if content else NULL


def event_types() -> frozenset[ua.NodeId]:
    return family(node(Id.BaseEventType))


def built_in_type(data_type: ua.NodeId) -> Any:
    """Double for Duration, and so on. None for what is no simple DataType."""
    return next((each for each in _BUILT_IN if data_type in family(node(each.value))), None)


@cache
def _declared_fields() -> dict[str, set[Any]]:
    """By path, the types that a field has in the standard's events."""
    declared: dict[str, set[Any]] = {"": {Type.NodeId}}  # the ConditionId
    for event_type in event_types():
        for path, data_type in dict(_variables_under(event_type)).items():
            declared.setdefault(path, set()).add(built_in_type(data_type))
    return declared


def _variables_under(parent: ua.NodeId) -> Iterator[tuple[str, ua.NodeId]]:
    """Paths and DataTypes. Those of its type definition come first, since its own refine them."""
    space = standard_space()
    for definition in definitions(parent):
        yield from _variables_under(definition)
    for reference in space[parent].references:
        if reference.IsForward and reference.ReferenceTypeId in _TO_CHILDREN:
            name, attributes = reference.BrowseName.Name, space[reference.NodeId].attributes
            if data_type := attributes.get(ua.AttributeIds.DataType):
                yield name, data_type.value.Value.Value
            if reference.NodeClass != ua.NodeClass.Method:
                for path, below in _variables_under(reference.NodeId):
                    yield f"{name}/{path}", below
