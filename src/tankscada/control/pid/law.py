"""PID in four forms, one block a loop."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tankscada.control.law import Design, LoopSpec, Situation
from tankscada.control.multiloop import Multiloop, MultiloopOptions
from tankscada.control.pid_settings import Gains, PidSettings
from tankscada.core.errors import InputError
from tankscada.core.tags import DataType, Tag

LARGEST_GAIN = 1e6
LONGEST_TIME = 1e6  # s
SHORTEST_TI = 1e-3  # s


@dataclass(slots=True)
class Tuning:
    kc: float
    ti: float  # 0 for no integral action
    td: float


class PidBlock:
    """One loop's PID. All forms are u = bias + P + D; they differ in what they remember."""

    def __init__(self, tuning: Tuning, settings: PidSettings) -> None:
        self.tuning = tuning
        self._settings = settings
        self._sign = -1.0 if settings.action == "direct" else 1.0
        self._velocity = settings.form.startswith("velocity")
        # The share of the set point that the proportional and derivative terms see.
        self._p_weight = 0.0 if settings.form == "velocity-pv" else 1.0
        self._d_weight = 0.0 if settings.form.endswith("-pv") else 1.0
        self._bias = self._p = self._d = self._d_input = 0.0

    def align(self, setpoint: float, pv: float, output: float) -> None:
        self._p = self._sign * self.tuning.kc * (self._p_weight * setpoint - pv)
        self._d, self._d_input = 0.0, self._d_weight * setpoint - pv
        self._bias = output - self._p

    def step(
        self, setpoint: float, pv: float, output: float, low: float, high: float, dt: float
    ) -> float:
        gain, ti, td = self._sign * self.tuning.kc, self.tuning.ti, self.tuning.td
        anti_windup = self._settings.anti_windup
        if self._velocity and anti_windup:
            self._bias = output - self._p - self._d  # so each move starts from the real output

        d_input, lag = self._d_weight * setpoint - pv, self._settings.derivative_filter * td
        self._d = (lag * self._d + gain * td * (d_input - self._d_input)) / (lag + dt)
        self._d_input = d_input
        self._p = gain * (self._p_weight * setpoint - pv)
        integral = gain * (setpoint - pv) * dt / ti if ti else 0.0
        if anti_windup:  # integrate up to a limit, never into it
            rest = self._bias + self._p + self._d
            integral = min(max(integral, min(low - rest, 0.0)), max(high - rest, 0.0))
        self._bias += integral
        return min(max(self._bias + self._p + self._d, low), high)


class ScheduledPid:
    """A block with its sets of tuning. Without a schedule there is one set."""

    def __init__(self, loop: LoopSpec) -> None:
        self.loop = loop
        self.schedule = loop.pid.schedule
        scheduled = self.schedule.gains if self.schedule else ()
        self.sets = [self._tuning(gains) for gains in (loop.pid, *scheduled)]
        self.in_use = 0
        self.block = PidBlock(self.sets[0], loop.pid)
        self._previous = (0.0, 0.0)

    def _tuning(self, gains: Gains) -> Tuning:
        if not gains.tuned:
            raise InputError(f"{self.loop.name} has no PID tuning: give loops.{self.loop.name}.kc")
        op_low, op_high = self.loop.op.range or (0.0, 100.0)
        pv_low, pv_high = self.loop.pv.range or (0.0, 100.0)
        gain = gains.gain((op_high - op_low) / (pv_high - pv_low))
        return Tuning(gain, gains.integral_time, gains.td)

    def align(self, now: Situation, i: int) -> None:
        self._select(now)
        self._previous = (now.setpoint.item(i), now.pv.item(i))
        self.block.align(*self._previous, now.output.item(i))

    def step(self, now: Situation, i: int) -> float:
        output = now.output.item(i)
        if self._select(now):
            self.block.align(*self._previous, output)
        self._previous = (now.setpoint.item(i), now.pv.item(i))
        return self.block.step(*self._previous, output, now.low.item(i), now.high.item(i), now.dt)

    def _select(self, now: Situation) -> bool:
        """Pick the set for the schedule's tag; true if it is another than before."""
        if not self.schedule or math.isnan(value := now.read(self.schedule.tag)):
            return False
        before = self.in_use
        self.in_use = sum(
            value > gains.above - (self.schedule.hysteresis if number < before else 0.0)
            for number, gains in enumerate(self.schedule.gains)
        )
        self.block.tuning = self.sets[self.in_use]
        return self.in_use != before

    def tuning_tags(self) -> Iterator[tuple[Tag, Tuning, str]]:
        """Each tuning tag, with the set and the field that it stands for."""
        loop, times = self.loop, (0.0, LONGEST_TIME)
        for number, tuning in enumerate(self.sets):
            prefix = f"Set{number}." if number else ""
            # The sign is the plant file's: a slip of the finger must not reverse the feedback.
            gains = (-LARGEST_GAIN, 0.0) if tuning.kc < 0 else (0.0, LARGEST_GAIN)
            for name, meaning, unit, limits in (
                ("Kc", "Proportional gain", f"{loop.op.unit or 1}/{loop.pv.unit or 1}", gains),
                ("Ti", "Integral time; 0 for none", "s", times),
                ("Td", "Derivative time", "s", times),
            ):
                yield loop.tuning_tag(prefix + name, meaning, unit, limits), tuning, name.lower()


class Pid(Multiloop):
    def __init__(self, design: Design, options: MultiloopOptions) -> None:
        super().__init__(design, options)
        self._pids = [ScheduledPid(loop) for loop in design.loops]
        self._scheduled = [pid for pid in self._pids if pid.schedule]
        tuning = [entry for pid in self._pids for entry in pid.tuning_tags()]
        self._fields = {tag.name: (gains, field) for tag, gains, field in tuning}
        self.tags = [tag for tag, _, _ in tuning] + [
            Tag(f"{loop.name}.SetInUse", "Tuning set in use", DataType.UINT32, area=loop.pv.area)
            for loop in (pid.loop for pid in self._scheduled)
        ]

    def align_loop(self, now: Situation, i: int) -> None:
        self._pids[i].align(now, i)

    def step_loop(self, now: Situation, i: int) -> float:
        return self._pids[i].step(now, i)

    def needs(self, loop: int) -> Sequence[str]:
        schedule = self._pids[loop].schedule
        return (schedule.tag,) if schedule else ()

    def values(self) -> Sequence[float]:
        tuning = [getattr(gains, field) for gains, field in self._fields.values()]
        return tuning + [pid.in_use for pid in self._scheduled]

    def tune(self, tag: str, value: float) -> None:
        gains, field = self._fields[tag]
        if field == "ti" and 0 < value < SHORTEST_TI:
            raise InputError(f"{tag} is 0, for none, or at least {SHORTEST_TI:g} s")
        setattr(gains, field, value)
