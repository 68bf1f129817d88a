"""A tag's variable type, and the standard's nodes beneath it."""

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.core.tags import DataType, Tag
from tankscada.opcua.address_space.node import Node
from tankscada.opcua.address_space.units import engineering_units
from tankscada.opcua.history.timeline import Configuration
from tankscada.opcua.values import is_stepped, text, variant


def variable_type(tag: Tag) -> int:
    if tag.type is DataType.DOUBLE:
        return Id.AnalogItemType if tag.range else Id.BaseAnalogType
    if tag.type is DataType.BOOLEAN:
        return Id.TwoStateDiscreteType
    discrete = tag.type is DataType.UINT32 and tag.states
    return Id.MultiStateDiscreteType if discrete else Id.DataItemType


def add_tag_parts(variable: Node, tag: Tag) -> None:
    if variable.type_definition == Id.AnalogItemType and tag.range:
        variable.add_property("EURange", ua.Variant(ua.Range(*tag.range)), Id.Range)
    if tag.unit and tag.type is DataType.DOUBLE:
        unit = ua.Variant(engineering_units(tag.unit))
        variable.add_property("EngineeringUnits", unit, Id.EUInformation)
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
