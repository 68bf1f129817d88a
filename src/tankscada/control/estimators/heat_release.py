"""Two estimators of a jacketed vessel's unmeasured heat release, in kW."""

import math

import numpy as np

from tankscada.control.estimators.ekf import ExtendedKalmanFilter
from tankscada.core.arrays import FloatArray
from tankscada.core.units import KELVIN
from tankscada.plants.model import JacketedVessel

FILTER_TIME = 60.0


class NoEstimate:
    def __init__(self, vessel: JacketedVessel, tr: float, tj: float, period: float) -> None:
        self.vessel, self.period = vessel, period

    def update(self, tr: float, tj: float, jacket_setpoint: float) -> float:
        return 0.0


class EnergyBalance(NoEstimate):
    def __init__(self, vessel: JacketedVessel, tr: float, tj: float, period: float) -> None:
        super().__init__(vessel, tr, tj, period)
        self._tr, self._tj, self._excess = [tr] * 3, tj, tr - tj
        self._share = period / (FILTER_TIME + period)

    def update(self, tr: float, tj: float, jacket_setpoint: float) -> float:
        before, earlier, _ = self._tr
        self._tr = [latest := before + self._share * (tr - before), before, earlier]
        self._tj += self._share * (tj - self._tj)
        rate = (3 * latest - 4 * before + earlier) / (2 * self.period)
        self._excess += self._share * (self.vessel.lag * rate + latest - self._tj - self._excess)
        return self._excess * self.vessel.heat_transfer


class KalmanEstimate(NoEstimate):
    """After Kittisupakorn: Qr = N·Tr, where N decays at the unknown rate b·Tr."""

    _B_UNIT = 1e-6  # 1/(K·s); keeps the states of like size

    def __init__(self, vessel: JacketedVessel, tr: float, tj: float, period: float) -> None:
        super().__init__(vessel, tr, tj, period)
        heat, unit = vessel.heat_transfer * (tr - tj), vessel.heat_transfer
        # The jacket's balance is trusted little: it would pass an error in U on to Qr.
        drift = np.array([0.01, 2.0, 0.002 * unit, 0.5 * unit, 0.01]) * math.sqrt(period / 12)
        self._filter = ExtendedKalmanFilter(
            state=np.array([tr, tj, heat / (tr + KELVIN), heat, 1.0]),
            doubt=np.array([0.1, 0.1, 0.01 * unit, unit, 0.5]),
            drift=drift,
            noise=np.full(2, 0.1),
        )

    def update(self, tr: float, tj: float, jacket_setpoint: float) -> float:
        def advance(x: FloatArray) -> FloatArray:
            halfway = x + self.period / 2 * self._derivative(x, jacket_setpoint)
            return x + self.period * self._derivative(halfway, jacket_setpoint)

        self._filter.predict(advance)
        self._filter.correct(lambda x: x[:2], np.array([tr, tj]))
        self._filter.state[4] = np.clip(self._filter.state[4], 0.0, 10.0)
        return float(self._filter.state[3])

    def _derivative(self, x: FloatArray, jacket_setpoint: float) -> FloatArray:
        vessel, (tr, tj, n, heat, b) = self.vessel, x.tolist()
        taken_in = vessel.heat_transfer * (tj - tr)
        warming = (heat + taken_in) / vessel.heat_capacity
        jacket = (jacket_setpoint - tj) / vessel.jacket_lag - taken_in / vessel.jacket_heat_capacity
        decay = -b * self._B_UNIT * n * (tr + KELVIN)
        return np.array([warming, jacket, decay, (tr + KELVIN) * decay + n * warming, 0.0])
