"""The table of an NI-DAQmx device."""

import re
from typing import Literal, Self

from pydantic import Field, model_validator

from tankscada.core.settings import Period, Positive, SettingError, Settings
from tankscada.drivers.driver import Wiring
from tankscada.drivers.wiring import ChannelSettings, DeviceSettings


class Line(ChannelSettings):
    channel: str  # "Dev1/ai0", or "Dev1/port0/line3"
    unit: Literal["V", "mA"] = "V"

    @property
    def digital(self) -> bool:
        return "/port" in self.channel.lower()

    @property
    def scale(self) -> float:
        """From the signal's unit to DAQmx's."""
        return 1e-3 if self.unit == "mA" and not self.digital else 1.0

    def described(self) -> Wiring:
        return self.wiring(self.channel, "" if self.digital else self.unit)

    @model_validator(mode="after")
    def _one_channel(self) -> Self:
        if re.search(r"[:,]", self.channel) or (
            self.digital and "/line" not in self.channel.lower()
        ):
            raise SettingError(
                "channel", 'name one channel, as in "Dev1/ai0" or "Dev1/port0/line0"'
            )
        if not self.digital and not self.span:
            raise SettingError("signal", "is missing")
        return self


class InputLine(Line):
    terminal: Literal["rse", "nrse", "diff", "pseudo_diff"] | None = None
    shunt: Positive | None = None  # Ω, of an external one

    @model_validator(mode="after")
    def _terminal_given(self) -> Self:
        if not self.digital and not self.terminal:
            raise SettingError("terminal", "is missing; the device's default differs by channel")
        return self


class OutputLine(Line):
    readback: str | None = None  # a voltage input that shows it, such as "Dev1/_ao0_vs_aognd"

    @model_validator(mode="after")
    def _voltage_only(self) -> Self:
        if self.readback and (self.digital or self.unit != "V"):
            raise SettingError("readback", "is for voltage outputs")
        return self


class WatchdogSettings(Settings):
    device: str  # the chassis
    timeout: Period = 5.0


class NiDaqSettings(DeviceSettings):
    grpc: str | None = None  # "host:31763" of an NI gRPC Device Server
    watchdog: WatchdogSettings | None = None
    inputs: dict[str, InputLine] = Field(default_factory=dict)
    outputs: dict[str, OutputLine] = Field(default_factory=dict)
