"""Modbus requests, and how to know the reply to one. pymodbus codes both."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from tankscada.drivers.modbus.settings import Kind

EXCEPTION_FLAG = 0x80
EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "the device is still at work",
    6: "the device is busy",
    10: "the gateway has no path to the device (exception 0x0A)",
    11: "the device does not answer its gateway (exception 0x0B)",
}
NO_SUCH_POINT = {1, 2, 3}
FROM_GATEWAY = {10, 11}
NO_ANSWER = {5, 6, *FROM_GATEWAY}  # these say nothing of the point that was asked for

_CODEC = DecodePDU(is_server=False)
_READS: dict[Kind, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}


class Refusal(Exception):
    """An exception reply."""

    def __init__(self, code: int) -> None:
        super().__init__(EXCEPTIONS.get(code, f"exception {code}"))
        self.code = code


@dataclass(frozen=True, slots=True)
class Request:
    """`pdu` is the function code and its data, as are the replies."""

    pdu: bytes
    reply_begins: bytes
    reply_length: int
    reads: tuple[Kind, int, int] | None = None  # the kind, the first address, and how many

    @classmethod
    def read(cls, kind: Kind, address: int, count: int) -> Self:
        pdu = _coded(_READS[kind](address=address, count=count))
        size = (count + 7) // 8 if kind in ("coil", "discrete") else 2 * count
        return cls(pdu, bytes([pdu[0], size]), 2 + size, (kind, address, count))

    @classmethod
    def write(cls, kind: Kind, address: int, values: Sequence[int], *, single: bool) -> Self:
        message: ModbusPDU
        if kind == "coil":
            coils = (bit_message.WriteMultipleCoilsRequest, bit_message.WriteSingleCoilRequest)
            message = coils[single](address=address, bits=[bool(value) for value in values])
        elif single:
            message = register_message.WriteSingleRegisterRequest(address=address, registers=values)
        else:
            message = register_message.WriteMultipleRegistersRequest(
                address=address, registers=values
            )
        pdu = _coded(message)
        return cls(pdu, pdu[:3], 5)  # the reply repeats the function and the address

    @classmethod
    def write_masked(cls, address: int, kept: int, ones: int) -> Self:
        """Function 22, which not every device has."""
        pdu = _coded(register_message.MaskWriteRegisterRequest(address, kept, ones))
        return cls(pdu, pdu[:3], len(pdu))

    @property
    def refusal_begins(self) -> bytes:
        return bytes([self.pdu[0] | EXCEPTION_FLAG])

    def is_answered_by(self, reply: bytes) -> bool:
        if reply.startswith(self.refusal_begins):
            return len(reply) == 2
        return reply.startswith(self.reply_begins) and len(reply) == self.reply_length


def values_in(reply: bytes) -> Sequence[int]:
    """The registers or bits that were read. Raises Refusal for an exception reply."""
    if reply[0] & EXCEPTION_FLAG:
        raise Refusal(reply[1])
    decoded = _CODEC.decode(reply)
    return decoded.registers or decoded.bits


def _coded(message: ModbusPDU) -> bytes:
    return bytes([message.function_code]) + _CODEC.encode(message)
