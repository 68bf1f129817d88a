"""A stand-in device whose readings a test sets by hand."""

import numpy as np

from tankscada.config.loading import load_plant
from tankscada.drivers.driver import DeviceError, Readings, Wiring


def bench_plant(changes=None):
    return load_plant("four-tank", {"driver": {"type": "bench"}, **(changes or {})})


class Bench:
    """Signals are in engineering units. NaN is a broken sensor."""

    inputs = (Wiring(),) * 4
    outputs = (Wiring(),) * 2

    def __init__(self):
        self.levels = np.array([20.0, 40.0, 20.0, 40.0])
        self.valves = np.array([35.0, 45.0])
        self.readable = True
        self.refusing = False

    async def connect(self):
        pass

    async def read(self):
        valves = self.valves.copy() if self.readable else np.full(2, np.nan)
        return Readings(self.levels.copy(), np.zeros(4, np.uint8), valves)

    async def write(self, outputs):
        if self.refusing:
            raise DeviceError("illegal address")
        self.valves = outputs.copy()

    async def close(self):
        pass
