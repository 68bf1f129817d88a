"""A jacketed, continuous stirred-tank reactor with one first-order reaction."""

from math import exp

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.core.settings import Positive
from tankscada.core.units import KELVIN, Celsius
from tankscada.plants.model import ProcessModel
from tankscada.plants.valves import ValveLaw

_M3_PER_SECOND = 1e-3 / 60  # in one L/min
_LEAST_STATE = np.array([1 - KELVIN, 1 - KELVIN, 0.0])


class CstrParameters(ValveLaw):
    flow: Positive  # L/min
    volume: Positive  # m³
    feed_concentration: Positive  # kmol/m³
    feed_temperature: Celsius
    rate_constant: Positive  # k0, 1/s
    activation_temperature: Positive  # E/R, K
    heat_of_reaction: float  # kJ/kmol; negative if exothermic
    heat_capacity: Positive  # ρ·Cp, kJ/(m³·K)
    heat_transfer: Positive  # U·A, kW/K
    jacket_volume: Positive
    coolant_flow: Positive  # L/min with the valve wide open
    coolant_temperature: Celsius
    coolant_heat_capacity: Positive
    initial_temperature: Celsius


class Cstr(ProcessModel):
    Parameters = CstrParameters
    states = ("T", "Tj", "CA")
    measured = ("TT1", "TT2", "AT1")
    manipulated = ("TV1",)
    disturbances = ("Feed", "Concentration")
    uncertain = ("rate_constant", "heat_of_reaction", "heat_transfer")
    longest_step = 5.0

    def initial(self) -> tuple[FloatArray, FloatArray]:
        """The steady state at the initial temperature, if the valve can hold one there."""
        p = self.parameters
        t, dilution = p.initial_temperature, p.flow * _M3_PER_SECOND / p.volume
        ca = p.feed_concentration * dilution / (dilution + self._rate(t))
        released = -p.heat_of_reaction * self._rate(t) * ca
        removed = p.volume * (released + dilution * p.heat_capacity * (p.feed_temperature - t))
        tj = t - removed / p.heat_transfer
        at_full = p.coolant_flow * _M3_PER_SECOND * p.coolant_heat_capacity
        share = removed / at_full / ((tj - p.coolant_temperature) or 1e-9)
        return np.array([t, tj, ca]), np.array([p.opening(share)])

    def derivative(self, x: FloatArray, u: FloatArray, d: FloatArray) -> FloatArray:
        p, (t, tj, ca) = self.parameters, x.tolist()
        more_feed, more_reactant = d.tolist()
        dilution = p.flow * (1 + more_feed) * _M3_PER_SECOND / p.volume
        coolant = p.coolant_flow * p.share(u.item(0)) * _M3_PER_SECOND
        reacting, removed = self._rate(t) * ca, p.heat_transfer * (t - tj)
        heating = (-p.heat_of_reaction * reacting - removed / p.volume) / p.heat_capacity
        jacket = removed / p.coolant_heat_capacity + coolant * (p.coolant_temperature - tj)
        return np.array(
            [
                dilution * (p.feed_temperature - t) + heating,
                jacket / p.jacket_volume,
                dilution * (p.feed_concentration * (1 + more_reactant) - ca) - reacting,
            ]
        )

    def confine(self, x: FloatArray) -> FloatArray:
        return np.asarray(np.maximum(x, _LEAST_STATE))

    def _rate(self, celsius: float) -> float:
        p = self.parameters
        return float(p.rate_constant * exp(-p.activation_temperature / max(celsius + KELVIN, 1.0)))
