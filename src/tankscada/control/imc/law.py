"""Internal model control, on the paired elements of the model."""

from collections.abc import Sequence

from tankscada.control.law import Design, Situation
from tankscada.control.linear.transfer import Filter, Transfer
from tankscada.control.modelled import Modelled, per_loop
from tankscada.control.multiloop import Multiloop, MultiloopOptions
from tankscada.control.pid.law import LONGEST_TIME
from tankscada.core.errors import InputError
from tankscada.core.settings import Period


class ImcOptions(MultiloopOptions):
    filter_time: Period | dict[str, Period]


def paired_elements(design: Design) -> list[Transfer]:
    plant = Modelled(design)
    elements = [plant.element(i, i) for i in range(len(design.loops))]
    for loop, element in zip(design.loops, elements, strict=True):
        if not element.stable:
            raise InputError(f"{loop.name}: IMC needs a stable model, and this one is unstable")
        if abs(element.gain) < 1e-12:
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
        self.elements = paired_elements(design)
        self.filter_times = per_loop(design, "filter_time", options.filter_time, None)
        limits = (min(design.period / 10, *self.filter_times), LONGEST_TIME)
        self.tags = [
            loop.tuning_tag(self.attribute, "IMC filter time", "s", limits) for loop in design.loops
        ]

    def values(self) -> Sequence[float]:
        return self.filter_times

    def tune(self, tag: str, value: float) -> None:
        self.filter_times[[each.name for each in self.tags].index(tag)] = value


class Imc(FilterTuned):
    attribute = "Tf"

    def __init__(self, design: Design, options: ImcOptions) -> None:
        super().__init__(design, options)
        self._models = [Filter(element, design.period, held=True) for element in self.elements]
        self._inverses = [self._inverse(i) for i in range(len(design.loops))]

    def _inverse(self, i: int) -> Filter:
        """Of all but the delay and the right-half-plane zeros, with just enough filter poles."""
        element = self.elements[i]
        invertible = tuple(zero for zero in element.zeros if zero.real < 0)
        lags = (-1 / self.filter_times[i],) * (len(element.poles) - len(invertible))
        return Filter(
            Transfer(1 / element.gain, element.poles, invertible + lags), self.design.period
        )

    def align_loop(self, now: Situation, i: int) -> None:
        output = now.output.item(i)
        predicted = self._models[i].hold(output)
        self._inverses[i] = self._inverse(i)
        self._inverses[i].hold(now.setpoint.item(i) - now.pv.item(i) + predicted, output)

    def step_loop(self, now: Situation, i: int) -> float:
        predicted = self._models[i].step(now.output.item(i))  # the limited output: no windup
        return self._inverses[i].step(now.setpoint.item(i) - now.pv.item(i) + predicted)
