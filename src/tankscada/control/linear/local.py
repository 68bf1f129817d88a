"""A nonlinear model, stepped by solving its local linearisation exactly."""

from dataclasses import dataclass

import numpy as np

from tankscada.control.linear.sampled import held_response
from tankscada.core.arrays import FloatArray
from tankscada.plants.model import LinearModel, ProcessModel, jacobian

_NUDGE = 1e-5
_SERIES_TERMS = 6  # far finer than the linearisation itself


@dataclass(frozen=True, slots=True)
class Stride:
    """One step. `a`, `b` and `rate` are the model's at its start."""

    end: FloatArray
    rate: FloatArray
    a: FloatArray
    b: FloatArray
    by_state: FloatArray  # of `end`
    by_rate: FloatArray


class LocalModel:
    """The exponential Rosenbrock–Euler method.

    It is exact on a linear model and at rest, stable on a stiff one however long the step, and
    gives the slopes that an optimiser or a filter needs for nothing.
    """

    def __init__(self, model: ProcessModel, nominal: LinearModel) -> None:
        self._model, self._nominal = model, nominal
        self._calm = np.zeros(len(model.disturbances))
        self._sizes = np.maximum(np.abs(np.concatenate([nominal.x0, nominal.u0])), 0.1)
        elsewhere = model.confine(nominal.x0 + 0.1 * self._sizes[: len(nominal.x0)])
        self._linear_sensors = np.allclose(jacobian(model.measure, elsewhere), nominal.c)

    def stride(self, x: FloatArray, u: FloatArray, push: FloatArray, duration: float) -> Stride:
        """`push` is added to the model's rates."""
        derivative, calm, n = self._model.derivative, self._calm, len(x)
        point = np.concatenate([x, u])
        nudges = _NUDGE * np.maximum(np.abs(point), self._sizes)
        rate = np.asarray(derivative(x, u, calm))
        nudged = [derivative(each[:n], each[n:], calm) for each in point + np.diag(nudges)]
        slopes = (np.array(nudged) - rate).T / nudges
        a, rate = slopes[:, :n], rate + push
        by_state, by_rate = held_response(a, duration, _SERIES_TERMS)
        end = self._model.confine(x + by_rate @ rate)
        return Stride(end, rate, a, slopes[:, n:], by_state, by_rate)

    def measure(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The measurements, and their slopes."""
        measure = self._model.measure
        return measure(x), self._nominal.c if self._linear_sensors else jacobian(measure, x)
