"""A loop's PID keys."""

from typing import Literal, Self

from pydantic import model_validator

from tankscada.core.settings import Duration, NonNegative, Positive, SettingError, Settings


class Gains(Settings):
    kc: float | None = None  # output units for each unit of error
    proportional_band: Positive | None = None  # % of span, in place of kc
    ti: Duration | None = None  # 0 for no integral action
    reset_rate: NonNegative | None = None  # repeats a minute, in place of ti
    td: Duration = 0.0

    @model_validator(mode="after")
    def _one_spelling(self) -> Self:
        for key, other in (("kc", "proportional_band"), ("ti", "reset_rate")):
            if getattr(self, key) is not None and getattr(self, other) is not None:
                raise SettingError(
                    other, f'give {key} or {other}, not both (drop an inherited key with "remove")'
                )
        return self

    @property
    def tuned(self) -> bool:
        return self.kc is not None or self.proportional_band is not None

    @property
    def integral_time(self) -> float:
        return 60.0 / self.reset_rate if self.reset_rate else self.ti or 0.0

    def gain(self, output_span_per_pv_span: float) -> float:
        if self.proportional_band:
            return 100.0 / self.proportional_band * output_span_per_pv_span
        return self.kc or 0.0


class ScheduledGains(Gains):
    above: float


class Schedule(Settings):
    """Other gains, used while a tag is above their threshold."""

    tag: str
    hysteresis: NonNegative = 0.0
    gains: tuple[ScheduledGains, ...]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for number, gains in enumerate(self.gains):
            if not gains.tuned:
                raise SettingError(f"gains.{number}.kc", "is missing")
            if number and gains.above <= self.gains[number - 1].above:
                raise SettingError(f"gains.{number}.above", "should be above the one before")
        return self


class FeedforwardSettings(Settings):
    measurement: str
    gain: float  # output units for each unit of the measurement, whatever the action
    lead: Duration = 0.0
    lag: Duration = 0.0


class PidSettings(Gains):
    form: Literal["position", "position-pv", "velocity", "velocity-pv"] = "position-pv"
    action: Literal["reverse", "direct"] = "reverse"  # direct: the output rises with the PV
    derivative_filter: NonNegative = 0.1  # its time constant, as a fraction of td
    anti_windup: bool = True
    schedule: Schedule | None = None
    feedforward: FeedforwardSettings | None = None
