"""What every process model offers. Time is in seconds, all else in the units of the tags."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError
from tankscada.core.settings import Settings, validate

Integrator = Callable[[FloatArray, FloatArray, FloatArray, float], FloatArray]  # as `advance`


@dataclass(frozen=True)
class LinearModel:
    """dx/dt = A x + B u and y = C x, in deviations from (x0, u0, y0)."""

    a: FloatArray
    b: FloatArray
    c: FloatArray
    x0: FloatArray
    u0: FloatArray
    y0: FloatArray
    delays: FloatArray | None = None  # of each entry of B


@dataclass(frozen=True)
class JacketedVessel:
    """What GMC needs to hold a vessel's temperature through the set point of its jacket."""

    temperature: str  # of the contents: a name under [inputs]
    jacket_temperature: str
    heat_capacity: float  # of the contents, kJ/K
    heat_transfer: float  # U·A, kW/K
    jacket_heat_capacity: float  # kJ/K
    jacket_lag: float  # from its set point to its temperature, s

    @property
    def lag(self) -> float:
        return self.heat_capacity / self.heat_transfer


class ProcessModel(ABC):
    """Holds parameters only; whoever integrates it holds the state."""

    Parameters: ClassVar[type[Settings]]  # the keys of [process]
    states: tuple[str, ...]
    measured: tuple[str, ...]  # names under [inputs], in the order of `measure`
    manipulated: tuple[str, ...]  # names under [outputs], in the order of `u`
    optional: tuple[str, ...] = ()  # of `manipulated`: one that a file lacks stays as it starts
    switched_on: float = 1.0  # what `u` holds for a digital output that is on
    disturbances: tuple[str, ...] = ()  # in the order of `d`; each a fraction of its nominal feed
    uncertain: tuple[str, ...] = ()  # the parameters that operators, studies and fits may change
    longest_step: float = 1.0  # that integrates accurately

    def __init__(self, parameters: Any) -> None:
        self.parameters = parameters

    @abstractmethod
    def initial(self) -> tuple[FloatArray, FloatArray]:
        """The state and the manipulated values at the start."""

    @abstractmethod
    def derivative(self, x: FloatArray, u: FloatArray, d: FloatArray) -> FloatArray:
        """dx/dt, given the states, the manipulated values and the disturbances (0 for none)."""

    def measure(self, x: FloatArray) -> FloatArray:
        """What the sensors read, in the order of `measured`."""
        return x

    def confine(self, x: FloatArray) -> FloatArray:
        """The nearest state that is physically possible."""
        return x

    def overflowing(self, x: FloatArray) -> bool:
        return False

    def jacketed_vessel(self) -> JacketedVessel | None:
        """If given, GMC works from the vessel's heat balance, and estimates the heat release."""
        return None

    def adjustable(self) -> dict[str, float]:
        """Each number of the `uncertain` parameters: "area", "outlets_1", "gains_1_2"."""
        return {
            _entry(key, place): float(value)
            for key in self.uncertain
            for place, value in np.ndenumerate(getattr(self.parameters, key))
        }

    def adjusted(self, numbers: Mapping[str, float]) -> Self:
        """A copy with some of `adjustable` changed."""
        table = self.parameters.model_dump()
        for key in self.uncertain:
            values = np.array(table[key], float)
            for place, value in np.ndenumerate(values):
                values[place] = numbers.get(_entry(key, place), value)
            table[key] = values.tolist()
        return type(self)(validate(self.Parameters, table))

    def pinned(self) -> Self:
        """A copy in which nothing is derived from other parameters to keep the plant at rest."""
        return self

    def integrator(self) -> Integrator:
        """`advance`, for one run. A model with dead time remembers its inputs in it."""
        return self.advance

    def advance(self, x: FloatArray, u: FloatArray, d: FloatArray, dt: float) -> FloatArray:
        """The state after `dt`, by the classical Runge–Kutta rule."""
        steps = max(1, math.ceil(dt / self.longest_step))
        h = dt / steps
        for _ in range(steps):
            k1 = self.derivative(x, u, d)
            k2 = self.derivative(x + h / 2 * k1, u, d)
            k3 = self.derivative(x + h / 2 * k2, u, d)
            k4 = self.derivative(x + h * k3, u, d)
            x = self.confine(x + h / 6 * (k1 + 2 * (k2 + k3) + k4))
        return x

    def steady_state(self, u: FloatArray, guess: FloatArray | None = None) -> FloatArray:
        from scipy.optimize import root

        calm = np.zeros(len(self.disturbances))
        start = self.initial()[0] if guess is None else guess
        found = root(lambda x: self.derivative(x, u, calm), start)
        if not found.success:
            raise InputError(f"the model has no steady state near {start} for outputs {u}")
        return np.asarray(found.x)

    def linearise(self, x: FloatArray, u: FloatArray) -> LinearModel:
        calm = np.zeros(len(self.disturbances))
        return LinearModel(
            a=jacobian(lambda state: self.derivative(state, u, calm), x),
            b=jacobian(lambda inputs: self.derivative(x, inputs, calm), u),
            c=jacobian(self.measure, x),
            x0=x,
            u0=u,
            y0=self.measure(x),
        )


def _entry(key: str, place: tuple[int, ...]) -> str:
    return "_".join([key, *(str(i + 1) for i in place)])


def jacobian(function: Callable[[FloatArray], FloatArray], at: FloatArray) -> FloatArray:
    """By central differences."""
    steps = 1e-6 * np.maximum(np.abs(at), 1.0)
    columns = [function(at + nudge) - function(at - nudge) for nudge in np.diag(steps)]
    return np.column_stack(columns) / (2 * steps)
