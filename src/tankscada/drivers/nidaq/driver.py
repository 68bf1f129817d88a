"""NI-DAQmx, local or over gRPC. After any error the link builds the tasks anew."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from tankscada.config.plant import Plant
from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError
from tankscada.core.settings import SettingError, under, validate
from tankscada.drivers.driver import Readings, Wiring
from tankscada.drivers.nidaq.settings import Line, NiDaqSettings
from tankscada.drivers.nidaq.worker import Worker
from tankscada.drivers.scaling import Scaling
from tankscada.drivers.wiring import in_order

if TYPE_CHECKING:
    from tankscada.drivers.nidaq.tasks import Tasks

T = TypeVar("T")

CLOSE_TIMEOUT = 1.0


class NiDaq:
    def __init__(self, plant: Plant) -> None:
        with under("driver"):
            self._settings = settings = validate(NiDaqSettings, plant.driver)
        self._inputs = in_order("inputs", settings.inputs, plant.inputs)
        self._outputs = in_order("outputs", settings.outputs, plant.outputs)
        if settings.watchdog and settings.watchdog.timeout < 2 * plant.gateway.scan_period:
            raise SettingError("driver.watchdog.timeout", "should be at least two scan periods")
        self.inputs: Sequence[Wiring] = [_wiring(line) for line in self._inputs]
        self.outputs: Sequence[Wiring] = [_wiring(line) for line in self._outputs]
        self.timeout = settings.timeout
        safe = np.array([output.safe_value for output in plant.outputs.values()])
        self._safe = Scaling(plant.outputs.values(), self.outputs).to_signals(safe)
        self._name = f"tankscada-{plant.gateway.name}"
        self._observing = False
        self._worker: Worker | None = None
        self._closed: Future[None] | None = None
        self._channel: Any = None
        self._fallen_safe = False  # by the watchdog, and not written since

    def check_installed(self) -> None:
        if not find_spec("nidaqmx") or (self._settings.grpc and not find_spec("grpc")):
            raise InputError('NI-DAQmx needs its package: pip install "tankscada[nidaq]"')
        import tankscada.drivers.nidaq.tasks  # noqa: F401 (slow, so not on the scan's time)

        if not self._settings.grpc:
            from nidaqmx import errors, system

            try:
                _ = system.System.local().driver_version
            except errors.Error:
                raise InputError(
                    "NI's driver is not installed: run `python -m nidaqmx installdriver`, "
                    "or set driver.grpc to reach another machine"
                ) from None

    def observe_only(self) -> None:
        self._observing, self._name = True, f"{self._name}-observer"

    async def connect(self) -> None:
        from tankscada.drivers.nidaq.tasks import Tasks

        if self._closed and not self._closed.done():
            raise ConnectionError("a call to NI's driver has still not returned")
        if self._settings.grpc:
            import grpc

            direct = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
            self._channel = grpc.insecure_channel(self._settings.grpc, direct)
        self._worker = Worker("nidaq")
        self._tasks = Tasks(self._inputs, self._outputs, self._channel, self._name)
        await self._call(partial(self._open, self._tasks))

    def _open(self, tasks: Tasks) -> None:
        tasks.open_inputs()
        if not self._observing:
            if self._settings.watchdog:
                tasks.arm_watchdog(self._settings.watchdog, self._safe)
                self._fallen_safe |= tasks.expired
            tasks.open_outputs()

    async def read(self) -> Readings:
        signals, count = await self._call(self._tasks.read), len(self._inputs)
        present = self._safe.copy() if self._fallen_safe else np.full(len(self._safe), np.nan)
        present[[i for i, line in enumerate(self._outputs) if line.readback]] = signals[count:]
        return Readings(signals[:count], np.zeros(count, np.uint8), present)

    async def write(self, outputs: FloatArray) -> None:
        await self._call(partial(self._tasks.write, outputs))
        self._fallen_safe = False

    async def _call(self, work: Callable[[], T]) -> T:
        from nidaqmx.errors import Error

        assert self._worker
        try:
            return await self._worker.call(work)
        except Error as error:
            code = getattr(error, "error_code", None)
            first_line = str(error).strip().splitlines()[0]
            raise ConnectionError(
                f"{first_line} (NI-DAQmx {code})" if code else first_line
            ) from None

    async def close(self) -> None:
        if self._worker:
            self._closed, self._worker = self._worker.finish(self._tasks.close), None
            await asyncio.wait([asyncio.wrap_future(self._closed)], timeout=CLOSE_TIMEOUT)
            if self._channel:
                self._channel.close()  # also ends a call that hangs


def _wiring(line: Line) -> Wiring:
    return line.wiring(line.channel, "" if line.digital else line.unit)
