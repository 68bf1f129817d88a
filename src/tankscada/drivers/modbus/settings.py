"""The table of a Modbus device, and how a value is coded in its registers."""

import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tankscada.core.settings import Duration, SettingError
from tankscada.drivers.wiring import ChannelSettings, DeviceSettings

Kind = Literal["input", "holding", "coil", "discrete"]
Order = Literal["big", "little"]
Format = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]

MOST_REGISTERS, MOST_BITS = 123, 1968  # that one request can write, and so also read
ADDRESSES = 65536
_FIRST_REFERENCES = {"discrete": 10001, "input": 30001, "holding": 40001}  # as manuals count
_OTHER_WORDS_FOR_DEVICE = re.compile(r"(?i)(unit|slave|station)(_?(id|address))?|device_?id")


class Point(ChannelSettings):
    kind: Kind
    address: Annotated[int, Field(ge=0, lt=ADDRESSES)]  # from 0, as on the wire
    format: Format = "uint16"
    word_order: Order = "big"  # big: the high word first
    byte_order: Order = "big"  # within each register
    bit: Annotated[int, Field(ge=0, le=15)] | None = None  # of a register; 0 is the lowest

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.bit is not None and (self.in_bits or self.end > self.address + 1):
            raise SettingError("bit", 'is for one "input" or "holding" register of 16 bits')
        if self.end > ADDRESSES:
            raise SettingError("address", f"a {self.format} would end past the last register")
        return self

    @property
    def in_bits(self) -> bool:
        """Whether its addresses are those of bits, and not of registers."""
        return self.kind in ("coil", "discrete")

    @property
    def on_or_off(self) -> bool:
        return self.in_bits or self.bit is not None

    @property
    def end(self) -> int:
        return self.address + (1 if self.in_bits else int(self.format[-2:]) // 16)

    @property
    def place(self) -> str:
        """For people."""
        return f"{self.kind} {self.address}" + ("" if self.bit is None else f" bit {self.bit}")

    @property
    def limits(self) -> tuple[float, float]:
        if self.on_or_off:
            return 0, 1
        if self.format.startswith("float"):
            return float(np.finfo(self.format).min), float(np.finfo(self.format).max)
        return np.iinfo(self.format).min, np.iinfo(self.format).max

    def decode(self, words: Sequence[int]) -> float:
        if self.in_bits:
            return float(words[0])
        packed = struct.pack(self._registers, *words[:: self._direction])
        if self.bit is not None:
            return float(int.from_bytes(packed) >> self.bit & 1)
        return float(np.frombuffer(packed, self._type).item())

    def encode(self, signal: float, register: int = 0) -> list[int]:
        """For a bit of a register, `register` has the other bits."""
        if self.in_bits:
            return [int(signal >= 0.5)]
        if self.bit is not None:
            (mask,) = struct.unpack(self._registers, (1 << self.bit).to_bytes(2))
            return [register | mask if signal >= 0.5 else register & ~mask]
        low, high = self.limits
        number = min(max(signal if self.format.startswith("float") else round(signal), low), high)
        packed = np.array(number, self._type).tobytes()
        return list(struct.unpack(self._registers, packed))[:: self._direction]

    @property
    def _type(self) -> np.dtype[np.generic]:
        return np.dtype(self.format).newbyteorder(">")

    @property
    def _registers(self) -> str:
        return f"{'>' if self.byte_order == 'big' else '<'}{self.end - self.address}H"

    @property
    def _direction(self) -> int:
        return 1 if self.word_order == "big" else -1


class OutputPoint(Point):
    readback: bool = True  # false for a register that does not show what was written


class ModbusSettings(DeviceSettings):
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 502
    framing: Literal["tcp", "rtu"] = "tcp"  # over TCP; a serial port is always RTU
    serial: str | None = None  # such as "COM3", in place of TCP
    baudrate: Annotated[int, Field(gt=0)] = 19200
    parity: Literal["N", "E", "O"] = "N"
    stopbits: Annotated[int, Field(ge=1, le=2)] = 1
    device: Annotated[int, Field(ge=0, le=255)] = 1
    single_writes: bool = False  # for devices that lack functions 15 and 16
    largest_block: Annotated[int, Field(ge=1)] = MOST_BITS  # registers, or bits, in a request
    request_gap: Annotated[Duration, Field(le=10)] = 0.0  # from a reply to the next request
    inputs: dict[str, Point] = Field(default_factory=dict)
    outputs: dict[str, OutputPoint] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, Mapping) else ():
            if _OTHER_WORDS_FOR_DEVICE.fullmatch(key):
                raise SettingError(key, 'the unit number is called "device"')
        return super()._check_keys(table)  # type: ignore[operator]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.serial and re.fullmatch(r"[^:]+:\d+", self.host):
            raise SettingError("host", "give the port apart, as port = 502")
        is_read = self.inputs or any(output.readback for output in self.outputs.values())
        if self.write == "on-change" and not is_read:
            problem = "nothing is read from this device, so its loss would go unnoticed"
            raise SettingError("write", f"{problem}: give it an input or a readback")
        for name, output in self.outputs.items():
            if output.kind not in ("holding", "coil"):
                raise SettingError(f"outputs.{name}.kind", 'an output is "holding" or "coil"')
        for name, point in (self.inputs | self.outputs).items():
            if (size := point.end - point.address) > self.largest_block:
                raise SettingError("largest_block", f"{name} alone takes {size} registers")
        return self

    def warnings(self) -> Iterator[str]:
        for name, point in (self.inputs | self.outputs).items():
            first = _FIRST_REFERENCES.get(point.kind)
            if first and 0 <= (offset := point.address - first) < 9999:
                yield f"if {name} is at a manual's {point.address}, give address = {offset}"
                return

    @property
    def is_rtu(self) -> bool:
        return bool(self.serial) or self.framing == "rtu"

    @property
    def where(self) -> str:
        return self.serial or f"{self.host}:{self.port}"
