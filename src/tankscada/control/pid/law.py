"""The PID strategy: one block a loop, with its tuning tags and its schedule."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tankscada.control.law import Design, LoopSpec, Situation
from tankscada.control.multiloop import Multiloop, MultiloopOptions
from tankscada.control.pid.block import PidBlock, Tuning
from tankscada.control.pid.feedforward import Feedforward
from tankscada.control.pid_settings import Gains
from tankscada.core.errors import InputError
from tankscada.core.tags import DataType, Tag

LARGEST_GAIN = 1e6
LONGEST_TIME = 1e6  # s
SHORTEST_TI = 1e-3  # s


class ScheduledPid:
    """A block with its sets of tuning. Without a schedule there is one set."""

    def __init__(self, loop: LoopSpec) -> None:
        self.loop = loop
        self.schedule = loop.pid.schedule
        scheduled = self.schedule.gains if self.schedule else ()
        self.sets = [self._tuning(gains) for gains in (loop.pid, *scheduled)]
        self.in_use = 0
        self.block = PidBlock(self.sets[0], loop.pid)
        self.feedforward = Feedforward(loop.pid.feedforward) if loop.pid.feedforward else None

    def _tuning(self, gains: Gains) -> Tuning:
        if not gains.tuned:
            raise InputError(f"{self.loop.name} has no PID tuning: give loops.{self.loop.name}.kc")
        op_low, op_high = self.loop.op.range or (0.0, 100.0)
        pv_low, pv_high = self.loop.pv.range or (0.0, 100.0)
        gain = gains.gain((op_high - op_low) / (pv_high - pv_low))
        return Tuning(gain, gains.integral_time, gains.td)

    def align(self, now: Situation, i: int) -> None:
        self._select(now)
        setpoint, pv, output = now.setpoint.item(i), now.pv.item(i), now.output.item(i)
        if self.loop.select:  # with room to spare, a constraint starts that far out of the way
            sign = -1.0 if self.loop.pid.action == "direct" else 1.0
            room = sign * self.block.tuning.kc * (setpoint - pv)
            output += max(room, 0.0) if self.loop.select == "low" else min(room, 0.0)
        self.block.align(setpoint, pv, output)
        if self.feedforward:
            self.feedforward.align(now.read(self.feedforward.tag))

    def step(self, now: Situation, i: int) -> float:
        self._select(now)
        if now.achieved is not None and not math.isnan(achieved := now.achieved.item(i)):
            self.block.follow(achieved, now.dt)
        if self.feedforward:
            self.block.shift(self.feedforward.move(now.read(self.feedforward.tag), now.dt))
        present = now.setpoint.item(i), now.pv.item(i), now.output.item(i)
        return self.block.step(*present, now.low.item(i), now.high.item(i), now.dt)

    def _select(self, now: Situation) -> None:
        """Pick the set for the schedule's tag."""
        if not self.schedule or math.isnan(value := now.read(self.schedule.tag)):
            return
        before = self.in_use
        self.in_use = sum(
            value > gains.above - (self.schedule.hysteresis if number < before else 0.0)
            for number, gains in enumerate(self.schedule.gains)
        )
        self.block.tuning = self.sets[self.in_use]

    def tuning_tags(self, inputs: Mapping[str, Tag]) -> Iterator[tuple[Tag, object, str]]:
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
        if settings := loop.pid.feedforward:
            gain_unit = f"{loop.op.unit or 1}/{inputs[settings.measurement].unit or 1}"
            for field, unit, limits in (
                ("gain", gain_unit, (-LARGEST_GAIN, LARGEST_GAIN)),
                ("lead", "s", times),
                ("lag", "s", times),
            ):
                name, meaning = f"Feedforward{field.title()}", f"Feedforward {field}"
                yield loop.tuning_tag(name, meaning, unit, limits), self.feedforward, field


class Pid(Multiloop):
    def __init__(self, design: Design, options: MultiloopOptions) -> None:
        super().__init__(design, options)
        self._pids = [ScheduledPid(loop) for loop in design.loops]
        self._scheduled = [pid for pid in self._pids if pid.schedule]
        tuning = [entry for pid in self._pids for entry in pid.tuning_tags(design.inputs)]
        self._fields = {tag.name: (gains, field) for tag, gains, field in tuning}
        self.tags = [tag for tag, _, _ in tuning] + [
            Tag(f"{loop.name}.SetInUse", "Tuning set in use", DataType.UINT32, area=loop.pv.area)
            for loop in (pid.loop for pid in self._scheduled)
        ]

    def feedback(self, i: int, z: Any) -> tuple[Any, Any]:
        return self._pids[i].block.feedback(z, self.design.period)

    def doubts(self) -> Sequence[str]:
        """The user's gains were not designed on the model, and may suit the rig better."""
        try:
            with np.errstate(all="ignore"):
                if self.closed_loop(self.every).stable:
                    return super().doubts()
                loops = self.unstable_loops()
        except (InputError, ArithmeticError, ValueError):
            return ()  # a PID needs no model, nor one that can be linearised
        who = f"the tuning of {' and '.join(loops)} is" if loops else "together, the loops are"
        return [f"{who} unstable on the model; `tankscada tune` finds stable settings"]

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
