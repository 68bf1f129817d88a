"""Internal model control, on the paired elements of the model."""

import math
from collections.abc import Sequence
from typing import Any

from tankscada.control.glide import Glide
from tankscada.control.law import Design, Situation
from tankscada.control.linear.filter import Filter
from tankscada.control.linear.stability import MOST_SENSITIVE
from tankscada.control.linear.transfer import Transfer
from tankscada.control.modelled import Modelled, per_loop
from tankscada.control.multiloop import Multiloop, MultiloopOptions
from tankscada.control.pid.law import LONGEST_TIME
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError
from tankscada.core.settings import Period


class ImcOptions(MultiloopOptions):
    filter_time: Period | dict[str, Period]


def paired_elements(plant: Modelled) -> list[Transfer]:
    design = plant.design
    elements = [plant.element(i, i) for i in range(len(design.loops))]
    for loop, element in zip(design.loops, elements, strict=True):
        if not element.stable:
            raise InputError(
                f"{loop.name}: IMC needs a stable model, and this one "
                f"{'integrates' if element.order < 0 else 'is unstable'}; "
                "use mpc, or pid with the settings from `tankscada tune`"
            )
        if not element.lasting:
            raise InputError(
                f"{loop.name}: {loop.valve} has no lasting effect on {loop.measurement}"
            )
    return elements


class FilterTuned(Multiloop):
    """A law whose one tuning knob a loop is the IMC filter's time constant."""

    Options = ImcOptions
    attribute: str

    def __init__(self, design: Design, options: ImcOptions) -> None:
        super().__init__(design, options)
        self.elements = paired_elements(self.plant)
        self.filter_times = Glide(per_loop(design, "filter_time", options.filter_time))
        limits = (min(design.period / 10, *self.filter_times.wanted), LONGEST_TIME)
        self.tags = [
            loop.tuning_tag(self.attribute, "IMC filter time", "s", limits) for loop in design.loops
        ]

    def check_stability(self) -> None:
        loop = self.closed_loop(self.every)
        if loop.stable:
            asked_for = 1 / max(*self.filter_times.wanted, self.design.period)
            if loop.decays_at(asked_for / 5) or loop.peak_sensitivity <= MOST_SENSITIVE:
                return
            raise InputError(
                "it would be nearly unstable on the model, and swing for long; "
                "lengthen filter_time, or use mpc"
            )
        super().check_stability()
        if names := self.unstable_loops():
            raise InputError(
                f"{' and '.join(names)} would be unstable on the model; "
                "lengthen filter_time, or use mpc"
            )
        raise InputError(
            "the loops interact so much that they would be unstable on the model; check the "
            "pairing with `tankscada analyze`, lengthen filter_time, or use mpc"
        )

    def step(self, now: Situation) -> FloatArray:
        outputs = super().step(now)
        self.filter_times.advance()
        return outputs

    def values(self) -> Sequence[float]:
        return self.filter_times.wanted

    def tune(self, tag: str, value: float) -> None:
        self.filter_times.aim([each.name for each in self.tags].index(tag), value)

    def align(self, now: Situation, loops: BoolArray) -> None:
        if loops.all():
            self.filter_times.finish()
        super().align(now, loops)


class ImcBlock:
    """One loop's model, and the inverse of all but its delay and its right-half-plane zeros."""

    def __init__(self, element: Transfer, period: float) -> None:
        invertible = tuple(zero for zero in element.zeros if zero.real < 0)
        self._model = Filter(element, period, held=True)
        self._inverse = Filter(Transfer(1 / element.gain, element.poles, invertible), period)
        self._order = len(element.poles) - len(invertible)  # of the filter: just enough
        self._period = period
        self.align(0.0, 0.0)

    def align(self, error: float, output: float) -> None:
        target = error + self._model.hold(output)
        self._filtered = [target] * self._order
        # What the output differs by from the one wanted. It dies away through the filter.
        self._surplus = [output - self._inverse.hold(target)] * self._order

    def step(self, error: float, output: float, filter_time: float) -> float:
        target = error + self._model.step(output)  # the limited output: no windup
        kept = math.exp(-self._period / filter_time)
        wanted = self._inverse.step(_through_lags(self._filtered, target, kept))
        return wanted + _through_lags(self._surplus, 0.0, kept)

    def feedback(self, z: Any, filter_time: float) -> tuple[Any, Any]:
        kept = math.exp(-self._period / filter_time)
        controller = self._inverse.at(z) * ((1 - kept) * z / (z - kept)) ** self._order
        return 1 - controller * self._model.at(z) / z, controller


def _through_lags(states: list[float], given: float, kept: float) -> float:
    for i, state in enumerate(states):
        states[i] = given = given + kept * (state - given)
    return given


class Imc(FilterTuned):
    attribute = "Tf"

    def __init__(self, design: Design, options: ImcOptions) -> None:
        super().__init__(design, options)
        self._blocks = [ImcBlock(element, design.period) for element in self.elements]

    def feedback(self, i: int, z: Any) -> tuple[Any, Any]:
        return self._blocks[i].feedback(z, self.filter_times.wanted[i])

    def align_loop(self, now: Situation, i: int) -> None:
        self._blocks[i].align(now.setpoint.item(i) - now.pv.item(i), now.output.item(i))

    def step_loop(self, now: Situation, i: int) -> float:
        error = now.setpoint.item(i) - now.pv.item(i)
        return self._blocks[i].step(error, now.output.item(i), self.filter_times.present.item(i))
