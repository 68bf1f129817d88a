"""The four-tank rig: tank 1 drains into 2, tank 3 into 4. LV2 fills tank 1, LV1 fills tank 3."""

from math import sqrt
from typing import Self

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.core.settings import NonNegative, Positive, Settings
from tankscada.plants.model import ProcessModel

NOMINAL_OPENING = 50.0  # %


class FourTankParameters(Settings):
    area: Positive  # m²
    height: Positive  # cm
    outlets: tuple[Positive, Positive, Positive, Positive]  # L/min/√m
    valve_gains: tuple[Positive, Positive]  # L/min per %, into tanks 3 and 1
    bypass_gains: tuple[NonNegative, NonNegative]  # L/min per %, taken from tanks 2 and 4
    nominal_levels: tuple[Positive, Positive, Positive, Positive]  # cm, both valves at 50 %
    feeds: tuple[float, float, float, float] | None = (
        None  # L/min; unless given, those that balance
    )


class FourTank(ProcessModel):
    Parameters = FourTankParameters
    states = ("h1", "h2", "h3", "h4")
    measured = ("LT1", "LT2", "LT3", "LT4")
    manipulated = ("LV1", "LV2")
    disturbances = ("Feed1", "Feed2", "Feed3", "Feed4")
    uncertain = ("outlets", "valve_gains", "bypass_gains")
    longest_step = 4.0

    def __init__(self, parameters: FourTankParameters) -> None:
        super().__init__(parameters)
        self._rise = rise = 0.1 / parameters.area / 60  # cm/s for each L/min
        self._outlets = [m * rise / sqrt(100) for m in parameters.outlets]
        self._valve_gains = [g * rise for g in parameters.valve_gains]
        self._bypass_gains = [b * rise for b in parameters.bypass_gains]
        out1, out2, out3, out4 = self._outflows(list(parameters.nominal_levels))
        balancing = [out1, out2 - out1, out3, out4 - out3]
        self._feeds = [feed * rise for feed in parameters.feeds or ()] or balancing

    def pinned(self) -> Self:
        feeds = tuple(feed / self._rise for feed in self._feeds)
        return type(self)(self.parameters.model_copy(update={"feeds": feeds}))

    def initial(self) -> tuple[FloatArray, FloatArray]:
        return np.array(self.parameters.nominal_levels), np.full(2, NOMINAL_OPENING)

    def derivative(self, x: FloatArray, u: FloatArray, d: FloatArray) -> FloatArray:
        v1, v2 = (opening - NOMINAL_OPENING for opening in u.tolist())
        (g1, g2), (b1, b2) = self._valve_gains, self._bypass_gains
        (f1, f2, f3, f4), (d1, d2, d3, d4) = self._feeds, d.tolist()
        out1, out2, out3, out4 = self._outflows(x.tolist())
        return np.array(
            [
                max(0.0, f1 + g2 * v2) + d1 * f1 - out1,
                f2 - b1 * v1 + d2 * f2 + out1 - out2,
                max(0.0, f3 + g1 * v1) + d3 * f3 - out3,
                f4 - b2 * v2 + d4 * f4 + out3 - out4,
            ]
        )

    def confine(self, x: FloatArray) -> FloatArray:
        return np.asarray(x.clip(0.0, self.parameters.height))

    def overflowing(self, x: FloatArray) -> bool:
        return bool(max(x.tolist()) >= self.parameters.height)

    def _outflows(self, levels: list[float]) -> list[float]:
        return [c * sqrt(max(h, 0.0)) for c, h in zip(self._outlets, levels, strict=True)]
