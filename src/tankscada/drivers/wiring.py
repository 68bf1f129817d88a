"""What the tables of real devices share."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Self, TypeVar

from pydantic import model_validator

from tankscada.config.devices import PaceSettings
from tankscada.core.settings import SettingError, Settings, require
from tankscada.drivers.driver import Wiring

LIVE_ZERO_SPANS = ({4, 20}, {1, 5}, {2, 10}, {4000, 20000})


class DeviceSettings(PaceSettings):
    type: str


class ChannelSettings(Settings):
    signal: tuple[float, float] | None = None  # at the low and the high end of the range
    table: tuple[tuple[float, float], ...] = ()  # (signal, value), in place of a straight line
    ne43: bool | None = None  # unless given: for the usual spans with a live zero

    @model_validator(mode="after")
    def _invertible(self) -> Self:
        if self.signal and self.signal[0] == self.signal[1]:
            raise SettingError("signal", "its two ends should differ")
        for column in zip(*self.table, strict=True):
            directions = {(b > a) - (b < a) for a, b in pairwise(column)}
            if directions not in ({1}, {-1}):
                raise SettingError("table", "needs two or more points that only rise or only fall")
        if self.ne43 and not self.span:
            raise SettingError("ne43", "needs a signal span")
        return self

    @property
    def span(self) -> tuple[float, float] | None:
        return self.signal or ((self.table[0][0], self.table[-1][0]) if self.table else None)

    def wiring(self, address: str, unit: str = "") -> Wiring:
        ne43 = set(self.span or ()) in LIVE_ZERO_SPANS if self.ne43 is None else self.ne43
        return Wiring(self.span, unit, ne43, self.table, address)


C = TypeVar("C", bound=ChannelSettings)


def in_order(side: str, channels: Mapping[str, C], instruments: Mapping[str, object]) -> list[C]:
    """The channel of each of the plant's inputs or outputs. `side` says which."""
    for name in channels:
        require(f"driver.{side}.{name}", side.removesuffix("s"), name, instruments)
    for name in instruments:
        if name not in channels:
            raise SettingError(f"driver.{side}.{name}", "is missing: say where it is wired")
    return [channels[name] for name in instruments]
