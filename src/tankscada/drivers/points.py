"""What the runtime asks of a driver: each point read, and written, with an outcome of its own."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from tankscada.config.devices import Pace
from tankscada.core.arrays import BoolArray, FloatArray, QualityArray
from tankscada.core.quality import Quality
from tankscada.drivers.driver import DeviceError, Readings, Wiring


@dataclass(slots=True)
class Outcome:
    """Of one read or write, with an entry for each of the device's inputs, or outputs.

    A point in `problems` was missed, which is ridden through: its quality says only what it will
    become if that lasts. Any other quality is the device's own word, and counts at once.
    """

    signals: FloatArray
    qualities: QualityArray
    problems: dict[int, str] = field(default_factory=dict)
    statuses: dict[int, str] = field(default_factory=dict)  # the device's own word for what is bad
    # The outputs that are known to have been set behind the gateway's back, and by what.
    restarted: dict[int, str] = field(default_factory=dict)

    @classmethod
    def blank(cls, count: int) -> Self:
        return cls(np.full(count, math.nan), np.zeros(count, np.uint8))

    @classmethod
    def all_missed(cls, count: int, quality: Quality, problem: str) -> Self:
        outcome = cls.blank(count)
        outcome.miss(range(count), quality, problem)
        return outcome

    def miss(self, places: Iterable[int], quality: Quality, problem: str) -> None:
        """`quality` is BAD_LINK if no answer came, and BAD_DEVICE if it was an error."""
        for place in places:
            self.signals[place], self.qualities[place] = math.nan, quality
            self.problems[place] = problem


class Credentials(Protocol):
    """The gateway's certificate as a client, and its trust in servers."""

    def files(self) -> tuple[Path, Path]:
        """The certificate and its key. They are made at first use."""

    def objection(self, chain: bytes, host: str) -> str:
        """Why the server at `host`, with this certificate and issuers, is not to be talked to."""


@dataclass
class Site:
    """What the drivers of one plant have in common."""

    credentials: Credentials | None = None
    shared: dict[object, Any] = field(default_factory=dict)  # such as a serial port


class PointDriver(ABC):
    """Keeps to its own timeout. An exception means that the link is lost, and must be made anew.

    Signals are in the device's units. Any call may be cancelled. It is also a `Driver`.
    """

    inputs: Sequence[Wiring]
    outputs: Sequence[Wiring]
    pace: Pace
    one_call_at_a_time = False  # else a read of the inputs may overlap the outputs' calls
    own_thread = False  # for a driver whose calls might hold up the scan's event loop
    readback_tolerance = 0.005  # of an output's span: devices round what they are given

    def join(self, site: Site) -> None:  # noqa: B027 (optional)
        """Called once, before all else. Raises SettingError for a clash with another device."""

    def check_installed(self) -> None:  # noqa: B027 (optional)
        """Raises InputError if this machine lacks something that connecting needs."""

    def warnings(self) -> Iterable[str]:
        """What is allowed in its table, but likely to be a mistake."""
        return ()

    def observe_only(self) -> None:  # noqa: B027 (optional)
        """From now on, connecting must leave the outputs alone."""

    @abstractmethod
    async def connect(self) -> None: ...

    @abstractmethod
    async def read_inputs(self) -> Outcome: ...

    @abstractmethod
    async def read_outputs(self) -> Outcome:
        """What the device puts out now. NaN, with no problem, where it has no way to say."""

    @abstractmethod
    async def write_outputs(self, signals: FloatArray, chosen: BoolArray) -> Outcome:
        """Write the chosen. The other signals are what the device has, if all must go at once."""

    def as_held(self, signals: FloatArray) -> FloatArray:
        """What the device will hold if it is given these: whole numbers, for one."""
        return signals

    async def stand_down(self) -> None:  # noqa: B027 (optional)
        """The outputs are safe and the gateway is stopping, so no watchdog need guard them."""

    @abstractmethod
    async def close(self) -> None: ...

    @property
    def timeout(self) -> float:
        return self.pace.timeout

    async def read(self) -> Readings:
        inputs, outputs = await self.read_inputs(), await self.read_outputs()
        _raise_if_lost(inputs)
        return Readings(inputs.signals, inputs.qualities, outputs.signals)

    async def write(self, outputs: FloatArray) -> None:
        outcome = await self.write_outputs(outputs, np.ones(len(outputs), bool))
        _raise_if_lost(outcome)
        for problem in outcome.problems.values():
            raise DeviceError(problem)


def unreachable(where: str, error: Exception) -> str:
    """A failure to connect, in plain words."""
    number = getattr(error, "errno", None) or 0
    cause = os.strerror(number) if number > 0 else str(error)
    return f"cannot reach {where}: {cause or 'no answer'}"


def _raise_if_lost(outcome: Outcome) -> None:
    for place, problem in outcome.problems.items():
        if outcome.qualities[place] == Quality.BAD_LINK:
            raise ConnectionError(problem)
