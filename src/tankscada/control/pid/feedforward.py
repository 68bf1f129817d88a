"""Feedforward from a measured load, through a lead and a lag."""

import math

from tankscada.control.pid_settings import FeedforwardSettings


class Feedforward:
    """Only changes count, so it can start, stop and be tuned at any time without a bump."""

    def __init__(self, settings: FeedforwardSettings) -> None:
        self.tag = f"{settings.measurement}.PV"
        self.gain, self.lead, self.lag = settings.gain, settings.lead, settings.lag
        self._load = self._shaped = math.nan

    def align(self, load: float) -> None:
        self._load = self._shaped = load

    def move(self, load: float, dt: float) -> float:
        """What to add to the output in this step. Nothing across a bad value."""
        if math.isnan(load) or math.isnan(self._load):
            self.align(load)
            return 0.0
        # (lead·s + 1) / (lag·s + 1), by backward Euler
        change = (dt * (load - self._shaped) + self.lead * (load - self._load)) / (self.lag + dt)
        self._load = load
        self._shaped += change
        return self.gain * change
