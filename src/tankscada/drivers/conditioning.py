"""From raw signals to values with a quality, the same for every driver."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from tankscada.config.instruments import InputSettings
from tankscada.core.arrays import FloatArray, QualityArray
from tankscada.core.quality import BAD, Quality
from tankscada.drivers.driver import Readings, Wiring
from tankscada.drivers.scaling import Scaling

# NAMUR NE43, in mA, with room for rounding. Between the two bands a signal is uncertain.
MEASURING = (3.8 - 1e-9, 20.5 + 1e-9)
WORKING = (3.6 + 1e-9, 21.0 - 1e-9)


class Conditioner:
    def __init__(self, inputs: Collection[InputSettings], wiring: Sequence[Wiring]) -> None:
        self._scaling = Scaling(inputs, wiring)
        self._ne43 = np.array([wire.ne43 for wire in wiring])
        self._measuring, self._working = self._band(MEASURING), self._band(WORKING)

        self._spike = np.array([each.spike or math.inf for each in inputs])
        self._despiking = any(each.spike for each in inputs)
        self._believed = np.full(len(inputs), math.nan)
        self._held = np.zeros(len(inputs), bool)

        self._lag = np.array([each.filter for each in inputs])
        self._filtering = bool(self._lag.any())
        self._filtered = np.full(len(inputs), math.nan)

    def _band(self, milliamps: tuple[float, float]) -> tuple[FloatArray, FloatArray]:
        """The signals at the ends of an NE43 band. Other channels need only be finite."""
        ends = self._scaling.signal_low, self._scaling.signal_high
        zero, span = np.minimum(*ends), np.abs(ends[1] - ends[0])
        low, high = (zero + span * (current - 4) / 16 for current in milliamps)
        return np.where(self._ne43, low, -math.inf), np.where(self._ne43, high, math.inf)

    def condition(self, readings: Readings | None, dt: float) -> tuple[FloatArray, QualityArray]:
        """A bad value is NaN, so that nothing can act on it. No readings means no link."""
        if readings is None:
            values = np.full(len(self._lag), math.nan)
            qualities = np.full(len(self._lag), Quality.BAD_LINK, np.uint8)
        else:
            values, qualities = self._judged(readings)
        if self._despiking:
            self._held = (np.abs(values - self._believed) > self._spike) & ~self._held
            values = self._believed = np.where(self._held, self._believed, values)
            qualities[self._held] = Quality.UNCERTAIN_HELD
        if self._filtering:
            kept = np.exp(-dt / np.maximum(self._lag, 1e-12)) * (self._lag > 0)
            values = self._filtered = values + kept * np.nan_to_num(self._filtered - values)
        return values, qualities

    def _judged(self, readings: Readings) -> tuple[FloatArray, QualityArray]:
        signals, qualities = readings.inputs, readings.qualities.copy()
        measuring = (signals > self._measuring[0]) & (signals < self._measuring[1])
        if np.count_nonzero(measuring) < len(signals) or np.count_nonzero(qualities):
            working = (signals > self._working[0]) & (signals < self._working[1])
            answered = qualities < BAD
            qualities[answered & ~measuring] = Quality.UNCERTAIN_RANGE
            qualities[answered & ~working] = Quality.BAD_SENSOR
            signals = np.where(qualities >= BAD, math.nan, signals)
        return self._scaling.to_values(signals), qualities
