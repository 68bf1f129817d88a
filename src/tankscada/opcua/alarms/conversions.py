"""How a filter's values change type, after Part 4, 7.7.3."""

import math
import re
import struct
from datetime import datetime
from typing import Any
from uuid import UUID

from asyncua import ua
from asyncua.ua import VariantType as Type

from tankscada.core.stamps import in_utc

NULL = ua.Variant()

INTEGERS = {
    Type.SByte: range(-(2**7), 2**7),
    Type.Byte: range(2**8),
    Type.Int16: range(-(2**15), 2**15),
    Type.UInt16: range(2**16),
    Type.Int32: range(-(2**31), 2**31),
    Type.UInt32: range(2**32),
    Type.Int64: range(-(2**63), 2**63),
    Type.UInt64: range(2**64),
}
NUMBERS = {*INTEGERS, Type.Float, Type.Double, Type.Boolean}
NODE_IDS = {Type.NodeId, Type.ExpandedNodeId}
TEXTS = {Type.String, Type.LocalizedText, Type.QualifiedName, *NODE_IDS}

# Of two types, the one that comes later is converted to the other.
_PRECEDENCE = (
    Type.Double,
    Type.Float,
    Type.Int64,
    Type.UInt64,
    Type.Int32,
    Type.UInt32,
    Type.StatusCode,
    Type.Int16,
    Type.UInt16,
    Type.SByte,
    Type.Byte,
    Type.Boolean,
    Type.Guid,
    Type.String,
    Type.ExpandedNodeId,
    Type.NodeId,
    Type.LocalizedText,
    Type.QualifiedName,
)
_WIDE_INTEGERS = {Type.Int32, Type.UInt32, Type.Int64, Type.UInt64}
# What each type becomes unasked, where the precedence calls for it.
_IMPLICIT = {
    **dict.fromkeys(NUMBERS, NUMBERS),
    Type.UInt16: {*NUMBERS, Type.StatusCode},
    Type.StatusCode: _WIDE_INTEGERS,
    Type.String: {*NUMBERS, Type.Guid},
    Type.ExpandedNodeId: {Type.String},
    Type.NodeId: {Type.String, Type.ExpandedNodeId},
    Type.LocalizedText: {Type.String},
    Type.QualifiedName: {Type.String, Type.LocalizedText},
}
# What only Cast makes of it.
_EXPLICIT = {
    **{number: {Type.String} for number in NUMBERS},
    **{integer: {Type.String, Type.StatusCode} for integer in _WIDE_INTEGERS},
    Type.StatusCode: {Type.UInt16},
    Type.String: {*TEXTS, Type.DateTime},
    Type.DateTime: {Type.String},
    Type.Guid: {Type.String, Type.ByteString},
    Type.ByteString: {Type.Guid},
    Type.ExpandedNodeId: {Type.NodeId},
}
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_NUMERAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def common_type(one: Any, other: Any) -> Any:
    """The type in which two are compared, or None if they cannot be."""
    if one == other:
        return one
    if one not in _PRECEDENCE or other not in _PRECEDENCE:
        return None
    target, source = sorted((one, other), key=_PRECEDENCE.index)
    return target if target in _IMPLICIT.get(source, ()) else None


def can_cast(source: Any, target: Any) -> bool:
    return source == target or any(
        target in each.get(source, ()) for each in (_IMPLICIT, _EXPLICIT)
    )


def cast(value: ua.Variant, target: Any) -> ua.Variant:
    """Null if there is no such conversion, or this value does not fit."""
    if value.VariantType == target:
        return value
    if value.Value is None or not can_cast(value.VariantType, target):
        return NULL
    try:
        return ua.Variant(_converted(value, target), target)
    except (ValueError, KeyError, OverflowError, ua.UaError):
        return NULL


def plain(value: ua.Variant) -> Any:
    """As Python compares it. A text's locale does not count."""
    match value.Value:
        case ua.LocalizedText(Text=text):
            return text or ""
        case ua.StatusCode(value=code):
            return code
        case other:
            return other


def _converted(value: ua.Variant, target: Any) -> Any:
    source, content = value.VariantType, plain(value)
    match target:
        case Type.String:
            return _as_text(content)
        case Type.LocalizedText:
            return ua.LocalizedText(_as_text(content))
        case Type.QualifiedName:
            return ua.QualifiedName.from_string(content)
        case Type.NodeId | Type.ExpandedNodeId:
            return ua.NodeId.from_string(content) if source is Type.String else content
        case Type.DateTime:
            return in_utc(datetime.fromisoformat(content))
        case Type.Guid:
            return UUID(content) if source is Type.String else UUID(bytes_le=content)
        case Type.ByteString:
            return content.bytes_le
        case Type.StatusCode:  # 16 bits are the code without its flags
            code = content << 16 if source is Type.UInt16 else content
            return ua.StatusCode(_as_number(code, Type.UInt32))
        case Type.Boolean:
            return _TRUTHS[content.lower()] if source is Type.String else bool(content)
        case Type.UInt16 if source is Type.StatusCode:
            return content >> 16
    return _as_number(_parsed(content, target) if source is Type.String else content, target)


def _as_text(content: Any) -> str:
    match content:
        case bool():
            return str(int(content))
        case datetime():
            return in_utc(content).isoformat().replace("+00:00", "Z")
        case ua.QualifiedName():
            return content.to_string() if content.NamespaceIndex else content.Name or ""
        case ua.NodeId():
            return content.to_string()
    return str(content)


def _parsed(text: str, target: Any) -> float:
    """No integer is read from "99.5": rounding would move the client's threshold."""
    if not _NUMERAL.fullmatch(text := text.strip()):
        raise ValueError(text)
    number = int(text) if text.lstrip("+-").isdecimal() else float(text)
    if target in INTEGERS and number % 1:
        raise ValueError(text)
    return number


def _as_number(number: float, target: Any) -> float:
    if target is Type.Double:
        return float(number)
    if target is Type.Float:
        return float(struct.unpack("<f", struct.pack("<f", number))[0])
    whole = math.floor(number + 0.5) if isinstance(number, float) else int(number)
    if whole not in INTEGERS[target]:
        raise OverflowError(number)
    return whole
