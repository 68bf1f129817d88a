"""Tags' values in OPC UA's terms: one at a time, or packed by the thousand."""

from datetime import datetime
from typing import Any

import numpy as np
from asyncua import ua
from numpy.typing import NDArray

from tankscada.core.arrays import FloatArray, StampArray
from tankscada.core.quality import Quality
from tankscada.core.tags import DataType, Tag

StatusArray = NDArray[np.uint32]

NAMESPACE = 2  # the plant's
NAMESPACE_URI = "urn:tankscada"
BAD_STATUS = 0x8000_0000
_STATUS_NAMES = {
    Quality.GOOD: "Good",
    Quality.UNCERTAIN: "Uncertain",
    Quality.UNCERTAIN_RANGE: "UncertainEngineeringUnitsExceeded",
    Quality.UNCERTAIN_HELD: "UncertainLastUsableValue",
    Quality.UNCERTAIN_MISSED: "UncertainNoCommunicationLastUsableValue",
    Quality.BAD_SENSOR: "BadSensorFailure",
    Quality.BAD_DEVICE: "BadDeviceFailure",
    Quality.BAD_LINK: "BadNoCommunication",
    Quality.BAD_WAITING: "BadWaitingForInitialData",
    Quality.BAD_STALE: "BadNoCommunication",
    Quality.BAD_IDLE: "BadOutOfService",
    Quality.BAD_LOST: "BadDataLost",
}
STATUS_OF = np.full(256, BAD_STATUS, np.uint32)  # indexed by quality
STATUS_OF[list(_STATUS_NAMES)] = [getattr(ua.StatusCodes, name) for name in _STATUS_NAMES.values()]

VARIANT_TYPES = {kind: getattr(ua.VariantType, kind.value) for kind in DataType}
SOURCE_TIME, SERVER_TIME = 0x04, 0x08  # as in a DataValue's encoding mask
_TIMES = (SOURCE_TIME, SERVER_TIME, SOURCE_TIME | SERVER_TIME, 0)
_TICKS_TO_1970 = 116_444_736_000_000_000  # of 100 ns, from 1601
_PACKED = np.dtype(
    [
        ("handle", "<u4"),
        ("mask", "u1"),
        ("type", "u1"),
        ("value", "<f8"),
        ("status", "<u4"),
        ("source", "<i8"),
        ("server", "<i8"),
    ]
)
_VALUE_BYTES = np.zeros(256, int)
_VALUE_BYTES[[ua.VariantType.Boolean.value, ua.VariantType.UInt32.value]] = 1, 4
_VALUE_BYTES[ua.VariantType.Double.value] = 8


def status(name: str) -> ua.StatusCode:
    return ua.StatusCode(getattr(ua.StatusCodes, name))


def node(number: int) -> ua.NodeId:
    """A node of the standard's namespace."""
    return ua.NodeId(number)


def plant_id(name: str) -> ua.NodeId:
    return ua.NodeId(name, NAMESPACE)


def is_stepped(tag: Tag) -> bool:
    """Whether a tag holds its value between samples, as a setting does."""
    return tag.type is not DataType.DOUBLE or tag.writer is not None


def variant(value: Any, kind: str) -> ua.Variant:
    return ua.Variant(value, ua.VariantType[kind])


def text(words: str) -> ua.Variant:
    return ua.Variant(ua.LocalizedText(words))


def wrapped(count: int) -> Any:
    """As a UInt32, which a busy client fills within a year."""
    return count % 2**32


def wanted_times(asked: ua.TimestampsToReturn) -> int:
    if not 0 <= asked < len(_TIMES):
        raise ua.UaStatusCodeError(ua.StatusCodes.BadTimestampsToReturnInvalid)
    return _TIMES[asked]


def data_value(
    value: ua.Variant | None, code: int, time: Any, times: int, since: Any = None
) -> ua.DataValue:
    """`since` is the SourceTimestamp, where that is not `time`."""
    return ua.DataValue(
        ua.Variant() if value is None else value,
        ua.StatusCode(code),
        (since or time) if times & SOURCE_TIME else None,
        time if times & SERVER_TIME else None,
    )


def tag_value(
    tag: Tag,
    number: float,
    code: int,
    time: datetime,
    times: int,
    run_name: str = "",
    since: datetime | None = None,
) -> ua.DataValue:
    """A bad value has no value."""
    if code >= BAD_STATUS:
        return data_value(None, code, time, times, since)
    value = ua.Variant(tag.decode(number, run_name), VARIANT_TYPES[tag.type])
    return data_value(value, code, time, times, since)


def pack(
    types: Any,
    values: FloatArray,
    codes: StatusArray,
    stamps: StampArray,
    times: Any,
    handles: Any = None,
    since: StampArray | None = None,
) -> bytes:
    """DataValues of any type but String; with `handles`, MonitoredItemNotifications.

    Each is laid out at full length, and the bytes that it does not need are then left out.
    """
    rows = np.empty(len(values), _PACKED)
    present = codes < BAD_STATUS
    rows["handle"] = 0 if handles is None else handles
    rows["mask"], rows["type"], rows["status"] = present | 0x02 | times, types, codes
    rows["source"] = (stamps if since is None else since) * 10 + _TICKS_TO_1970
    rows["server"] = stamps * 10 + _TICKS_TO_1970
    whole = rows["type"] != ua.VariantType.Double.value
    as_integers = np.where(whole & present, values, 0).astype("<u8").view("<f8")
    rows["value"] = np.where(whole, as_integers, values)

    keep = np.ones((len(rows), _PACKED.itemsize), bool)
    keep[:, :4] = handles is not None
    keep[:, 5] = present
    keep[:, 6:14] = np.arange(8) < (_VALUE_BYTES[rows["type"]] * present)[:, None]
    keep[:, 18:26] = (rows["mask"] & SOURCE_TIME > 0)[:, None]
    keep[:, 26:34] = (rows["mask"] & SERVER_TIME > 0)[:, None]
    return bytes(rows.view(np.uint8)[keep.ravel()].tobytes())


def extension_object(structure: str, body: bytes) -> ua.ExtensionObject:
    """A structure of the standard that is already encoded."""
    type_id = node(getattr(ua.ObjectIds, f"{structure}_Encoding_DefaultBinary"))
    return ua.ExtensionObject(type_id, body)


def encoded(structure: str, count: int, body: bytes) -> ua.ExtensionObject:
    """A structure that begins with an array, from that array's bytes and whatever follows."""
    return extension_object(structure, count.to_bytes(4, "little") + body)
