"""A third party's `Driver`, which reads and writes its device whole, as a `PointDriver`."""

import asyncio
from collections.abc import Sequence

import numpy as np

from tankscada.config.devices import Pace
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.quality import Quality
from tankscada.drivers.driver import DeviceError, Driver, Readings
from tankscada.drivers.points import Outcome, PointDriver

FIRST_READ_TIMEOUT = 5.0  # some devices start up when they are connected to


class WholeDriver(PointDriver):
    one_call_at_a_time = own_thread = True
    readback_tolerance = 0.02  # it may be a measurement

    def __init__(self, driver: Driver, pace: Pace) -> None:
        self.inputs, self.outputs, self.pace = driver.inputs, driver.outputs, pace
        self._driver = driver
        self._first_read_timeout = FIRST_READ_TIMEOUT
        self._just_connected = False
        self._reads_outputs = True

    def check_installed(self) -> None:
        getattr(self._driver, "check_installed", lambda: None)()

    def observe_only(self) -> None:
        getattr(self._driver, "observe_only", lambda: None)()

    async def connect(self) -> None:
        await self._driver.connect()
        self._just_connected = True

    async def read_inputs(self) -> Outcome:
        try:
            readings = await self._read()
        except DeviceError as error:
            return _refused(self.inputs, error)
        return Outcome(np.array(readings.inputs, float), np.array(readings.qualities, np.uint8))

    async def read_outputs(self) -> Outcome:
        outcome = Outcome.blank(len(self.outputs))
        if self._reads_outputs or not self.inputs:
            try:
                outcome.signals[:] = (await self._read()).outputs
            except DeviceError as error:
                return _refused(self.outputs, error)
        return outcome

    async def write_outputs(self, signals: FloatArray, chosen: BoolArray) -> Outcome:
        try:
            async with asyncio.timeout(self.timeout):
                await self._driver.write(signals)
        except DeviceError as error:
            return _refused(self.outputs, error)
        return Outcome.blank(len(signals))

    async def close(self) -> None:
        await self._driver.close()

    async def _read(self) -> Readings:
        loop, first = asyncio.get_running_loop(), self._just_connected
        began, self._just_connected = loop.time(), False
        async with asyncio.timeout(max(self.timeout, first * self._first_read_timeout)):
            readings = await self._driver.read()
        if first:  # a trip may be waiting behind the next such read
            self._first_read_timeout = 2 * (loop.time() - began)
        sizes = len(readings.inputs), len(readings.qualities), len(readings.outputs)
        if sizes != (len(self.inputs), len(self.inputs), len(self.outputs)):
            raise ValueError("the driver's readings do not have one entry for each channel")
        self._reads_outputs = not np.isnan(readings.outputs).all()
        return readings


def _refused(channels: Sequence[object], error: DeviceError) -> Outcome:
    return Outcome.all_missed(len(channels), Quality.BAD_DEVICE, str(error) or "a device error")
