"""The tables [loops] and [control]."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import ConfigDict, field_validator, model_validator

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

SPLIT_RANGE = (0.0, 100.0)  # of a split-range loop's OP, in %

_DESTINATIONS = ("valve", "cascade_to", "split", "overrides")
_NOT_FOR_ON_OFF = (
    *(key for key in PidSettings.model_fields if key != "action"),
    *("output_limits", "rate_limit", "cascade_to", "split", "overrides"),
)
_NOT_FOR_A_CONSTRAINT = {
    "period": "it runs at its main loop's period",
    "rate_limit": "its main loop's rate limit holds for both",
    "ratio": "its set point is a limit",
    "setpoint_ramp": "its set point is a limit",
    "setpoint_tracking": "its set point is a limit",
}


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


class RatioSettings(Settings):
    measurement: str  # the wild flow
    value: Positive
    limits: Range | None = None
    bias: float = 0.0

    @property
    def allowed(self) -> tuple[float, float]:
        return self.limits or (0.0, 2 * self.value)

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        low, high = self.allowed
        if not low <= self.value <= high:
            raise SettingError("value", f"{self.value:g} is outside {low:g} to {high:g}")
        return self


class LoopSettings(PidSettings):
    description: str = ""
    measurement: str
    valve: str | None = None
    cascade_to: str | None = None  # the loop whose set point this one writes, in place of a valve
    # In place of a valve: for each output, the OP at which it is at its low and at its high end.
    split: dict[str, tuple[float, float]] | None = None
    overrides: str | None = None  # the loop whose output this one limits, in place of a valve
    select: Literal["low", "high"] | None = None  # which of the two outputs wins
    ratio: RatioSettings | None = None
    hysteresis: Positive | None = None  # on-off control; the full width of the band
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
    def below(self) -> str | None:
        """The loop that it drives in place of a valve."""
        return self.cascade_to or self.overrides

    @property
    def valves(self) -> tuple[str, ...]:
        """The outputs that it drives directly."""
        return tuple(self.split or ()) if self.valve is None else (self.valve,)

    @model_validator(mode="before")
    @classmethod
    def _ratio_starts_in_cascade(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        given = {str(key).lower(): value for key, value in table.items()}
        return {**table, "mode": "cascade"} if given.get("ratio") and "mode" not in given else table

    @field_validator("select", mode="before")
    @classmethod
    def _select_in_any_case(cls, word: object) -> object:
        return word.strip().lower() if isinstance(word, str) else word

    @model_validator(mode="after")
    def _one_destination(self) -> Self:
        given = [key for key in _DESTINATIONS if getattr(self, key) is not None]
        if not given:
            raise SettingError("valve", "give one of valve, cascade_to, split and overrides")
        if len(given) > 1:
            hint = 'drop an inherited key with "remove"'
            raise SettingError(given[1], f"give {given[0]} or {given[1]}, not both ({hint})")
        return self

    @model_validator(mode="after")
    def _sound_split(self) -> Self:
        if self.split is not None and len(self.split) < 2:
            raise SettingError("split", "takes two outputs or more; for one, use valve")
        low, high = SPLIT_RANGE
        for name, ends in (self.split or {}).items():
            if ends[0] == ends[1] or not low <= min(ends) <= max(ends) <= high:
                problem = f"give two different values of OP from {low:g} to {high:g}, as in [0, 50]"
                raise SettingError(f"split.{name}", problem)
        return self

    @model_validator(mode="after")
    def _sound_constraint(self) -> Self:
        if self.overrides is None:
            if self.select:
                raise SettingError("select", "goes with overrides, on the loop that sets the limit")
            return self
        if not self.select:
            raise SettingError("select", 'is missing; "low" lets the lower output win, or "high"')
        if self.setpoint is None:
            raise SettingError("setpoint", "is missing; it is the limit that this loop keeps")
        for key, reason in _NOT_FOR_A_CONSTRAINT.items():
            if self._gives(key):
                raise SettingError(key, f"does not go with overrides, since {reason}")
        return self

    @model_validator(mode="after")
    def _sound_on_off(self) -> Self:
        for key in _NOT_FOR_ON_OFF if self.hysteresis else ():
            if self._gives(key):
                problem = "does not go with hysteresis, which switches a digital valve on and off"
                raise SettingError(key, problem)
        return self

    def _gives(self, key: str) -> bool:
        return key in self.model_fields_set and bool(getattr(self, key))


class ControlSettings(Settings):
    """Each further table, such as [control.mpc], offers that strategy and holds its options."""

    model_config = ConfigDict(extra="allow")

    strategy: str = "pid"
    period: Period | None = None  # the scan period unless given

    @property
    def options(self) -> dict[str, dict[str, Any]]:
        return {name.lower(): table for name, table in (self.model_extra or {}).items()}
