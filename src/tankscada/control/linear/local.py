"""A nonlinear model, stepped by solving its local linearisation exactly."""

import math
from typing import NamedTuple

import numpy as np

from tankscada.control.linear.sampled import held_response
from tankscada.core.arrays import FloatArray
from tankscada.plants.model import LinearModel, ProcessModel, jacobian

# Shares of the nominal states and outputs.
_NUDGE = 1e-5
_NEAR = 5e-3
_SERIES_TERMS = 6  # far finer than the linearisation itself


class Slopes(NamedTuple):
    """The model's linearisation, and its solution over one step."""

    point: FloatArray  # the state and the outputs
    of_rate: FloatArray  # [A B]
    by_state: FloatArray  # of the state after the step
    by_rate: FloatArray


class Stride(NamedTuple):
    end: FloatArray
    rate: FloatArray  # at its start
    slopes: Slopes


class LocalModel:
    """The exponential Rosenbrock–Euler method.

    It is exact on a linear model and at rest, stable on a stiff one however long the step, and
    gives the slopes that an optimiser or a filter needs for nothing.
    """

    def __init__(self, model: ProcessModel, nominal: LinearModel) -> None:
        self._model = model
        self._calm = np.zeros(len(model.disturbances))
        sizes = np.abs(np.concatenate([nominal.x0, nominal.u0]))
        self._nudges, self._near = _NUDGE * np.maximum(sizes, 0.1), _NEAR * sizes + 1e-12
        self._offsets = np.diag(self._nudges)
        self._sensing = nominal.c
        elsewhere = model.confine(nominal.x0 + 1e4 * self._nudges[: len(nominal.x0)])
        self._linear_sensors = np.allclose(jacobian(model.measure, elsewhere), nominal.c)

    def stride(
        self,
        x: FloatArray,
        u: FloatArray,
        push: FloatArray,
        duration: float,
        known: Slopes | None = None,
    ) -> Stride:
        """`push` is added to the rates. `known`, of a step as long, is used if it is from near."""
        point, rate = np.concatenate((x, u)), self._model.derivative(x, u, self._calm)
        if known is None or math.hypot(*((point - known.point) / self._near).tolist()) > 1:
            known = self._slopes(point, rate, duration)
        rate = rate + push
        return Stride(self._model.confine(x + known.by_rate.dot(rate)), rate, known)

    def _slopes(self, point: FloatArray, rate: FloatArray, duration: float) -> Slopes:
        derivative, calm, n = self._model.derivative, self._calm, len(rate)
        nudged = point + self._offsets
        pairs = zip(nudged[:, :n], nudged[:, n:], strict=True)
        of_rate = (np.array([derivative(x, u, calm) for x, u in pairs]) - rate).T / self._nudges
        return Slopes(point, of_rate, *held_response(of_rate[:, :n], duration, _SERIES_TERMS))

    def measure(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The measurements, and their slopes."""
        measure = self._model.measure
        return measure(x), self._sensing if self._linear_sensors else jacobian(measure, x)
