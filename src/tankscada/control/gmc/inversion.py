"""For generic model control: the outputs that make the controlled values change at given rates."""

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from tankscada.control.estimators.ekf import ExtendedKalmanFilter
from tankscada.control.law import Situation
from tankscada.control.linear.stability import Lags, OpenLoop
from tankscada.control.linear.transfer import AT_ORIGIN, invariant_zeros, linking_states
from tankscada.control.modelled import Modelled
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError
from tankscada.core.tags import Tag
from tankscada.plants.model import jacobian

NEWTON_STEPS = 8


@dataclass(frozen=True)
class LinearInversion:
    """Near the operating point: u = by_readings·y + by_rates·rates, where y leaves `process`."""

    process: OpenLoop
    controlled: FloatArray  # the active loops' measurements, from y
    by_readings: FloatArray
    by_rates: FloatArray


class Inversion(Protocol):
    tags: list[Tag]
    estimates: list[float]
    needs: list[str]

    def resting_rates(self, now: Situation) -> FloatArray:
        """What to ask for in order to keep the present outputs, if the plant is at rest."""

    def forget(self) -> None:
        """Estimate afresh from the next readings."""

    def outputs(self, now: Situation, rates: FloatArray) -> FloatArray:
        """Not limited to the valves' ranges."""

    def linearised(self, active: BoolArray) -> LinearInversion:
        """With its estimates taken to be right."""

    def check_zeros(self) -> None:
        """Raise InputError if no tuning can make the inverse stable."""


class ModelInversion:
    """Solves the process model itself, with its states measured or filtered."""

    def __init__(self, plant: Modelled, filtered: bool) -> None:
        self._plant, self._model, self._filtered = plant, plant.model, filtered
        linear, loops = plant.linear, plant.design.loops
        direct = (linear.c @ linear.b)[np.ix_(plant.rows, plant.columns)]
        for loop, effect in zip(loops, np.diag(direct), strict=True):
            if abs(effect) < 1e-12 or linear.delays is not None:
                raise InputError(
                    f"{loop.name}: GMC needs a relative degree of one, with no dead time, "
                    f"and {loop.valve} does not act on {loop.measurement} at once; use mpc or pid"
                )
        if np.linalg.matrix_rank(direct) < len(loops):
            raise InputError("the valves cannot set the rates of these measurements independently")
        self._sensing = linear.c[plant.sensed]
        if not filtered and np.linalg.matrix_rank(self._sensing) < len(linear.a):
            self.check_zeros()  # which no estimator would mend
            raise InputError('not every state is measured: set estimator = "ekf"')
        self.needs = [] if filtered else [tag.name for tag in plant.sensors]
        self.tags = [
            Tag(f"Control.Estimate.{name}", "A state, by the Kalman filter", area="Control")
            for name in (self._model.states if filtered else ())
        ]
        self.estimates = [math.nan] * len(self.tags)
        self._state, self._unsensing = linear.x0, np.linalg.pinv(self._sensing)
        self.forget()

    def forget(self) -> None:
        self._filter: ExtendedKalmanFilter | None = None

    def resting_rates(self, now: Situation) -> FloatArray:
        self._take_readings(now)
        if self._filtered and not self._filter:
            spans = self._plant.sensor_spans
            sizes = np.abs(self._unsensing) @ spans
            sizes = np.where(sizes > 0, sizes, np.maximum(np.abs(self._state), 1.0))
            self._filter = ExtendedKalmanFilter(self._state, sizes / 10, sizes / 200, spans / 1000)
        return self._rates(self._plant.manipulated(now))

    def outputs(self, now: Situation, rates: FloatArray) -> FloatArray:
        plant, u = self._plant, self._plant.manipulated(now)
        if self._filter:
            self._filter.predict(lambda x: self._model.advance(x, u, plant.calm, now.dt))
            self._filter.correct(self._measure, plant.readings(now))
            self._state = self._filter.state
            self.estimates = self._state.tolist()
        else:
            self._take_readings(now)
        free, wanted = np.flatnonzero(now.active), now.output.copy()
        for _ in range(NEWTON_STEPS if len(free) else 0):
            columns = plant.columns[free]
            slope = jacobian(self._rates, u)[np.ix_(free, columns)]
            # Where a valve has no effect, as on an empty tank, the nominal slope points the way.
            nominal = (plant.linear.c @ plant.linear.b)[np.ix_(plant.rows[free], columns)]
            slope = np.where(np.abs(slope) < 0.01 * np.abs(nominal), nominal, slope)
            move = np.linalg.lstsq(slope, (rates - self._rates(u))[free])[0]
            wanted[free] = u[columns] + move
            before, u[columns] = u[columns], wanted.clip(now.low, now.high)[free]
            if np.abs(u[columns] - before).max() < 1e-6:
                break
        return wanted

    def linearised(self, active: BoolArray) -> LinearInversion:
        plant, linear = self._plant, self._plant.linear
        states: Any  # from y
        if self._filtered:  # as if every state were measured
            states, columns = np.eye(len(linear.a)), plant.columns[active]
            valves = [plant.design.lags.get(self._model.manipulated[j], 0.0) for j in columns]
            lags, rows = Lags([0.0] * len(states), valves), np.arange(len(states))
            process = OpenLoop(replace(linear, c=states), rows, columns, plant.design.period, lags)
        else:
            states, process = self._unsensing, plant.open_loop(plant.sensed, active)
        c = linear.c[plant.rows[active]]
        by_rates = np.linalg.pinv(c @ linear.b[:, plant.columns[active]])
        return LinearInversion(process, c @ states, -by_rates @ c @ linear.a @ states, by_rates)

    def check_zeros(self) -> None:
        plant, linear = self._plant, self._plant.linear
        b, c = linear.b[:, plant.columns], linear.c[plant.rows]
        kept = linking_states(linear.a, b, c)
        zeros = invariant_zeros(linear.a[np.ix_(kept, kept)], b[kept], c[:, kept])
        worst = max((zero.real for zero in zeros), default=0.0)
        if worst > plant.drift + AT_ORIGIN * np.abs(linear.a).max():
            raise InputError(
                "GMC would run away: it inverts the model, which has an inverse response (a "
                f"right-half-plane zero at {worst:.3g}/s); use mpc or nmpc"
            )

    def _measure(self, x: FloatArray) -> FloatArray:
        return self._model.measure(x)[self._plant.sensed]

    def _take_readings(self, now: Situation) -> None:
        surprise = np.nan_to_num(self._plant.readings(now) - self._measure(self._state))
        self._state = self._state + self._unsensing @ surprise

    def _rates(self, u: FloatArray) -> FloatArray:
        plant = self._plant
        return np.asarray(
            plant.linear.c[plant.rows] @ self._model.derivative(self._state, u, plant.calm)
        )
