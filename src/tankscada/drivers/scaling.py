"""Signals to engineering units and back."""

from collections.abc import Iterable, Sequence

import numpy as np

from tankscada.config.instruments import Instrument
from tankscada.core.arrays import FloatArray
from tankscada.drivers.driver import Wiring


class Scaling:
    def __init__(self, instruments: Iterable[Instrument], wiring: Sequence[Wiring]) -> None:
        ranges = [instrument.range for instrument in instruments]
        spans = [wire.span or ends for wire, ends in zip(wiring, ranges, strict=True)]
        self.low, self.high = np.array(ranges, float).reshape(-1, 2).T.copy()
        self.signal_low, self.signal_high = np.array(spans, float).reshape(-1, 2).T.copy()
        self._gain = (self.high - self.low) / (self.signal_high - self.signal_low)
        self._offset = self.low - self._gain * self.signal_low
        self._tables = {i: np.array(wire.table) for i, wire in enumerate(wiring) if wire.table}

    def to_values(self, signals: FloatArray) -> FloatArray:
        values: FloatArray = signals * self._gain + self._offset
        for i, table in self._tables.items():
            values[i] = _look_up(signals[i], table)
        return values

    def to_signals(self, values: FloatArray) -> FloatArray:
        signals: FloatArray = (values - self._offset) / self._gain
        for i, table in self._tables.items():
            signals[i] = _look_up(values[i], table[:, ::-1])
        return signals


def _look_up(x: float, table: FloatArray) -> float:
    """Interpolate. The end segments carry on, so that a tank past the table still reads rising."""
    points = table if table[0, 0] < table[-1, 0] else table[::-1]
    right = min(max(int(np.searchsorted(points[:, 0], x)), 1), len(points) - 1)
    (x0, y0), (x1, y1) = points[right - 1], points[right]
    return float(y0 + (y1 - y0) * (x - x0) / (x1 - x0))
