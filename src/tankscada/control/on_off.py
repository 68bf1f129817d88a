"""On-off control with hysteresis, for a loop whose valve is a relay."""

from collections.abc import Sequence

import numpy as np

from tankscada.control.law import Design, Law, Situation
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError


class OnOff(Law):
    """Switches at the edges of a band around the set point. Its only memory is the relay."""

    def __init__(self, design: Design, hysteresis: float) -> None:
        super().__init__(design, None)
        (loop,) = design.loops
        self._hysteresis = hysteresis
        self._sign = -1.0 if loop.pid.action == "direct" else 1.0
        low, high = loop.pv.range or (0.0, 100.0)
        limits = (0.0, max(high - low, hysteresis))
        self.tags = [loop.tuning_tag("Hysteresis", "Width of the band", loop.pv.unit, limits)]

    def align(self, now: Situation, loops: BoolArray) -> None:
        pass

    def step(self, now: Situation) -> FloatArray:
        demand = self._sign * (now.setpoint.item(0) - now.pv.item(0))
        return np.array([float(demand > 0)]) if abs(demand) > self._hysteresis / 2 else now.output

    def values(self) -> Sequence[float]:
        return [self._hysteresis]

    def tune(self, tag: str, value: float) -> None:
        if not value:
            raise InputError(f"{tag} should be above 0, or the relay would chatter")
        self._hysteresis = value
