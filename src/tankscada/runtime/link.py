"""Keeps a driver connected, and keeps its troubles away from the scan."""

import asyncio
import logging
from contextlib import suppress

import numpy as np

from tankscada.config.plant import Plant
from tankscada.core.arrays import FloatArray
from tankscada.core.quality import Quality
from tankscada.drivers.driver import DeviceError, Driver, Readings

log = logging.getLogger(__name__)

CONNECT_TIMEOUT = 5.0
RETRY_PAUSE = 1.0
# A read and a write both fit in one scan.
SHARE_OF_SCAN = 0.4


class Link:
    """No call here raises, or waits longer than its timeout."""

    def __init__(self, driver: Driver, plant: Plant) -> None:
        self.driver = driver
        self.connected = False
        self.problem = "not connected yet"
        # The simulator never waits, so only a busy machine could make it miss a deadline.
        self._timeout = None if plant.simulated else SHARE_OF_SCAN * plant.gateway.scan_period
        self._timeout = getattr(driver, "timeout", None) or self._timeout
        self._reconnecting: asyncio.Task[None] | None = None

    async def open(self) -> None:
        """Try once now, and then in the background for ever."""
        if not await self._connect():
            self._reconnecting = asyncio.create_task(self._reconnect())

    async def read(self) -> Readings | None:
        if not self.connected:
            return None
        try:
            async with asyncio.timeout(self._timeout):
                return await self.driver.read()
        except DeviceError as error:
            self.problem = str(error)
            inputs, outputs = len(self.driver.inputs), len(self.driver.outputs)
            failed = np.full(inputs, Quality.BAD_DEVICE, np.uint8)
            return Readings(np.full(inputs, np.nan), failed, np.full(outputs, np.nan))
        except Exception as error:
            self._lose(error)
            return None

    async def write(self, outputs: FloatArray) -> Quality:
        if not self.connected:
            return Quality.BAD_LINK
        try:
            async with asyncio.timeout(self._timeout):
                await self.driver.write(outputs)
        except DeviceError as error:
            self.problem = str(error)
            return Quality.BAD_DEVICE
        except Exception as error:
            self._lose(error)
            return Quality.BAD_LINK
        return Quality.GOOD

    async def connect_now(self) -> None:
        """One last try, for a write that cannot wait."""
        if not self.connected:
            await self.close()
            await self._connect()

    async def close(self) -> None:
        if self._reconnecting:
            self._reconnecting.cancel()
            await asyncio.wait([self._reconnecting])
        self.connected = False
        await self._close_driver()

    def _lose(self, error: Exception) -> None:
        self.connected, self.problem = False, _describe(error)
        log.warning("Lost the device: %s", self.problem)
        self._reconnecting = asyncio.create_task(self._reconnect())

    async def _reconnect(self) -> None:
        while True:
            await self._close_driver()
            await asyncio.sleep(RETRY_PAUSE)
            if await self._connect():
                return

    async def _connect(self) -> bool:
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT):
                await self.driver.connect()
                with suppress(DeviceError):
                    await self.driver.read()  # a hung device still accepts connections
        except Exception as error:
            self.problem = _describe(error)
        else:
            self.connected, self.problem = True, ""
        return self.connected

    async def _close_driver(self) -> None:
        with suppress(Exception):
            async with asyncio.timeout(CONNECT_TIMEOUT):
                await self.driver.close()


def _describe(error: Exception) -> str:
    return str(error) or ("no answer" if isinstance(error, TimeoutError) else type(error).__name__)
