"""A matrix of first-order-plus-dead-time elements, or a state-space model."""

from collections import deque
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tankscada.core.arrays import FloatArray
from tankscada.core.settings import Duration, Period, SettingError, Settings
from tankscada.plants.model import Integrator, LinearModel, ProcessModel

Names = Annotated[tuple[str, ...], Field(min_length=1)]
Matrix = tuple[tuple[float, ...], ...]


class LinearParameters(Settings):
    """Matrices have a row a measurement and a column a manipulated value."""

    measured: Names
    manipulated: Names
    nominal_measured: tuple[float, ...]
    nominal_manipulated: tuple[float, ...]
    gains: Matrix | None = None
    time_constants: tuple[tuple[Period, ...], ...] | None = None
    dead_times: tuple[tuple[Duration, ...], ...] | None = None
    a: Matrix | None = None
    b: Matrix | None = None
    c: Matrix | None = None
    time_unit: Period = 1.0  # of `a` and `b`

    @model_validator(mode="after")
    def _shapes(self) -> Self:
        ny, nu, nx = len(self.measured), len(self.manipulated), len(self.a or ())
        elements = dict.fromkeys(("gains", "time_constants", "dead_times"), (ny, nu))
        state_space = {"a": (nx, nx), "b": (nx, nu), "c": (ny, nx)}
        wanted, unwanted = (state_space, elements) if self.a else (elements, state_space)
        for key in unwanted:
            if getattr(self, key) is not None:
                raise SettingError(key, "give gains and time_constants, or a, b and c")
        for key, (rows, columns) in wanted.items():
            matrix = getattr(self, key)
            if matrix is None and key != "dead_times":
                raise SettingError(key, "is missing")
            if matrix is not None and [len(row) for row in matrix] != [columns] * rows:
                raise SettingError(key, f"should have {rows} rows of {columns}")
        for key, size in (("nominal_measured", ny), ("nominal_manipulated", nu)):
            if len(getattr(self, key)) != size:
                raise SettingError(key, f"should have {size} values")
        return self


class LinearPlant(ProcessModel):
    Parameters = LinearParameters

    def __init__(self, parameters: LinearParameters) -> None:
        super().__init__(parameters)
        p = parameters
        self.measured, self.manipulated = p.measured, p.manipulated
        self.disturbances = tuple(f"{name}Load" for name in p.manipulated)
        ny, nu, delays = len(p.measured), len(p.manipulated), None
        if p.a:
            a, b, c = np.array(p.a) / p.time_unit, np.array(p.b) / p.time_unit, np.array(p.c)
            self.uncertain = ("a",) if a.any() else ("a", "b")  # an integrator has only its gain
        else:  # a state an element, row by row
            rates, owner = 1 / np.array(p.time_constants).ravel(), np.tile(np.eye(nu), (ny, 1))
            a, b = np.diag(-rates), owner * (np.array(p.gains).ravel() * rates)[:, None]
            c = np.repeat(np.eye(ny), nu, axis=1)
            if np.any(p.dead_times or 0):
                delays = owner * np.array(p.dead_times).reshape(-1, 1)
            self.uncertain = ("gains", "time_constants")
        self.states = tuple(f"x{i + 1}" for i in range(len(a)))
        u0, y0 = np.array(p.nominal_manipulated), np.array(p.nominal_measured)
        self._linear = LinearModel(a, b, c, np.zeros(len(a)), u0, y0, delays)
        self.longest_step = 0.25 / max(float(np.abs(np.linalg.eigvals(a)).max()), 1e-3)

    def initial(self) -> tuple[FloatArray, FloatArray]:
        return self._linear.x0.copy(), self._linear.u0.copy()

    def derivative(self, x: FloatArray, u: FloatArray, d: FloatArray) -> FloatArray:
        return self._linear.a @ x + self._linear.b @ self._deviation(u, d)

    def _deviation(self, u: FloatArray, d: FloatArray) -> FloatArray:
        """A load acts as its valve would, in fractions of the valve's nominal value."""
        u0 = self._linear.u0
        return np.asarray(u - u0 + d * np.where(u0, u0, 1.0))

    def measure(self, x: FloatArray) -> FloatArray:
        return self._linear.y0 + self._linear.c @ x

    def linearise(self, x: FloatArray, u: FloatArray) -> LinearModel:
        m = self._linear
        return LinearModel(m.a, m.b, m.c, x, u, self.measure(x), m.delays)

    def integrator(self) -> Integrator:
        if self._linear.delays is None:
            return self.advance
        line = _DelayLine(self._linear)
        return lambda x, u, d, dt: line.advance(x, self._deviation(u, d), dt)


class _DelayLine:
    """Solves the elements exactly, for inputs that are constant over each step."""

    def __init__(self, model: LinearModel) -> None:
        assert model.delays is not None
        self._rates, self._source = -np.diag(model.a), np.abs(model.b).argmax(axis=1)
        self._gains, self._delays = model.b.sum(axis=1) / self._rates, model.delays.max(axis=1)
        self._now = 0.0
        # For each element, the value that it is heading for, and from when.
        self._targets = [deque([(-np.inf, 0.0)]) for _ in self._rates]

    def advance(self, x: FloatArray, deviation: FloatArray, dt: float) -> FloatArray:
        start, x = self._now, x.copy()
        self._now = end = start + dt
        for i, targets in enumerate(self._targets):
            if (target := self._gains[i] * deviation[self._source[i]]) != targets[-1][1]:
                targets.append((start + self._delays[i], target))
            arrived = [(start, targets[0][1])]
            while len(targets) > 1 and targets[1][0] < end:
                targets.popleft()
                arrived.append(targets[0])
            for (since, target), (until, _) in pairwise([*arrived, (end, 0.0)]):
                x[i] = target + (x[i] - target) * np.exp(-self._rates[i] * (until - since))
        return x
