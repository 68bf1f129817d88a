"""For generic model control: the outputs that make the controlled values change at given rates."""

import math
from typing import Protocol

import numpy as np

from tankscada.control.estimators.ekf import ExtendedKalmanFilter
from tankscada.control.estimators.heat_release import (
    EnergyBalance,
    KalmanEstimate,
    NoEstimate,
    Vessel,
)
from tankscada.control.law import Situation
from tankscada.control.modelled import Modelled
from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError
from tankscada.core.tags import Tag
from tankscada.plants.model import jacobian

NEWTON_STEPS = 8
_ESTIMATORS = {"none": NoEstimate, "energy-balance": EnergyBalance, "ekf": KalmanEstimate}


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
                    f"and {loop.valve} does not act on {loop.measurement} at once"
                )
        if np.linalg.matrix_rank(direct) < len(loops):
            raise InputError("the valves cannot set the rates of these measurements independently")
        self._sensing = linear.c[plant.sensed]
        if not filtered and np.linalg.matrix_rank(self._sensing) < len(linear.a):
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
            spans = np.array([np.ptp(tag.range or (0, 1)) for tag in self._plant.sensors])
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


class JacketInversion:
    """For the batch reactor: the jacket temperature to have, and the set point that gives it."""

    def __init__(self, plant: Modelled, estimator: str, heat_transfer_factor: float) -> None:
        design, p = plant.design, plant.model.parameters
        if [loop.measurement for loop in design.loops] != ["TT1"] or "TT2" not in design.inputs:
            raise InputError("on the batch reactor, GMC controls TT1 and needs the jacket's TT2")
        transfer = heat_transfer_factor * p.heat_transfer
        self._vessel = Vessel(
            p.charge_heat_capacity, transfer, p.jacket_heat_capacity, p.jacket_lag
        )
        self._kind, self._period = _ESTIMATORS[estimator], design.period
        self._estimator: NoEstimate | None = None
        loop = design.loops[0]
        self.tags = [Tag(f"{loop.name}.HeatRelease", "Estimated", unit="kW", area=loop.pv.area)]
        self.estimates = [math.nan]
        self.needs = [design.inputs["TT2"].name]

    def resting_rates(self, now: Situation) -> FloatArray:
        return np.zeros(1)

    def outputs(self, now: Situation, rates: FloatArray) -> FloatArray:
        vessel, tr, tj = self._vessel, now.pv.item(0), now.read(self.needs[0])
        if math.isnan(tr + tj):
            self.forget()
            return now.output
        self._estimator = self._estimator or self._kind(vessel, tr, tj, self._period)
        self.estimates = [heat := self._estimator.update(tr, tj, now.output.item(0))]
        wanted = tr + vessel.lag * rates - heat / vessel.heat_transfer
        return np.asarray(tj + vessel.jacket_lag * (wanted - tj) / self._period)

    def forget(self) -> None:
        self._estimator, self.estimates = None, [math.nan]
