"""Calculated tags: inputs whose signal is an expression."""

import math
from collections.abc import Callable
from typing import Any, cast

from tankscada.config.calculated import CalculatedSettings, calculation_order
from tankscada.config.plant import Plant
from tankscada.core.commands import Command
from tankscada.core.events import SEVERITY, EventKind, Priority
from tankscada.core.quality import BAD, MISSED, Quality
from tankscada.core.settings import under
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role
from tankscada.drivers.conditioning import IMPLAUSIBLE, OVERRANGE
from tankscada.engine.alarms import AlarmPanel
from tankscada.engine.channels import instrument_tag
from tankscada.engine.formulas import Formulas

_EVERYWHERE = (-math.inf, math.inf)
_NOT_ITS_OWN_FAULT = Quality.BAD_LINK  # and worse: a lost link has one alarm, not a flood


class Calculation:
    """Judged, despiked and filtered as an input is, but by itself, since the next may read it."""

    def __init__(
        self,
        name: str,
        settings: CalculatedSettings,
        panel: AlarmPanel,
        on_reset: Callable[["Calculation"], None],
    ) -> None:
        self.name, self.settings = name, settings
        self._on_reset = on_reset
        self._board = board = panel.board
        self.tag = instrument_tag(f"{name}.PV", settings)
        self._position = board.add(self.tag, math.nan, quality=Quality.BAD_WAITING)
        self.has_total = settings.expression.calls("total")
        if self.has_total:
            meaning, area = "Write true to start the total again", settings.area
            reset = Tag(f"{name}.Reset", meaning, DataType.BOOLEAN, area=area, writer=Role.OPERATOR)
            board.add(reset, 0.0, self._reset, button=True)
        self._alarm = panel.fault(f"{name}.FaultAlarm", self.tag) if settings.fault_alarm else None
        self._low, self._high = self._band(OVERRANGE)
        self._usable = self._band(IMPLAUSIBLE)
        self._digital = settings.digital
        self._smoothed = bool(settings.spike or settings.filter)
        self._believed = self._filtered = math.nan
        self._held = False
        self._was_bad = True  # so that an alarm from before a restart is looked at

    def _band(self, share: float) -> tuple[float, float]:
        settings, (low, high) = self.settings, self.settings.range
        if settings.plausible or settings.digital or self.has_total:
            return settings.plausible or _EVERYWHERE
        return low - share * (high - low), high + share * (high - low)

    def connect(self, formulas: Formulas) -> None:
        self._formula = formulas.compile(self.settings.expression)
        self._remembers = self._formula.remembers
        self._extremes = formulas.extremes
        # Views, since numpy is slow with one number at a time.
        self._values = cast("memoryview[float]", self._board.values.data)
        self._qualities = self._board.qualities.data

    def scan(self, dt: float, is_sample: bool = True) -> None:
        if self._remembers and is_sample:
            self._formula.advance(dt)
        value, quality = self._formula.evaluate()
        if quality >= BAD:
            self._fail(quality, math.nan)
            return
        if not self._low <= value <= self._high:
            if not self._usable[0] <= value <= self._usable[1]:
                self._fail(Quality.BAD_SENSOR, value)
                return
            quality = max(quality, Quality.UNCERTAIN_RANGE)
        if self._was_bad:
            self._recover()
        if self._digital:
            value = float(bool(value))
        elif self._smoothed:
            value, quality = self._smooth(value, quality, dt)
        self._values[self._position], self._qualities[self._position] = value, quality

    def _smooth(self, value: float, quality: int, dt: float) -> tuple[float, int]:
        settings, missed = self.settings, quality == MISSED
        if settings.spike:
            self._held = abs(value - self._believed) > settings.spike and (missed or not self._held)
            if self._held:
                value, quality = self._believed, max(quality, Quality.UNCERTAIN_HELD)
            self._believed = value
        if settings.filter and not math.isnan(self._filtered):
            kept = 1.0 if missed else math.exp(-dt / settings.filter)
            value += kept * (self._filtered - value)
        self._filtered = value
        return value, quality

    def _fail(self, quality: int, implausible: float) -> None:
        """`implausible` is the result, if it has one."""
        failed = math.isnan(implausible)
        self._believed = self._filtered = math.nan
        self._was_bad = True
        self._extremes[self._position] = self._formula.at_extremes() if failed else implausible
        # Only a Double may be NaN.
        self._values[self._position] = 0.0 if self._digital else math.nan
        self._qualities[self._position] = quality
        how = "no result" if failed else "implausible"
        if self._alarm and how not in self._alarm.causes and quality < _NOT_ITS_OWN_FAULT:
            cause = f"{implausible:.4g} is outside its plausible range"
            cause = self._formula.why_bad() if failed else cause
            self._alarm.report("Fault", f"{self.name}: {cause}", details=(how,))

    def _recover(self) -> None:
        self._was_bad = False
        self._extremes.pop(self._position, None)
        if self._alarm:
            self._alarm.report("")

    def _reset(self, _: float, command: Command) -> None:
        before = self._board.trusted(self._position)
        if not math.isnan(before):
            message = f"{self.name} reset at {before:.10g} {self.settings.unit}".strip()
            self._board.note(EventKind.SYSTEM, self.name, message)
        for total in self._formula.totals:
            total.sum = 0.0
        self._believed = self._filtered = math.nan
        self.scan(0.0)
        self._on_reset(self)

    def snapshot(self) -> dict[str, Any]:
        return {"sums": [total.sum for total in self._formula.totals], "unit": self.settings.unit}

    def restore(self, saved: dict[str, Any]) -> None:
        """A total outlives a corrected factor, but not a change of unit."""
        totals = self._formula.totals
        if len(totals) == len(saved["sums"]) and saved["unit"] == self.settings.unit:
            for total, kept in zip(totals, saved["sums"], strict=True):
                total.sum = kept
        else:
            was = f"{', '.join(f'{kept:.10g}' for kept in saved['sums'])} {saved['unit']}".strip()
            message = f"{self.name} starts again, since its definition has changed; it was {was}"
            self._board.note(EventKind.SYSTEM, self.name, message, SEVERITY[Priority.LOW])


class Calculations:
    def __init__(self, plant: Plant, panel: AlarmPanel) -> None:
        each = {
            name: Calculation(name, settings, panel, self._pass_on_reset)
            for name, settings in plant.calculated.items()
        }
        self._reads = plant.calculated_reads()
        self.tags = {name: calculation.tag for name, calculation in each.items()}
        self.totalisers = {name: one for name, one in each.items() if one.has_total}
        self._in_order = [each[name] for name in calculation_order(self._reads)]

    def connect(self, formulas: Formulas) -> None:
        for calculation in self._in_order:
            with under(f"calculated.{calculation.name}.expression"):
                calculation.connect(formulas)

    def scan(self, dt: float) -> None:
        for calculation in self._in_order:
            calculation.scan(dt)

    def _pass_on_reset(self, totaliser: Calculation) -> None:
        """At once, or a step that resets a total would end on what was made of the old one."""
        changed = {totaliser.name}
        for calculation in self._in_order:
            if not changed.isdisjoint(self._reads[calculation.name]):
                calculation.scan(0.0, is_sample=False)
                changed.add(calculation.name)
