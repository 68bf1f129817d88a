"""Internal model control, on the paired elements of the model."""

from collections.abc import Sequence
from typing import Any

from tankscada.control.glide import Glide
from tankscada.control.imc.block import ImcBlock
from tankscada.control.law import Design, Situation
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
        if loop.settles(max(self.filter_times.wanted)):
            return
        if loop.stable:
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


class Imc(FilterTuned):
    attribute = "Tf"

    def __init__(self, design: Design, options: ImcOptions) -> None:
        super().__init__(design, options)
        self._blocks = [
            ImcBlock(element, design.period, time)
            for element, time in zip(self.elements, self.filter_times.wanted, strict=True)
        ]

    def feedback(self, i: int, z: Any) -> tuple[Any, Any]:
        return self._blocks[i].feedback(z, self.filter_times.wanted[i])

    def align_loop(self, now: Situation, i: int) -> None:
        self._blocks[i].align(now.setpoint.item(i) - now.pv.item(i), now.output.item(i))

    def step_loop(self, now: Situation, i: int) -> float:
        error = now.setpoint.item(i) - now.pv.item(i)
        self._blocks[i].set_filter_time(self.filter_times.present.item(i))
        return self._blocks[i].step(error, now.output.item(i))
