"""Between a server's values and statuses, and the gateway's signals and qualities."""

import math

import numpy as np
from asyncua import ua

from tankscada.core.quality import Quality
from tankscada.drivers.points import Outcome

# The built-in types that a signal can have. As a DataType, each has the number of its variant.
NUMBERS = {
    ua.VariantType[name]: np.dtype(kind)
    for name, kind in {
        "Boolean": "bool",
        "SByte": "int8",
        "Byte": "uint8",
        **{
            name: name.lower() for name in ("Int16", "Int32", "Int64", "UInt16", "UInt32", "UInt64")
        },
        "Float": "float32",
        "Double": "float64",
    }.items()
}
# The server has itself lost touch with the value, which is ridden through like any other miss.
_STALE = ("UncertainLastUsableValue", "UncertainNoCommunicationLastUsableValue")
_UNCERTAIN = {"UncertainEngineeringUnitsExceeded": Quality.UNCERTAIN_RANGE}
# The low bits of a status that say which limit a value is at (Part 4, "DataValue InfoBits").
_LIMIT_BITS, _BEYOND = 0x0F00, {0x0500: -math.inf, 0x0600: math.inf}


def status_name(status: ua.StatusCode | None) -> str:
    """Without the low bits, which only tell of limits and overflows."""
    return str(ua.StatusCode((status.value if status else 0) & 0xFFFF_0000).name)


def is_bad(status: ua.StatusCode | None) -> bool:
    return bool(status and status.value & 0x8000_0000)


def take(outcome: Outcome, place: int, node: str, value: ua.DataValue) -> None:
    """Enter what the server says of one node."""
    status, variant = status_name(value.StatusCode), value.Value
    if status in _STALE:
        outcome.miss([place], Quality.BAD_LINK, f"{node}: {status}")
    elif status.startswith(("BadNodeId", "BadUserAccess", "BadNotReadable", "BadAttribute")):
        outcome.miss([place], Quality.BAD_DEVICE, f"{node}: {status}")
    elif value.StatusCode and is_bad(value.StatusCode):
        outcome.statuses[place] = f"{node}: {status}"
        if beyond := _BEYOND.get(value.StatusCode.value & _LIMIT_BITS):
            outcome.signals[place] = beyond  # which is judged bad, and tells an interlock the side
        else:
            sensor = status in ("BadSensorFailure", "BadOutOfRange")
            outcome.qualities[place] = Quality.BAD_SENSOR if sensor else Quality.BAD_DEVICE
    elif not variant or variant.VariantType not in NUMBERS or variant.is_array:
        outcome.miss([place], Quality.BAD_DEVICE, f"{node}: its value is not one number")
    else:
        outcome.signals[place] = variant.Value
        if value.StatusCode and value.StatusCode.value & 0x4000_0000:
            outcome.qualities[place] = _UNCERTAIN.get(status, Quality.UNCERTAIN)


def as_type(signal: float, kind: ua.VariantType) -> ua.Variant:
    """Raises OverflowError if it does not fit."""
    dtype = NUMBERS[kind]
    if dtype.kind == "f":
        if abs(signal) > float(np.finfo(dtype).max):
            raise OverflowError
        return ua.Variant(float(dtype.type(signal)), kind)
    if dtype.kind == "b":
        if not 0 <= round(signal) <= 1:
            raise OverflowError
        return ua.Variant(signal >= 0.5, kind)
    return ua.Variant(int(dtype.type(round(signal))), kind)


def type_named(data_type: ua.DataValue) -> ua.VariantType | None:
    """The variant type that a node's DataType attribute names, if it is a built-in number."""
    node = data_type.Value and data_type.Value.Value
    return next((kind for kind in NUMBERS if node == ua.NodeId(kind.value)), None)
