"""Steps, pulses and random changes in a simulated plant's feeds."""

import numpy as np

from tankscada.core.clock import TIME_TOLERANCE
from tankscada.drivers.simulator.knobs import Knobs

_SIZE = (-100.0, 100.0)
_TIME = (0.001, 1e6)


class Disturbance:
    """Sizes are in percent of the nominal feed, and add up."""

    def __init__(self, name: str, knobs: Knobs, random: np.random.Generator) -> None:
        self._random = random
        self._step = knobs.add(f"{name}.Step", "A lasting change", unit="%", range=_SIZE)
        self._pulse = knobs.add(
            f"{name}.Pulse",
            "A change that ends by itself",
            self._begin_pulse,
            unit="%",
            range=_SIZE,
        )
        self._length = knobs.add(f"{name}.PulseLength", "", value=60.0, unit="s", range=_TIME)
        self._size = knobs.add(
            f"{name}.Random", "Uniform within ± this", self._redraw, unit="%", range=(0.0, 100.0)
        )
        self._hold = knobs.add(
            f"{name}.HoldTime", "Of each draw", value=30.0, unit="s", range=_TIME
        )
        self._pulsed = self._held = self._draw = 0.0

    def _begin_pulse(self, _: float) -> None:
        self._pulsed = 0.0

    def _redraw(self, _: float) -> None:
        self._held, self._draw = 0.0, self._random.uniform(-1, 1)

    def during(self, dt: float) -> float:
        """Its size over the next step, as a fraction."""
        if self._pulse.value:
            if self._pulsed >= self._length.value - TIME_TOLERANCE:
                self._pulse.set(0.0)
            self._pulsed += dt
        if self._size.value:
            if self._held >= self._hold.value - TIME_TOLERANCE:
                self._redraw(0.0)
            self._held += dt
        return (self._step.value + self._pulse.value + self._size.value * self._draw) / 100
