"""Tanks with a valve at each outlet. Two interact once the second rises above the first's floor."""

from math import copysign, pi, sqrt
from typing import Annotated

import numpy as np
from pydantic import Field

from tankscada.core.arrays import FloatArray
from tankscada.core.settings import NonNegative, Positive
from tankscada.plants.model import ProcessModel
from tankscada.plants.valves import ValveLaw


class _Fed(ValveLaw):
    height: Positive  # cm
    pump_flow: Positive  # L/min
    split: Annotated[float, Field(gt=0, le=1)]  # Cv1/(Cv1 + Cv2) of the two hand valves


class SingleTankParameters(_Fed):
    diameter: Positive  # m
    valve_size: Positive  # L/min/√m
    initial_level: Positive  # cm


class TwoTankParameters(_Fed):
    diameters: tuple[Positive, Positive]
    valve_sizes: tuple[Positive, Positive]
    initial_levels: tuple[Positive, Positive]
    step: NonNegative  # cm from tank 2's floor up to tank 1's


def _rise(diameter: float) -> float:
    """cm/s for each L/min."""
    return 0.1 / 60 / (pi * diameter**2 / 4)


def _root(head: float) -> float:
    """√m, with the sign of a head in cm."""
    return copysign(sqrt(abs(head) / 100), head)


class _Tanks(ProcessModel):
    disturbances = ("Feed",)

    @property
    def _feed(self) -> float:
        return float(self.parameters.pump_flow * self.parameters.split)

    def confine(self, x: FloatArray) -> FloatArray:
        return np.asarray(x.clip(0.0, self.parameters.height))

    def overflowing(self, x: FloatArray) -> bool:
        return bool(x.max() >= self.parameters.height)


class SingleTank(_Tanks):
    Parameters = SingleTankParameters
    states, measured, manipulated = ("h1",), ("LT1",), ("LV1",)
    uncertain = ("diameter", "valve_size")

    def initial(self) -> tuple[FloatArray, FloatArray]:
        p = self.parameters
        opening = p.opening(self._feed / p.valve_size / _root(p.initial_level))
        return np.array([p.initial_level]), np.array([opening])

    def derivative(self, x: FloatArray, u: FloatArray, d: FloatArray) -> FloatArray:
        p = self.parameters
        outflow = p.valve_size * p.share(u[0]) * _root(max(x[0], 0.0))
        return np.array([(self._feed * (1 + d[0]) - outflow) * _rise(p.diameter)])


class TwoTank(_Tanks):
    Parameters = TwoTankParameters
    states, measured, manipulated = ("h1", "h2"), ("LT1", "LT2"), ("LV1", "LV2")
    uncertain = ("diameters", "valve_sizes")

    def initial(self) -> tuple[FloatArray, FloatArray]:
        p = self.parameters
        openings = [
            p.opening(self._feed / max(flow, 1e-9)) for flow in self._full(*p.initial_levels)
        ]
        return np.array(p.initial_levels), np.array(openings)

    def derivative(self, x: FloatArray, u: FloatArray, d: FloatArray) -> FloatArray:
        p = self.parameters
        full = self._full(*np.maximum(x, 0.0).tolist())
        between, out = (flow * p.share(opening) for flow, opening in zip(full, u, strict=True))
        net = (self._feed * (1 + d[0]) - between, between - out)
        return np.array([flow * _rise(size) for flow, size in zip(net, p.diameters, strict=True)])

    def _full(self, h1: float, h2: float) -> tuple[float, float]:
        """The flows with both valves wide open."""
        first, second = self.parameters.valve_sizes
        return first * _root(h1 - max(h2 - self.parameters.step, 0.0)), second * _root(h2)
