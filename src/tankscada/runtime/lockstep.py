"""A device with a clock of its own, which moves in step with the scan."""

from collections.abc import Mapping

import numpy as np

from tankscada.drivers.devices import Clocked
from tankscada.engine.boundary import Demand, DeviceStatus, InputState, OutputState


class Lockstep:
    """Takes a poller's place. It answers at once, and takes every write."""

    failure = None

    def __init__(self, driver: Clocked) -> None:
        self._driver = driver
        readings = driver.sample()
        self.first_inputs = InputState(readings.inputs, readings.qualities)
        self._outputs = OutputState(readings.outputs, np.zeros(len(readings.outputs), np.uint8))
        self._adopted = self._scanned = False

    def advance(self, dt: float) -> None:
        """The first scan is at time 0."""
        if self._scanned:
            self._driver.advance(dt)
        self._scanned = True

    def inputs(self) -> InputState:
        readings = self._driver.sample()
        return InputState(readings.inputs, readings.qualities)

    def outputs(self) -> OutputState:
        places = range(0 if self._adopted else len(self._outputs.signals))
        self._outputs.adopted, self._adopted = dict.fromkeys(places, ""), True
        return self._outputs

    def latest(self) -> tuple[InputState, OutputState, DeviceStatus]:
        return self.inputs(), self.outputs(), DeviceStatus()

    def want(self, demand: Demand) -> None:
        if self._adopted:  # until then, the engine does not know where the outputs are
            self._driver.apply(demand.signals)

    async def open(self) -> None:
        """There is nothing to connect to."""

    def run(self) -> None:
        """It has no pace but the scan's."""

    async def deliver(self, place: int, signal: float) -> str:
        return ""

    async def stop(self, demand: Demand) -> Mapping[str, str]:
        self._driver.apply(demand.signals)
        return {}
