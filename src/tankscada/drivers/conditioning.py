"""From raw signals to values with a quality, the same for every driver."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from tankscada.config.instruments import InputSettings
from tankscada.core.arrays import BoolArray, FloatArray, QualityArray
from tankscada.core.quality import BAD, MISSED, Quality
from tankscada.drivers.driver import Wiring
from tankscada.drivers.scaling import Scaling

# NAMUR NE43, in mA, with room for rounding. Between the two bands a signal is uncertain.
MEASURING = (3.8 - 1e-9, 20.5 + 1e-9)
WORKING = (3.6 + 1e-9, 21.0 - 1e-9)
# The same two bands for a signal with no live zero: how far past its range, as shares of that.
OVERRANGE, IMPLAUSIBLE = 0.5 / 16, 0.15

Band = tuple[FloatArray, FloatArray]


class Conditioner:
    """Scales, judges, despikes and filters a plant's inputs, one scan after another."""

    def __init__(self, inputs: Collection[InputSettings], wiring: Sequence[Wiring]) -> None:
        self._scaling = Scaling(inputs, wiring)
        self._measuring, self._working = self._bands(inputs, wiring)
        self._within_range = np.zeros(len(inputs))
        self.beyond = self._within_range  # 1 where bad for being too high, and −1 for too low

        self._spike = np.array([each.spike or math.inf for each in inputs])
        self._despiking = any(each.spike for each in inputs)
        self._believed = np.full(len(inputs), math.nan)
        self._held = np.zeros(len(inputs), bool)

        self._lag = np.array([each.filter for each in inputs])
        self._filtering = bool(self._lag.any())
        self._filtered = np.full(len(inputs), math.nan)

    def _bands(
        self, inputs: Collection[InputSettings], wiring: Sequence[Wiring]
    ) -> tuple[Band, Band]:
        """The signals within which an input is good, and those within which it is not bad."""
        scaling = self._scaling
        ends = scaling.signal_low, scaling.signal_high
        zero, span = np.minimum(*ends), np.abs(ends[1] - ends[0])
        ne43 = np.array([wire.ne43 for wire in wiring], bool)
        digital = np.array([each.digital for each in inputs], bool)

        def signals(low: FloatArray, high: FloatArray) -> FloatArray:
            return np.sort([scaling.to_signals(low), scaling.to_signals(high)], axis=0)

        def band(milliamps: tuple[float, float], share: float) -> FloatArray:
            past = share * (scaling.high - scaling.low)
            plain = signals(scaling.low - past, scaling.high + past)
            plain[:, digital] = [[-math.inf], [math.inf]]
            return np.where(ne43, [zero + span * (ma - 4) / 16 for ma in milliamps], plain)

        good, usable = band(MEASURING, OVERRANGE), band(WORKING, IMPLAUSIBLE)
        if chosen := [i for i, each in enumerate(inputs) if each.plausible]:
            low, high = np.array([each.plausible or each.range for each in inputs], float).T
            given = signals(low - 1e-9 * (high - low), high + 1e-9 * (high - low))
            for limits in (good, usable):  # NE43 still holds where it is the narrower
                narrowed = np.clip(given, limits[0], limits[1])
                limits[:, chosen] = np.where(ne43, narrowed, given)[:, chosen]
        return (good[0], good[1]), (usable[0], usable[1])

    def condition(
        self,
        signals: FloatArray,
        qualities: QualityArray,
        dt: float,
        repeated: BoolArray | None = None,
    ) -> tuple[FloatArray, QualityArray]:
        """A bad value is NaN, so that nothing can act on it.

        `repeated` marks the signals that the previous scan had too, for want of newer ones.
        """
        values, qualities = self._judged(signals, qualities.copy())
        if self._despiking:
            unconfirmed = ~self._held if repeated is None else ~self._held | repeated
            self._held = (np.abs(values - self._believed) > self._spike) & unconfirmed
            values = self._believed = np.where(self._held, self._believed, values)
            qualities[self._held & (qualities != MISSED)] = Quality.UNCERTAIN_HELD
        if self._filtering:
            kept = np.exp(-dt / np.maximum(self._lag, 1e-12)) * (self._lag > 0)
            kept[qualities == MISSED] = 1.0
            values = self._filtered = values + kept * np.nan_to_num(self._filtered - values)
        return values, qualities

    def _judged(
        self, signals: FloatArray, qualities: QualityArray
    ) -> tuple[FloatArray, QualityArray]:
        measuring = (signals > self._measuring[0]) & (signals < self._measuring[1])
        self.beyond = self._within_range
        if np.count_nonzero(measuring) < len(signals) or np.count_nonzero(qualities):
            working = (signals > self._working[0]) & (signals < self._working[1])
            answered = qualities < BAD
            qualities[answered & ~measuring & (qualities != MISSED)] = Quality.UNCERTAIN_RANGE
            qualities[answered & ~working] = Quality.BAD_SENSOR
            middle = (self._scaling.low + self._scaling.high) / 2
            sides = np.sign(self._scaling.to_values(signals.clip(-1e100, 1e100)) - middle)
            self.beyond = np.where(answered & ~working, np.nan_to_num(sides), 0.0)
            signals = np.where(qualities >= BAD, math.nan, signals)
        return self._scaling.to_values(signals), qualities
