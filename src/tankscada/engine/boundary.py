"""What passes between the scan and the devices. Arrays are in the plant's order, as signals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from tankscada.core.arrays import BoolArray, FloatArray, QualityArray


@dataclass(slots=True)
class InputState:
    signals: FloatArray  # the last that arrived
    qualities: QualityArray
    repeated: BoolArray | None = None  # where nothing has arrived since the previous scan
    problems: Mapping[int, str] = field(default_factory=dict)  # why a point is bad


@dataclass(slots=True)
class OutputState:
    signals: FloatArray  # what the devices have; the safe value where that is not known
    qualities: QualityArray
    # The outputs whose tags must carry on from `signals`, as every bad one must. Each has the cause
    # if that is the device's own doing, and else "".
    adopted: Mapping[int, str] = field(default_factory=dict)
    problems: Mapping[int, str] = field(default_factory=dict)


class Demand(NamedTuple):
    signals: FloatArray
    forced: BoolArray  # by a trip or a stop: to be written whatever else has happened


class DeviceState(IntEnum):
    DISCONNECTED = 0  # nothing is arriving
    CONNECTED = 1
    DEGRADED = 2  # a miss is being ridden through, or only some points are answered

    def __str__(self) -> str:
        return self.name.capitalize()


@dataclass(frozen=True, slots=True)
class DeviceStatus:
    state: DeviceState = DeviceState.CONNECTED
    errors: int = 0  # reads and writes that failed, in whole or in part
    alarm: str = ""  # the message, while the link's alarm should stand
