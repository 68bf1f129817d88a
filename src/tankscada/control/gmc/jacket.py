"""For generic model control of a jacketed vessel: the jacket set point that gives a rate."""

import math
from dataclasses import replace

import numpy as np

from tankscada.control.estimators.heat_release import EnergyBalance, KalmanEstimate, NoEstimate
from tankscada.control.gmc.inversion import LinearInversion
from tankscada.control.law import Situation
from tankscada.control.modelled import Modelled
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError
from tankscada.core.tags import Tag
from tankscada.plants.model import JacketedVessel

_ESTIMATORS = {"none": NoEstimate, "energy-balance": EnergyBalance, "ekf": KalmanEstimate}


class JacketInversion:
    """Finds the jacket temperature to have, and the set point that gives it in one period."""

    def __init__(
        self, plant: Modelled, vessel: JacketedVessel, estimator: str, heat_transfer_factor: float
    ) -> None:
        design, inside, jacket = plant.design, vessel.temperature, vessel.jacket_temperature
        if [loop.measurement for loop in design.loops] != [inside] or not (
            jacket in design.inputs and jacket in plant.model.measured
        ):
            raise InputError(
                f"on this vessel, GMC controls {inside} and needs the jacket's {jacket}"
            )
        self._plant = plant
        self._vessel = replace(vessel, heat_transfer=heat_transfer_factor * vessel.heat_transfer)
        self._kind, self._period = _ESTIMATORS[estimator], design.period
        self._estimator: NoEstimate | None = None
        loop = design.loops[0]
        self.tags = [Tag(f"{loop.name}.HeatRelease", "Estimated", unit="kW", area=loop.pv.area)]
        self.estimates = [math.nan]
        self.needs = [design.inputs[jacket].name]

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

    def linearised(self, active: BoolArray) -> LinearInversion:
        plant, vessel = self._plant, self._vessel
        rows = [plant.rows[0], plant.model.measured.index(vessel.jacket_temperature)]
        haste = vessel.jacket_lag / self._period
        by_readings, by_rates = np.array([[haste, 1 - haste]]), np.array([[haste * vessel.lag]])
        return LinearInversion(plant.open_loop(rows, active), np.eye(1, 2), by_readings, by_rates)

    def check_zeros(self) -> None:
        """A heat balance has none."""
