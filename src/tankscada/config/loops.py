"""The tables [loops] and [control]."""

from typing import Any, Literal, Self

from pydantic import ConfigDict, model_validator

from tankscada.config.instruments import AnyCasePriority
from tankscada.control.pid_settings import PidSettings
from tankscada.core.events import Priority
from tankscada.core.settings import (
    Duration,
    NonNegative,
    Period,
    Positive,
    Range,
    SettingError,
    Settings,
)


class DeviationAlarmSettings(Settings):
    limit: Positive
    deadband: NonNegative = 0.0
    delay: Duration = 0.0
    priority: AnyCasePriority = Priority.LOW

    @model_validator(mode="after")
    def _can_clear(self) -> Self:
        if self.deadband >= self.limit:
            raise SettingError("deadband", f"should be below the limit ({self.limit:g})")
        return self


class LoopSettings(PidSettings):
    description: str = ""
    measurement: str
    valve: str | None = None
    cascade_to: str | None = None  # the loop whose set point this one writes, in place of a valve
    mode: Literal["manual", "auto", "cascade"] = "auto"  # at the start, with the simulator
    setpoint: float | None = None  # the first reading unless given
    setpoint_limits: Range | None = None
    setpoint_ramp: Positive | None = None  # PV units a second
    setpoint_tracking: bool = True
    output_limits: Range | None = None
    rate_limit: Positive | None = None  # output units a second
    remote_timeout: Period = 10.0
    period: Period | None = None
    deviation: DeviationAlarmSettings | None = None

    @property
    def standalone(self) -> bool:
        """Whether the loop runs a PID of its own, whatever the strategy."""
        return self.cascade_to is not None or self.period is not None

    @model_validator(mode="after")
    def _one_destination(self) -> Self:
        if (self.valve is None) == (self.cascade_to is None):
            raise SettingError("valve", "give either valve or cascade_to")
        return self


class ControlSettings(Settings):
    """Each further table, such as [control.mpc], offers that strategy and holds its options."""

    model_config = ConfigDict(extra="allow")

    strategy: str = "pid"
    period: Period | None = None  # the scan period unless given

    @property
    def options(self) -> dict[str, dict[str, Any]]:
        return {name.lower(): table for name, table in (self.model_extra or {}).items()}
