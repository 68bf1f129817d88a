"""The exothermic CSTR in dimensionless form: x1 is the temperature, x2 the concentration."""

from math import exp

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.core.settings import NonNegative, Period, Positive, Settings
from tankscada.plants.model import ProcessModel


class DimensionlessCstrParameters(Settings):
    phi: Positive
    beta: float
    gamma: Positive
    delta: NonNegative
    q: Positive
    time_unit: Period  # what one unit of dimensionless time lasts
    initial_temperature: NonNegative


class DimensionlessCstr(ProcessModel):
    Parameters = DimensionlessCstrParameters
    states, measured, manipulated = ("x1", "x2"), ("TT1", "AT1"), ("TV1",)
    disturbances = ("Heat",)  # v; 100 % is 1
    uncertain = ("phi", "beta", "delta")

    def __init__(self, parameters: DimensionlessCstrParameters) -> None:
        super().__init__(parameters)
        self.longest_step = parameters.time_unit / 100

    def initial(self) -> tuple[FloatArray, FloatArray]:
        p = self.parameters
        x1, rate = p.initial_temperature, self._rate(p.initial_temperature)
        x2 = p.q / (p.q + rate)
        return np.array([x1, x2]), np.array([(p.q + p.delta) * x1 - p.beta * rate * x2])

    def derivative(self, x: FloatArray, u: FloatArray, d: FloatArray) -> FloatArray:
        p, (x1, x2) = self.parameters, x.tolist()
        reacting = self._rate(x1) * x2
        heating = p.beta * reacting - (p.q + p.delta) * x1 + d[0] + u[0]
        return np.array([heating / p.time_unit, (p.q * (1 - x2) - reacting) / p.time_unit])

    def confine(self, x: FloatArray) -> FloatArray:
        return np.maximum(x, [-0.9 * self.parameters.gamma, 0.0])

    def _rate(self, x1: float) -> float:
        return float(self.parameters.phi * exp(x1 / max(1 + x1 / self.parameters.gamma, 0.1)))
