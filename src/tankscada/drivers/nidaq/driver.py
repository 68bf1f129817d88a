"""An NI-DAQmx device. Inputs and outputs have a thread each, so a read that hangs stops no trip."""

from __future__ import annotations

import asyncio
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np

from tankscada.config.plant import Plant
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError
from tankscada.core.quality import Quality
from tankscada.core.settings import SettingError, under, validate
from tankscada.drivers.nidaq.settings import InputLine, NiDaqSettings
from tankscada.drivers.nidaq.worker import Worker
from tankscada.drivers.points import Outcome, PointDriver
from tankscada.drivers.scaling import Scaling
from tankscada.drivers.wiring import in_order

if TYPE_CHECKING:
    from tankscada.drivers.nidaq.tasks import Channels, Watchdog

SHORTEST_TIMEOUT = 1.0  # s, unless one is given; nothing is gained by giving up a call early
FAILED_READS_THAT_STARVE_THE_WATCHDOG = 3
EXPIRED, REPLUGGED = "the device's watchdog expired", "the device was unplugged or reset"


class NiDaq(PointDriver):
    """The watchdog is fed while reads and writes work, and is disarmed only by a safe stop."""

    readback_tolerance = 0.02  # it is a measurement

    def __init__(self, plant: Plant) -> None:
        with under("driver"):
            self._settings = settings = validate(NiDaqSettings, plant.driver)
        self.pace = pace = settings.pace(plant.gateway.scan_period, SHORTEST_TIMEOUT)
        if settings.watchdog and settings.watchdog.timeout < 2 * max(pace.period, pace.scan_period):
            raise SettingError("driver.watchdog.timeout", "should be at least two scan periods")
        inputs = in_order("inputs", settings.inputs, plant.inputs)
        self._output_lines = outputs = in_order("outputs", settings.outputs, plant.outputs)
        self.inputs = [line.described() for line in inputs]
        self.outputs = [line.described() for line in outputs]
        # A device has one analog input task, so the readbacks are its last channels.
        self._read_back = [i for i, line in enumerate(outputs) if line.readback]
        self._input_lines = inputs + [
            InputLine(channel=line.readback, signal=line.span, terminal="diff", ne43=False)
            for line in outputs
            if line.readback
        ]
        safe = np.array([output.safe_value for output in plant.outputs.values()])
        self._safe = Scaling(plant.outputs.values(), self.outputs).to_signals(safe)

        # No two rigs share a channel, and a rig finds its own tasks again after a crash.
        first = min(line.channel.lower() for line in outputs or inputs)
        self._name = re.sub(r"[^\w-]", "_", f"tankscada-{plant.gateway.name}-{first}")
        self._observing = False
        self._reader, self._writer = Worker("nidaq-in"), Worker("nidaq-out")
        self._reads: list[Channels] = []
        self._writes: list[Channels] = []
        self._watchdog: Watchdog | None = None
        self._failed_reads, self._write_failed = 0, False
        self._restarted = ""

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
                    "or set grpc to reach another machine"
                ) from None

    def observe_only(self) -> None:
        self._observing, self._name = True, f"{self._name}-observer"

    async def connect(self) -> None:
        """Tasks are built when they are first needed; only the watchdog must come before them."""
        if not (self._reads or self._writes):
            self._prepare()
        if self._watchdog:
            for worker, tasks in ((self._reader, self._reads), (self._writer, self._writes)):
                for task in tasks:
                    await worker.call(task.clear)
            if await self._writer.call(partial(self._watchdog.arm, self._output_lines, self._safe)):
                self._restarted = EXPIRED

    async def read_inputs(self) -> Outcome:
        whole, count = await self._read(self._reads), len(self.inputs)
        self._failed_reads = self._failed_reads + 1 if whole.problems else 0
        problems = {i: problem for i, problem in whole.problems.items() if i < count}
        return Outcome(whole.signals[:count], whole.qualities[:count], problems)

    async def read_outputs(self) -> Outcome:
        outcome = Outcome.blank(len(self.outputs))
        if self._watchdog:
            await self._tend(self._watchdog, outcome)
        if self._read_back and not outcome.problems:
            whole = await self._read(self._reads[:1])
            for at, place in enumerate(self._read_back, len(self.inputs)):
                outcome.signals[place] = whole.signals[at]
                if at in whole.problems:
                    outcome.miss([place], Quality(whole.qualities[at]), whole.problems[at])
        if self._restarted:
            outcome.restarted = dict.fromkeys(range(len(self.outputs)), self._restarted)
            self._restarted = ""
        return outcome

    async def write_outputs(self, signals: FloatArray, chosen: BoolArray) -> Outcome:
        outcome = Outcome.blank(len(signals))
        for task in self._writes:
            if chosen[task.places].any():
                write = partial(task.write, signals[task.places])
                await self._attempt(self._writer, write, task.places, outcome)
        self._write_failed = bool(outcome.problems)
        return outcome

    async def stand_down(self) -> None:
        if self._watchdog:
            await self._writer.call(self._watchdog.close)

    async def close(self) -> None:
        async def close(worker: Worker, tasks: list[Channels]) -> None:
            with suppress(TimeoutError):
                for task in tasks:
                    await worker.call(task.close)

        await asyncio.gather(close(self._reader, self._reads), close(self._writer, self._writes))

    def _prepare(self) -> None:
        from tankscada.drivers.nidaq.tasks import Channels, Watchdog

        channel = None
        if self._settings.grpc:
            from tankscada.drivers.nidaq.remote import open_channel

            channel = open_channel(self._settings.grpc, self.timeout)
        make = partial(Channels, channel, self._name, timeout=self.timeout)
        reads = (make(role, self._input_lines) for role in ("ai", "di"))
        writes = (make(role, self._output_lines) for role in ("ao", "do"))
        self._reads = [task for task in reads if task.places]
        self._writes = [task for task in writes if task.places]
        if self._settings.watchdog and self._writes and not self._observing:
            self._watchdog = Watchdog(channel, self._name, self._settings.watchdog)

    async def _read(self, tasks: list[Channels]) -> Outcome:
        outcome = Outcome.blank(len(self._input_lines))
        for task in tasks:
            signals = await self._attempt(self._reader, task.read, task.places, outcome)
            if signals is not None:
                outcome.signals[task.places] = signals
        return outcome

    async def _attempt(
        self,
        worker: Worker,
        call: Callable[[], FloatArray | None],
        places: list[int],
        outcome: Outcome,
    ) -> FloatArray | None:
        from tankscada.drivers.nidaq.tasks import Failure

        try:
            return await worker.call(call)
        except TimeoutError:
            outcome.miss(places, Quality.BAD_LINK, "a call to NI's driver has not returned")
        except Failure as failure:
            quality = Quality.BAD_DEVICE if failure.answered else Quality.BAD_LINK
            outcome.miss(places, quality, str(failure))
            if failure.removed:
                outcome.restarted |= dict.fromkeys(places, REPLUGGED)
        return None

    async def _tend(self, watchdog: Watchdog, outcome: Outcome) -> None:
        """Raises if the watchdog must be armed anew, which takes a new connection."""
        from tankscada.drivers.nidaq.tasks import Failure

        blind = self._failed_reads >= FAILED_READS_THAT_STARVE_THE_WATCHDOG
        try:
            if await self._writer.call(watchdog.has_expired):
                self._restarted = EXPIRED
                raise ConnectionError(EXPIRED)
            if not (blind or self._write_failed):
                await self._writer.call(watchdog.feed)
        except Failure as failure:
            if not (failure.garbled or failure.unreachable):
                self._restarted = REPLUGGED if failure.removed else self._restarted
                raise
            outcome.miss(range(len(self.outputs)), Quality.BAD_LINK, str(failure))
