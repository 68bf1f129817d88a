"""A transfer function that runs, one sample at a time."""

from collections import deque
from itertools import zip_longest
from typing import Any

import numpy as np

from tankscada.control.linear.transfer import Transfer
from tankscada.core.errors import InputError

LONGEST_DELAY = 100_000  # periods


class Filter:
    """A stable transfer function, sampled by matching poles and zeros.

    A model with more poles than zeros lags one step. So give it the input of the step just ended,
    with `held`, and it answers with its present output.
    """

    def __init__(self, transfer: Transfer, period: float, *, held: bool = False) -> None:
        zeros = [*np.exp(np.array(transfer.zeros) * period).tolist(), *[1.0] * transfer.order]
        poles = np.exp(np.array(transfer.poles) * period).tolist()
        zeros += [-1.0] * (len(poles) - len(zeros) - held)
        # One polynomial would lose roots that lie close together, as short periods make them.
        self._sections = [
            ((1 - pole) / (1 - zero if zero != 1 else period), zero, pole)
            for zero, pole in zip_longest(zeros, poles, fillvalue=0.0)
        ]
        whole, self._late_share = divmod(transfer.delay / period, 1)
        if whole > LONGEST_DELAY:
            raise InputError(f"a dead time is longer than {LONGEST_DELAY:,} periods")
        self._age, self._gain = int(whole), transfer.gain
        self.hold(0.0)

    def hold(self, given: float) -> float:
        """Act as if the input had long been constant."""
        self._waiting = deque([given] * (self._age + 2), self._age + 2)
        self._signals: list[complex] = [given]  # before the first section, and after each
        for _, zero, _ in self._sections:
            self._signals.append(self._signals[-1] * (zero != 1))
        return self._gain * self._signals[-1].real

    def step(self, given: float) -> float:
        self._waiting.appendleft(given)
        newer, older, before = self._waiting[-2], self._waiting[-1], self._signals
        signals: list[complex] = [newer + self._late_share * (older - newer)]
        for i, (gain, zero, pole) in enumerate(self._sections):
            signals.append(pole * before[i + 1] + gain * (signals[i] - zero * before[i]))
        self._signals = signals
        return self._gain * signals[-1].real

    def at(self, z: Any) -> Any:
        """Its own transfer function, at these points of the z-plane."""
        value = self._gain * z**-self._age * (1 + self._late_share * (1 / z - 1))
        for gain, zero, pole in self._sections:
            value = value * gain * (z - zero) / (z - pole)
        return value
