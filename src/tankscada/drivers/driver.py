"""The public protocol of a driver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from tankscada.core.arrays import FloatArray, QualityArray


@dataclass(frozen=True, slots=True)
class Wiring:
    """How one channel's signal stands for its value."""

    span: tuple[float, float] | None = None  # signal at the range's ends; None if not scaled
    unit: str = ""
    ne43: bool = False  # judge `span` as NAMUR NE43 judges 4–20 mA
    table: tuple[tuple[float, float], ...] = ()  # (signal, value), in place of a straight line
    address: str = ""  # for people: "Dev1/ai0"


@dataclass(frozen=True, slots=True)
class Readings:
    """In signal units, in the order of the plant's `inputs` and `outputs`."""

    inputs: FloatArray
    qualities: QualityArray  # the device's own word on each input
    outputs: FloatArray  # what the device puts out now; NaN where it cannot say


class DeviceError(Exception):
    """The device is there, and answered with an error."""


class Driver(Protocol):
    """A source of readings and a sink for outputs, in signal units.

    It is made from a `Plant` whose `driver`, `inputs` and `outputs` are those of its one device.
    Any exception but DeviceError means that the link is lost: the gateway closes the driver and
    connects it again. Calls come one at a time, may be cancelled, and should not block the event
    loop. `read` is called each period, and again before each write if it gives the outputs.

    Optional: `timeout` in seconds; `check_installed()`, which raises InputError; and
    `observe_only()`, after which connecting must leave the outputs alone.
    """

    inputs: Sequence[Wiring]
    outputs: Sequence[Wiring]

    async def connect(self) -> None: ...
    async def read(self) -> Readings: ...
    async def write(self, outputs: FloatArray) -> None: ...
    async def close(self) -> None: ...
