"""Where a plant's values are in a Modbus device, and how they are coded."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tankscada.config.plant import Plant
from tankscada.core.settings import SettingError, under, validate
from tankscada.drivers.scaling import Scaling
from tankscada.drivers.wiring import ChannelSettings, DeviceSettings, in_order

_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f"}
MOST_REGISTERS, MOST_BITS = 123, 1968  # that one request can write, and so also read


class Point(ChannelSettings):
    kind: Literal["input", "holding", "coil", "discrete"]
    address: Annotated[int, Field(ge=0, le=65535)]  # from 0, as on the wire
    format: Literal["int16", "uint16", "int32", "uint32", "float32"] = "uint16"
    word_order: Literal["big", "little"] = "big"  # big: the high word first

    @property
    def is_bit(self) -> bool:
        return self.kind in ("coil", "discrete")

    @property
    def end(self) -> int:
        return self.address + (1 if self.is_bit or self.format.endswith("16") else 2)

    @property
    def limits(self) -> tuple[float, float]:
        if self.is_bit or self.format == "float32":
            return (0, 1) if self.is_bit else (-3e38, 3e38)
        return np.iinfo(self.format).min, np.iinfo(self.format).max

    def decode(self, words: Sequence[int]) -> float:
        if self.is_bit:
            return float(words[0])
        packed = struct.pack(f">{len(words)}H", *words[:: 1 if self.word_order == "big" else -1])
        return float(struct.unpack(">" + _CODES[self.format], packed)[0])

    def encode(self, signal: float) -> list[int]:
        if self.is_bit:
            return [signal >= 0.5]
        number = signal if self.format == "float32" else round(signal)
        packed = struct.pack(">" + _CODES[self.format], number)
        words = list(struct.unpack(f">{len(packed) // 2}H", packed))
        return words if self.word_order == "big" else words[::-1]


class ModbusSettings(DeviceSettings):
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 502
    serial: str | None = None  # such as "COM3"; RTU in place of TCP
    baudrate: Annotated[int, Field(gt=0)] = 19200
    parity: Literal["N", "E", "O"] = "N"
    stopbits: Annotated[int, Field(ge=1, le=2)] = 1
    device: Annotated[int, Field(ge=0, le=255)] = 1
    single_writes: bool = False  # for devices that lack functions 15 and 16
    inputs: dict[str, Point] = Field(default_factory=dict)
    outputs: dict[str, Point] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _writable(self) -> Self:
        taken: dict[tuple[str, int], str] = {}
        for name, point in self.outputs.items():
            if point.kind not in ("holding", "coil"):
                raise SettingError(f"outputs.{name}.kind", 'an output is "holding" or "coil"')
            for address in range(point.address, point.end):
                if (other := taken.setdefault((point.kind, address), name)) != name:
                    raise SettingError(f"outputs.{name}.address", f"overlaps {other}")
        return self


@dataclass
class Block:
    """Neighbouring points, which one request covers. Each comes with its place in the plant."""

    kind: str
    start: int
    end: int
    points: list[tuple[int, Point]]


def blocks(points: Sequence[Point]) -> list[Block]:
    """A gap ends a block, since many devices refuse an address that they do not have."""
    found: list[Block] = []
    for i, point in sorted(enumerate(points), key=lambda each: (each[1].kind, each[1].address)):
        last, most = found[-1] if found else None, MOST_BITS if point.is_bit else MOST_REGISTERS
        if (
            not last
            or last.kind != point.kind
            or point.address > last.end
            or point.end > last.start + most
        ):
            found.append(last := Block(point.kind, point.address, point.end, []))
        last.end = max(last.end, point.end)
        last.points.append((i, point))
    return found


class ModbusMap:
    def __init__(self, plant: Plant, table: dict[str, object]) -> None:
        with under("driver"):
            self.settings = settings = validate(ModbusSettings, table)
        self.inputs = in_order("inputs", settings.inputs, plant.inputs)
        self.outputs = in_order("outputs", settings.outputs, plant.outputs)
        self.input_wiring = [point.wiring(f"{point.kind} {point.address}") for point in self.inputs]
        self.output_wiring = [
            point.wiring(f"{point.kind} {point.address}") for point in self.outputs
        ]
        scaling = Scaling(plant.outputs.values(), self.output_wiring)
        ends = np.array([scaling.to_signals(scaling.low), scaling.to_signals(scaling.high)]).T
        for name, point, signals in zip(plant.outputs, self.outputs, ends, strict=True):
            if signals.min() < point.limits[0] - 1e-6 or signals.max() > point.limits[1] + 1e-6:
                holder = "a coil" if point.is_bit else point.format
                raise SettingError(f"driver.outputs.{name}", f"its signals do not fit in {holder}")
