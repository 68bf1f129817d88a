"""Tuning that changes gradually."""

from collections.abc import Sequence

import numpy as np

GLIDE_STEPS = 10


class Glide:
    """Positive numbers that go over to new values in ten periods, by equal ratios.

    For a law whose output follows from its tuning at once. Restarting such a law from the present
    output would mistake a transient for a steady state.
    """

    def __init__(self, values: Sequence[float]) -> None:
        self.wanted = list(values)
        self.finish()

    def aim(self, index: int, value: float) -> None:
        self.wanted[index] = value
        self._steps_left = GLIDE_STEPS

    def finish(self) -> None:
        self.present, self._steps_left = np.array(self.wanted, float), 0

    def advance(self) -> None:
        """Call it after each step, so that the first after a write is as it would have been."""
        if self._steps_left > 1:
            self.present = self.present * (self.wanted / self.present) ** (1 / self._steps_left)
            self._steps_left -= 1
        elif self._steps_left:
            self.finish()
