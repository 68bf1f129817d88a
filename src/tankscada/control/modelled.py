"""What model-based laws share: where the loops are in the model, and a gentle handover."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from tankscada.control.law import Design, Situation
from tankscada.control.linear.sampled import MOST_STATES
from tankscada.control.linear.stability import ClosedLoop, Lags, OpenLoop
from tankscada.control.linear.transfer import Transfer
from tankscada.core.arrays import BoolArray, FloatArray, IndexArray
from tankscada.core.errors import InputError, unknown
from tankscada.core.settings import SettingError
from tankscada.core.tags import Tag
from tankscada.plants.model import LinearModel, ProcessModel

HANDOVER_STEPS = 4
MOST_LOOPS_TO_TRY_IN_MANUAL = 4


class Modelled:
    """A design's process model, and the rows and columns of its loops in it."""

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
        self.sensor_spans = _spans(self.sensors)
        self.pv_spans = _spans([loop.pv for loop in design.loops])
        self.op_spans = _spans([loop.op for loop in design.loops])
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

    @cached_property
    def drift(self) -> float:
        return drift_rate(self.model, self.design.period)

    def open_loop(self, rows: Sequence[int] | IndexArray, active: BoolArray) -> OpenLoop:
        """From the valves of the active loops to these measurements."""
        model, columns, lag = self.model, self.columns[active], self.design.lags.get
        lags = Lags(
            [lag(model.measured[row], 0.0) for row in rows],
            [lag(model.manipulated[column], 0.0) for column in columns],
        )
        return OpenLoop(self.linear, rows, columns, self.design.period, lags)

    def with_working_valves(self, b: FloatArray) -> FloatArray:
        """A linearisation's B, with the nominal column for each valve that has lost its effect.

        Beyond the opening at which its flow stops, nothing else would point the way back.
        """
        nominal = self.linear.b
        main = np.abs(nominal).argmax(axis=0), np.arange(nominal.shape[1])
        return np.where(np.abs(b[main]) < 0.01 * np.abs(nominal[main]), nominal, b)

    def element(self, loop: int, valve_of: int) -> Transfer:
        whole = Transfer.of(self.linear, self.rows[loop], self.columns[valve_of])
        return whole.without_creep(self.drift)

    def readings(self, now: Situation) -> FloatArray:
        """One for each of `sensors`; NaN while bad."""
        return np.array([now.read(tag.name) for tag in self.sensors])

    def manipulated(self, now: Situation) -> FloatArray:
        u = self._nominal.copy()
        u[self.columns] = now.output
        for i, tag in self._other_outputs.items():
            u[i] = np.nan_to_num(now.read(tag), nan=u[i])
        return u


def _spans(tags: Sequence[Tag]) -> FloatArray:
    return np.array([high - low for low, high in (tag.range or (0, 1) for tag in tags)], float)


def drift_rate(model: ProcessModel, period: float) -> float:
    """A generous measure, in 1/s, of how fast a model leaves its first state by itself.

    A batch is never at rest, and growth slower than this does not show an unstable loop.
    """
    x, u = model.initial()
    relative = model.derivative(x, u, np.zeros(len(model.disturbances))) / np.where(x, x, 1.0)
    return min(3 * float(np.abs(relative).max()), 0.1 / period)


def doubts_in_manual(design: Design, closed_loop: Callable[[BoolArray], ClosedLoop]) -> list[str]:
    """Loops that hold each other steady may fail when an operator takes one of them over."""
    count = len(design.loops)
    if not 2 <= count <= MOST_LOOPS_TO_TRY_IN_MANUAL:
        return []
    doubts = []
    for loop, others in zip(design.loops, ~np.eye(count, dtype=bool), strict=True):
        with suppress(ArithmeticError, ValueError), np.errstate(all="raise", under="ignore"):
            if closed_loop(others).stable:
                continue
        doubts.append(f"with {loop.name} alone in Manual, the rest is unstable on the model")
    return doubts


def per_loop(
    design: Design,
    key: str,
    given: float | Mapping[str, float],
    usual: Callable[[int], float] | None = None,
) -> list[float]:
    """An option that is one number, or a table by loop. `usual` fills the gaps in a table."""
    names = [loop.name for loop in design.loops]
    if not isinstance(given, Mapping):
        return [given] * len(names)
    for name in given:
        if name not in names:
            raise SettingError(f"{key}.{name}", unknown("loop", name, names))
    if usual is None and (absent := [name for name in names if name not in given]):
        raise SettingError(f"{key}.{absent[0]}", "is missing")
    return [
        usual(i) if usual and name not in given else given[name] for i, name in enumerate(names)
    ]


class Handover:
    """Fades a law in: its first move is nil, and from the fifth on it has its way."""

    def __init__(self, loops: int) -> None:
        self._steps = np.full(loops, HANDOVER_STEPS)

    @property
    def just_held(self) -> BoolArray:
        """The loops whose last move was the nil one."""
        return np.asarray(self._steps == 1)

    def begin(self, loops: BoolArray) -> None:
        self._steps[loops] = 0

    def apply(self, now: Situation, wanted: FloatArray) -> FloatArray:
        if self._steps.min() == HANDOVER_STEPS:
            return wanted
        share = self._steps / HANDOVER_STEPS
        self._steps = np.minimum(self._steps + 1, HANDOVER_STEPS)
        return np.asarray(now.output + share * (wanted.clip(now.low, now.high) - now.output))
