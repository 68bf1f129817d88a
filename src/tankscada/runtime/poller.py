"""One real device, at its own pace."""

import asyncio
import logging
import math
from collections.abc import Coroutine, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from tankscada.config.plant import Plant
from tankscada.core.arrays import QualityArray
from tankscada.core.clock import Clock
from tankscada.core.quality import BAD, MISSED, Quality
from tankscada.drivers.points import PointDriver
from tankscada.engine.boundary import Demand, DeviceState, DeviceStatus, InputState, OutputState
from tankscada.runtime.exchange import OutputExchange
from tankscada.runtime.freshness import Freshness
from tankscada.runtime.link import Link

T = TypeVar("T")
log = logging.getLogger(__name__)

# All in seconds.
START_PATIENCE = 5.0  # how long the first scan waits for a device's first answers
STOP_PATIENCE = (5.0, 30.0)  # how long a stop keeps trying: three timeouts, within these
CALLS_END_WITHIN = 0.5  # at a stop, before those in progress are cancelled
RETRY_PAUSE = 0.1  # between the tries of a command, or of a stop
LONGEST_RETRY = 1.0  # between polls, while something is missed
LONGEST_LEAD = 1.0  # by which a poll goes before the scan
SHORTEST_WATCHDOG = 2.0  # no device is taken to act by itself within a shorter silence
COMMAND_TRIES = 3


