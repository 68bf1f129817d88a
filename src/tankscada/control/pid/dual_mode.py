"""Industry's way to heat a batch: full heat, full cooling for a set time, and then PID."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from tankscada.control.law import Design, Law, Situation
from tankscada.control.pid.block import PidBlock, Tuning
from tankscada.control.pid_settings import PidSettings
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError
from tankscada.core.settings import Duration, Positive, Settings
from tankscada.core.tags import DataType, Tag


class Phase(IntEnum):
    HEATING = 0
    COOLING = 1
    PID = 2


class DualModeOptions(Settings):
    approach: Positive  # heating ends this far below the set point
    cooling_time: Duration
    preload: float  # the output that the PID starts from
    kc: Positive
    ti: Duration = 0.0
    td: Duration = 0.0


class DualMode(Law):
    """The sequence begins when the set point is raised by more than `approach`."""

    Options = DualModeOptions

    def __init__(self, design: Design, options: DualModeOptions) -> None:
        super().__init__(design, options)
        if len(design.loops) != 1:
            raise InputError("dual mode governs exactly one loop")
        (loop,), names = design.loops, ("Heating", "Cooling", "PID")
        self.tags = [
            Tag(f"{loop.name}.Phase", "", DataType.UINT32, states=names, area=loop.pv.area)
        ]
        self._pid = PidBlock(Tuning(options.kc, options.ti, options.td), PidSettings())
        self._phase, self._setpoint, self._cooled = Phase.PID, 0.0, 0.0

    def align(self, now: Situation, loops: BoolArray) -> None:
        self._phase, self._setpoint = Phase.PID, now.setpoint.item(0)
        self._pid.align(self._setpoint, now.pv.item(0), now.output.item(0))

    def step(self, now: Situation) -> FloatArray:
        if not now.active[0]:
            return now.output
        options, setpoint, pv = self.options, now.setpoint.item(0), now.pv.item(0)
        if setpoint - self._setpoint > options.approach < setpoint - pv:
            self._phase = Phase.HEATING
        self._setpoint = setpoint
        if self._phase is Phase.HEATING:
            if setpoint - pv > options.approach:
                return now.high
            self._phase, self._cooled = Phase.COOLING, 0.0
        if self._phase is Phase.COOLING:
            self._cooled += now.dt
            if self._cooled <= options.cooling_time:
                return now.low
            self._phase = Phase.PID
            self._pid.align(setpoint, pv, options.preload)
        limits = now.low.item(0), now.high.item(0)
        return np.array([self._pid.step(setpoint, pv, now.output.item(0), *limits, now.dt)])

    def values(self) -> Sequence[float]:
        return [self._phase]
