"""The tables [inputs], [outputs] and [interlocks]."""

import re
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from tankscada.core.events import Priority
from tankscada.core.settings import Duration, NonNegative, Positive, Range, SettingError, Settings


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,39}", name):
        raise ValueError("a name is a letter and then up to 39 letters, digits, _ or -")
    return name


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
        low, high = self.range
        if not low <= value <= high:
            raise SettingError(key, f"{value:g} is outside the range, {low:g} to {high:g}")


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


class OutputSettings(Instrument):
    unit: str = "%"
    range: Range = (0.0, 100.0)
    attribute: Name = "Position"  # its tag is <name>.<attribute>
    safe: float | None = None  # the low end of the range unless given
    on_stop: Literal["safe", "hold"] = "safe"

    @property
    def safe_value(self) -> float:
        return self.range[0] if self.safe is None else self.safe

    @model_validator(mode="after")
    def _safe_within_range(self) -> Self:
        self.check_within_range("safe", self.safe_value)
        return self


class Comparison(NamedTuple):
    tag: str
    operator: str
    limit: float


def _parse_comparison(text: object) -> Comparison:
    parts = re.fullmatch(r"\s*([\w.-]+)\s*(>=|<=|==|>|<)\s*([-+]?\d*\.?\d+)\s*", str(text))
    if not parts:
        raise ValueError(f'should compare a tag with a number, as in "LT1.PV >= 78", not {text!r}')
    return Comparison(parts[1], parts[2], float(parts[3]))


class InterlockSettings(Settings):
    description: str = ""
    when: Annotated[Comparison, BeforeValidator(_parse_comparison)]
    output: str
    value: float | None = None  # the output's safe value unless given
    delay: Duration = 0.0
    on_bad: Literal["ignore", "trip"] = "ignore"
