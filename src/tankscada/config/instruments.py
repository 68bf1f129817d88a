"""The tables [inputs] and [outputs]."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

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
from tankscada.expressions import Expression, parse

DUTY_RANGE = (0.0, 100.0)


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,39}", name):
        raise ValueError("a name is a letter and then up to 39 letters, digits, _ or -")
    return name


def require_within(key: str, values: Iterable[float], limits: tuple[float, float]) -> None:
    low, high = limits
    for value in values:
        if not low <= value <= high:
            raise SettingError(key, f"{value:g} is outside the range, {low:g} to {high:g}")


def _parse_expression(text: object) -> Expression:
    if not isinstance(text, str | int | float):
        raise ValueError(f'should be text, as in "LT1.PV >= 78", not {text!r}')
    return parse(str(text))


ExpressionText = Annotated[
    Expression, PlainValidator(_parse_expression), PlainSerializer(lambda parsed: parsed.text)
]
Name = Annotated[str, AfterValidator(_check_name)]
AnyCasePriority = Annotated[Priority, BeforeValidator(lambda word: str(word).lower())]


class LevelAlarmSettings(Settings):
    lolo: float | None = None
    lo: float | None = None
    hi: float | None = None
    hihi: float | None = None
    deadband: NonNegative = 0.0
    delay: Duration = 0.0
    priority: AnyCasePriority = Priority.MEDIUM  # of Hi and Lo
    outer_priority: AnyCasePriority = Priority.HIGH  # of HiHi and LoLo

    @property
    def limits(self) -> dict[str, float]:
        """The limits that are set, lowest first."""
        limits = {"LoLo": self.lolo, "Lo": self.lo, "Hi": self.hi, "HiHi": self.hihi}
        return {name: limit for name, limit in limits.items() if limit is not None}

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for (lower, low), (higher, high) in pairwise(self.limits.items()):
            if low >= high:
                raise SettingError(higher.lower(), f"should be above {lower.lower()} ({low:g})")
        return self


class Instrument(Settings):
    description: str = ""
    area: str = "Plant"
    digital: bool = False
    unit: str = ""
    range: Range
    fault_alarm: bool = True

    @model_validator(mode="before")
    @classmethod
    def _on_or_off(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("digital") is True:
            return {"unit": "", **table, "range": (0.0, 1.0)}
        return table

    def check_within_range(self, key: str, value: float) -> None:
        require_within(key, [value], self.range)


class InputSettings(Instrument):
    plausible: Range | None = None  # a value outside it is bad; a little past `range` unless given
    spike: Positive | None = None  # a larger jump is believed only if it lasts a second scan
    filter: Duration = 0.0  # time constant of a first-order low-pass
    alarm: LevelAlarmSettings | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, limit in (self.alarm.limits if self.alarm else {}).items():
            self.check_within_range(f"alarm.{name.lower()}", limit)
        if self.digital and self.filter:
            raise SettingError("filter", "a digital input cannot be filtered")
        return self


class FeedbackSettings(Settings):
    on: ExpressionText | None = None  # true while it runs, or is open
    off: ExpressionText | None = None  # each is the other's opposite unless given
    within: Period = 5.0

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not (self.on or self.off):
            raise SettingError("on", 'is missing: give a condition, such as "XS1.PV"')
        return self


class OutputSettings(Instrument):
    unit: str = "%"
    range: Range = (0.0, 100.0)
    attribute: Name = "Position"  # its tag is <name>.<attribute>
    safe: float | None = None  # the low end of the range unless given
    on_stop: Literal["safe", "hold"] = "safe"
    permissive: ExpressionText | None = None  # must hold for it to leave its safe value
    feedback: FeedbackSettings | None = None
    cycle: Period | None = None  # with it, a digital output is on for a share of each cycle
    min_on: Duration = 0.0
    min_off: Duration = 0.0

    @property
    def pulsed(self) -> bool:
        return self.cycle is not None

    @property
    def drive_range(self) -> tuple[float, float]:
        """Of what a loop or a person writes."""
        return DUTY_RANGE if self.pulsed else self.range

    def as_drive(self, value: float) -> float:
        """A safe or forced value, on the scale of `drive_range`."""
        return DUTY_RANGE[1] * value if self.pulsed else value

    @property
    def safe_value(self) -> float:
        return self.range[0] if self.safe is None else self.safe

    @model_validator(mode="after")
    def _safe_within_range(self) -> Self:
        self.check_within_range("safe", self.safe_value)
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("feedback", "cycle"):
            if getattr(self, key) and not self.digital:
                raise SettingError(key, "only an output with digital = true takes this")
        for key in ("min_on", "min_off"):
            if getattr(self, key) and not self.cycle:
                raise SettingError(key, "needs a cycle")
        if self.cycle and self.min_on + self.min_off > self.cycle:
            raise SettingError("cycle", "should be at least min_on and min_off together")
        if self.cycle and self.on_stop == "hold":
            raise SettingError("on_stop", "a duty cannot be held once the gateway has stopped")
        own = {"Duty": self.cycle, "Permitted": self.permissive, "Feedback": self.feedback}
        if own.get(self.attribute):
            raise SettingError("attribute", f"{self.attribute} names another tag of this output")
        return self
