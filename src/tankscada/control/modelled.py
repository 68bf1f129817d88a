"""What model-based laws share: where the loops are in the model, and a gentle handover."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from tankscada.control.law import Design, Situation
from tankscada.control.linear.sampled import MOST_STATES
from tankscada.control.linear.transfer import Transfer
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError, unknown
from tankscada.core.settings import SettingError
from tankscada.plants.model import LinearModel

HANDOVER_STEPS = 4


class Modelled:
    def __init__(self, design: Design) -> None:
        if design.model is None:
            raise InputError(
                "this strategy needs a [process] model; `tankscada identify` makes one"
            )
        self.design, self.model = design, design.model
        if len(self.model.states) > MOST_STATES:
            raise InputError(f"this strategy takes a model of at most {MOST_STATES} states")
        measured, manipulated = self.model.measured, self.model.manipulated
        for loop in design.loops:
            for name, known in ((loop.measurement, measured), (loop.valve, manipulated)):
                if name not in known:
                    raise InputError(f"{loop.name}: the process model has no {name}")
        self.rows = np.array([measured.index(loop.measurement) for loop in design.loops])
        self.columns = np.array([manipulated.index(loop.valve) for loop in design.loops])
        self.sensed = [i for i, name in enumerate(measured) if name in design.inputs]
        self.sensors = [design.inputs[measured[i]] for i in self.sensed]
        self.calm = np.zeros(len(self.model.disturbances))
        self._nominal = self.model.initial()[1]
        self._other_outputs = {
            i: design.outputs[name].name
            for i, name in enumerate(manipulated)
            if i not in self.columns and name in design.outputs
        }

    @cached_property
    def linear(self) -> LinearModel:
        return self.model.linearise(*self.model.initial())

    def element(self, loop: int, valve_of: int) -> Transfer:
        return Transfer.of(self.linear, self.rows[loop], self.columns[valve_of])

    def readings(self, now: Situation) -> FloatArray:
        """One for each of `sensors`; NaN while bad."""
        return np.array([now.read(tag.name) for tag in self.sensors])

    def manipulated(self, now: Situation) -> FloatArray:
        u = self._nominal.copy()
        u[self.columns] = now.output
        for i, tag in self._other_outputs.items():
            u[i] = np.nan_to_num(now.read(tag), nan=u[i])
        return u


def per_loop(
    design: Design, key: str, given: float | Mapping[str, float], usual: float | None
) -> list[float]:
    """An option that is one number, or a table with a number for each loop."""
    names = [loop.name for loop in design.loops]
    if not isinstance(given, Mapping):
        return [given] * len(names)
    for name in given:
        if name not in names:
            raise SettingError(f"{key}.{name}", unknown("loop", name, names))
    if usual is None and (absent := [name for name in names if name not in given]):
        raise SettingError(f"{key}.{absent[0]}", "is missing")
    return [given.get(name, usual or 0.0) for name in names]


class Handover:
    """Fades a law in: its first move is nil, and from the fifth on it has its way."""

    def __init__(self, loops: int) -> None:
        self._steps = np.full(loops, HANDOVER_STEPS)

    def begin(self, loops: BoolArray) -> None:
        self._steps[loops] = 0

    def apply(self, now: Situation, wanted: FloatArray) -> FloatArray:
        if self._steps.min() == HANDOVER_STEPS:
            return wanted
        share = self._steps / HANDOVER_STEPS
        self._steps = np.minimum(self._steps + 1, HANDOVER_STEPS)
        return np.asarray(now.output + share * (wanted.clip(now.low, now.high) - now.output))
