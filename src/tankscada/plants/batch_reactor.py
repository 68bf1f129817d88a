"""The exothermic batch reactor of Cott and Macchietto (1989): A + B → C, A + C → D."""

from math import exp

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.core.settings import Period, Positive, Settings
from tankscada.core.units import KELVIN, Celsius
from tankscada.plants.model import JacketedVessel, ProcessModel


class BatchReactorParameters(Settings):
    charge: tuple[Positive, Positive]  # kmol of A and B
    initial_temperature: Celsius
    rate_constants: tuple[Positive, Positive]  # k0, 1/(kmol·s)
    activation_temperatures: tuple[Positive, Positive]  # E/R, K
    heats_released: tuple[float, float]  # kJ/kmol
    heat_capacities: tuple[Positive, Positive, Positive, Positive]  # kJ/(kmol·K), A to D
    heat_transfer: Positive  # U·A, kW/K
    jacket_heat_capacity: Positive  # kJ/K
    jacket_lag: Period

    @property
    def charge_heat_capacity(self) -> float:
        return sum(m * cp for m, cp in zip(self.charge, self.heat_capacities, strict=False))


class BatchReactor(ProcessModel):
    Parameters = BatchReactorParameters
    states = ("Tr", "Tj", "MC", "MD", "MA", "MB")
    measured = ("TT1", "TT2", "AT1", "AT2")
    manipulated = ("TY1",)  # the jacket's set point
    disturbances = ("Heat",)  # of the reactions
    uncertain = ("rate_constants", "heats_released", "heat_transfer")
    longest_step = 2.0

    def initial(self) -> tuple[FloatArray, FloatArray]:
        start = self.parameters.initial_temperature
        return np.array([start, start, 0.0, 0.0, *self.parameters.charge]), np.array([start])

    def derivative(self, x: FloatArray, u: FloatArray, d: FloatArray) -> FloatArray:
        p, (tr, tj, mc, md, ma, mb) = self.parameters, x.tolist()
        k1, k2 = (
            k0 * exp(-activation / max(tr + KELVIN, 1.0))
            for k0, activation in zip(p.rate_constants, p.activation_temperatures, strict=True)
        )
        r1, r2 = k1 * ma * mb, k2 * ma * mc
        # In a runaway the reactions outrun the integrator: let none use up A within one step.
        if (excess := (r1 + r2) * self.longest_step / max(ma, 1e-12)) > 1:
            r1, r2 = r1 / excess, r2 / excess
        released = (p.heats_released[0] * r1 + p.heats_released[1] * r2) * (1 + d[0])
        capacity = sum(m * cp for m, cp in zip((ma, mb, mc, md), p.heat_capacities, strict=True))
        taken_in = p.heat_transfer * (tj - tr)
        jacket = (u[0] - tj) / p.jacket_lag - taken_in / p.jacket_heat_capacity
        return np.array([(released + taken_in) / capacity, jacket, r1 - r2, r2, -r1 - r2, -r1])

    def measure(self, x: FloatArray) -> FloatArray:
        return x[:4]

    def jacketed_vessel(self) -> JacketedVessel:
        p = self.parameters
        return JacketedVessel(
            temperature="TT1",
            jacket_temperature="TT2",
            heat_capacity=p.charge_heat_capacity,
            heat_transfer=p.heat_transfer,
            jacket_heat_capacity=p.jacket_heat_capacity,
            jacket_lag=p.jacket_lag,
        )

    def confine(self, x: FloatArray) -> FloatArray:
        return np.concatenate([x[:2], np.maximum(x[2:], 0.0)])