class Poller:
    """Owns one device: reads it, writes it and reconnects, without ever making the scan wait.

    It runs on the scan's event loop. Inputs are read shortly before a scan, and outputs are written
    just after it.
    """

    def __init__(self, label: str, driver: PointDriver, plant: Plant, clock: Clock) -> None:
        """`plant` holds this device's points alone. `label` is its name in messages."""
        self._label, self._clock, self._pace = label, clock, driver.pace
        self._names = [*plant.inputs], [*plant.outputs]
        self._link = Link(driver)
        self._signals = np.full(len(plant.inputs), math.nan)
        self._qualities = np.zeros(len(plant.inputs), np.uint8)
        self._repeated = np.zeros(len(plant.inputs), bool)
        self._statuses: dict[int, str] = {}
        self._inputs = Freshness(len(plant.inputs), driver.pace)
        self._outputs = OutputExchange(
            self._link, driver, plant.outputs.values(), clock, self._was_suspended_since
        )
        self._commanding = [asyncio.Lock() for _ in plant.outputs]
        self._silent = False  # whether the last poll got no answer at all
        self._read_errors = 0
        self._alarm = ""

        self._beat = min(self._pace.period, self._pace.scan_period)
        self._scanned_at: float | None = None
        self._resumed_at = self._refreshed_at = -math.inf
        self._scan_done, self._stopping = asyncio.Event(), asyncio.Event()
        self.failure: BaseException | None = None  # a bug here; a driver's errors are misses
        self._tasks: set[asyncio.Task[Any]] = set()

    # What the scan calls. None of it waits.

    def advance(self, dt: float) -> None:
        """A scan begins."""
        self._notice_suspension()
        self._scanned_at = self._clock.monotonic()
        self._scan_done.set()  # by the time that anything else runs, it is

    def latest(self) -> tuple[InputState, OutputState, DeviceStatus]:
        """The last readings. They are Uncertain from a first miss, and Bad after `ride_through`."""
        verdict, problems = self._inputs.verdict(self._clock.monotonic())
        qualities = np.where(verdict < BAD, np.maximum(verdict, self._qualities), verdict)
        inputs = InputState(
            self._signals, qualities, self._repeated, {**self._statuses, **problems}
        )
        self._repeated = np.ones(len(verdict), bool)
        outputs = self.outputs()
        return inputs, outputs, self._status(verdict, problems, outputs)

    def outputs(self) -> OutputState:
        self._notice_suspension()
        return self._outputs.state(self._clock.monotonic())

    def want(self, demand: Demand) -> None:
        self._outputs.want(demand)

    # What takes time.

    async def open(self) -> None:
        """Returns with the device's first answers, or when it has had its chance to give them."""
        meeting = self._spawn(self._meet())
        self._before_scans = self._spawn(self._tide_over(meeting))
        await asyncio.wait([meeting], timeout=START_PATIENCE)

    def run(self) -> None:
        """From now on, keep the pace."""
        if len(self._signals):
            self._spawn(self._keep_reading())
        if self._outputs.keepers:
            self._spawn(self._keep_writing())

    async def read_inputs(self) -> None:
        if not len(self._signals):
            return
        began = self._clock.monotonic()
        outcome = await self._link.read_inputs()
        self._notice_suspension()
        answered = self._inputs.note(outcome, began, self._clock.monotonic())
        self._signals = np.where(answered, outcome.signals, self._signals)
        self._qualities = np.where(answered, outcome.qualities, self._qualities)
        self._repeated &= ~answered
        self._statuses = outcome.statuses
        self._read_errors += bool(outcome.problems)
        was_silent, self._silent = self._silent, bool((outcome.qualities == Quality.BAD_LINK).all())
        if self._silent and not was_silent:
            self._outputs.probe()

    async def write_outputs(self, *, refresh: bool = True) -> None:
        """A first failure is tried again at once, so that one lost packet holds nothing up."""
        if not self._outputs.keepers:
            return
        refresh &= not self._pace.on_change
        was_well = not self._outputs.freshness.missing.any()
        for _ in range(1 + was_well):
            outcome = await self._outputs.run(refresh=refresh)
            if not outcome.problems:
                return

    async def deliver(self, place: int, signal: float) -> str:
        """See a commanded output to the device. Returns why it did not take it, or ""."""
        keeper, freshness = self._outputs.keepers[place], self._outputs.freshness
        async with self._commanding[place]:
            keeper.begin_command(self._outputs.as_held(place, signal))
            for attempt in range(COMMAND_TRIES):
                if keeper.delivered or not keeper.commanded:
                    break
                if await _set_within(self._stopping, RETRY_PAUSE if attempt else 0.0):
                    break
                await asyncio.wait([self._spawn(self._outputs.run())])
            return keeper.end_command(freshness.problems.get(place, "no answer"))

    async def stop(self, demand: Demand) -> Mapping[str, str]:
        """Write what is forced, and let go. Returns the outputs that may not have it, and why."""
        self._stopping.set()
        self._scan_done.set()
        self._outputs.stopping = True
        self._outputs.want(demand)
        if self._tasks:
            _, late = await asyncio.wait(self._tasks, timeout=CALLS_END_WITHIN)
            for task in late:
                task.cancel()
            await asyncio.gather(*late, return_exceptions=True)

        forced = {place: each for place, each in enumerate(self._outputs.keepers) if each.forced}
        for keeper in forced.values():
            keeper.doubt("the last exchange")
        with suppress(TimeoutError):
            async with asyncio.timeout(float(np.clip(3 * self._pace.timeout, *STOP_PATIENCE))):
                while forced:
                    await self._outputs.run()
                    if all(each.delivered and not each.contradicted for each in forced.values()):
                        break
                    await asyncio.sleep(RETRY_PAUSE)
        problems = self._outputs.freshness.problems
        unsafe = {
            self._names[1][place]: problems.get(place)
            or ("it does not keep what is written" if keeper.delivered else "no answer")
            for place, keeper in forced.items()
            if not keeper.obeying
        }
        await self._link.close(outputs_are_safe=not unsafe)
        return unsafe

    async def _meet(self) -> None:
        for _ in range(2):
            await self.read_inputs()
            await self.write_outputs(refresh=False)
            if not (self._inputs.problems or self._outputs.freshness.problems):
                return

    async def _tide_over(self, meeting: asyncio.Task[None]) -> None:
        """Stay fresh, and keep any watchdog fed, while the first scan waits for another device."""
        await asyncio.wait([meeting])
        while not await _set_within(self._scan_done, self._beat):
            await self.read_inputs()
            await self.write_outputs()

    async def _keep_reading(self) -> None:
        await asyncio.wait([self._before_scans])
        regular = self._clock.monotonic() - self._beat / 2
        while True:
            due = self._poll_near(regular + self._pace.period)
            now, riding = self._clock.monotonic(), self._inputs.missing & ~self._inputs.expired
            retry = math.inf
            if self._silent or riding.any():
                retry = min(self._poll_near(now + self._beat / 2), now + LONGEST_RETRY)
            if await _set_within(self._stopping, min(due, retry) - now):
                return
            if due <= retry:
                regular = self._clock.monotonic()
            await self.read_inputs()

    def _poll_near(self, moment: float) -> float:
        """A poll goes so far ahead of a scan that the answer, or its lack, is known by then."""
        lead = min(self._beat / 2, 1.25 * self._pace.timeout, LONGEST_LEAD)
        origin = (self._scanned_at or 0.0) - lead
        return origin + round((moment - origin) / self._beat) * self._beat

    async def _keep_writing(self) -> None:
        await asyncio.wait([self._before_scans])
        keepers, freshness = self._outputs.keepers, self._outputs.freshness
        while True:
            after_a_scan = await _set_within(self._scan_done, self._time_to_next_write())
            if self._stopping.is_set():
                return
            self._scan_done.clear()
            now = self._clock.monotonic()
            if now - (self._scanned_at or 0.0) > 2 * self._pace.scan_period:
                continue  # with no scan in charge, a watchdog should not be fed
            if refresh := now - self._refreshed_at >= self._pace.period - self._beat / 2:
                self._refreshed_at = now
            pending = freshness.missing.any() or not all(each.delivered for each in keepers)
            if refresh or pending or not after_a_scan:
                await self.write_outputs(refresh=refresh)

    def _time_to_next_write(self) -> float:
        """Unless a scan comes first."""
        freshness, pace = self._outputs.freshness, self._pace
        if (freshness.missing & ~freshness.expired).any():
            return min(self._beat / 4, LONGEST_RETRY)
        trip_waits = any(each.forced and not each.delivered for each in self._outputs.keepers)
        if (trip_waits or freshness.missing.all()) and self._beat > LONGEST_RETRY:
            return LONGEST_RETRY
        return pace.period if pace.period < pace.scan_period else 2 * pace.scan_period

    def _spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._ended)
        return task

    def _ended(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self.failure = error

    def _notice_suspension(self) -> None:
        """Scans that did not happen mean that the gateway stood still, and not the device."""
        now, scan = self._clock.monotonic(), self._pace.scan_period
        if self._scanned_at is None:
            return
        gap = now - max(self._scanned_at, self._resumed_at)
        if gap > 2 * scan + 0.05:
            self._resumed_at = now
            self._inputs.excuse(now)
            self._outputs.freshness.excuse(now)
        if gap > scan + max(self._pace.ride_through, SHORTEST_WATCHDOG, 2 * scan):
            for keeper in self._outputs.keepers:
                keeper.doubt("the gateway stood still")

    def _was_suspended_since(self, moment: float) -> bool:
        self._notice_suspension()
        return self._resumed_at > moment

    def _status(
        self, inputs: QualityArray, problems: Mapping[int, str], outputs: OutputState
    ) -> DeviceStatus:
        qualities = np.concatenate([inputs, outputs.qualities])
        # Outputs that cannot be read bring no data, unless there is nothing else to go by.
        telling = np.array([True] * len(inputs) + [k.readable for k in self._outputs.keepers])
        alive = qualities < BAD
        causes = [*problems.values(), *outputs.problems.values()]
        state, alarm = DeviceState.CONNECTED, ""
        if not (alive[telling] if telling.any() else alive).any():
            state, alarm = DeviceState.DISCONNECTED, f"No link to {self._label}: {causes[0]}"
        elif (qualities >= MISSED).any():
            state = DeviceState.DEGRADED
            if silent := np.flatnonzero(qualities[~alive] != Quality.BAD_DEVICE).tolist():
                name = np.array([*self._names[0], *self._names[1]])[~alive][silent[0]]
                alarm = f"No answer from {self._label} for {name}: {causes[silent[0]]}"
        if bool(alarm) != bool(self._alarm):
            log.warning(alarm or f"The link to {self._label} is back")
        self._alarm = alarm
        return DeviceStatus(state, self._read_errors + self._outputs.errors, alarm)


async def _set_within(event: asyncio.Event, seconds: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(max(seconds, 0.0)):
            await event.wait()
    return event.is_set()
