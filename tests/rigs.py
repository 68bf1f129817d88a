"""Plants on a virtual clock, for tests."""

import asyncio
import os
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from scipy.signal import tf2ss

from tankscada.access.certificates import ClientCredentials
from tankscada.config.loading import load_plant
from tankscada.core.clock import SystemClock, VirtualClock
from tankscada.core.commands import Command
from tankscada.drivers import DRIVERS
from tankscada.drivers.devices import build_devices
from tankscada.drivers.points import Site
from tankscada.historian.writer import Historian
from tankscada.runtime.live import LivePlant
from tankscada.runtime.poller import Poller
from tankscada.runtime.rig import Rig
from tankscada.runtime.saved_state import SavedState
from tankscada.runtime.scanner import Scanner
from tankscada.runtime.schedule import Beat
from tankscada.runtime.simulation import Simulation

RIG_DATA = Path(__file__).parent / "data" / "four-tank"
PLANTS = Path(__file__).parent / "data" / "plants"


def missing(reason):
    """Skip a test for want of an outside tool. In CI, where all are installed, fail it."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def simulated(source="four-tank", changes=None, *, ideal=True):
    return Simulation(load_plant(source, {"simulator.ideal": ideal, **(changes or {})}))


def with_transfer(above, below, changes=None):
    """One loop, C, from U to Y, on this ratio of polynomials in s."""
    matrices = dict(zip("abc", (each.tolist() for each in tf2ss(above, below)), strict=False))
    plant = load_plant(PLANTS / "integrating.toml", {"process": matrices, "gateway.scan_period": 1})
    return plant.changed({"simulator.ideal": True, **(changes or {})})


class ListRecorder:
    backlog = 0
    database_problem = disk_problem = ""

    def __init__(self):
        self.frames = []

    @property
    def events(self):
        return [event for frame in self.frames for event in frame.events]

    def record(self, frame):
        self.frames.append(frame)

    async def secure(self):
        pass


class LiveRig:
    """A gateway less its servers."""

    def __init__(self, plant, folder, clock, recorder=None, driver=None):
        self.clock = clock
        if driver:
            DRIVERS.register(plant.driver_type, lambda _: driver)
        self.driver = driver
        site = Site(ClientCredentials(folder, plant.gateway.name))
        self.rig = Rig(plant, build_devices(plant, site), clock)
        self.engine = self.rig.build_engine()
        self.recorder = recorder or ListRecorder()
        self.saved_state = SavedState(folder / "state.json", self.engine)
        self.restored = self.saved_state.restore()
        self.scanner = Scanner(self.engine, self.rig, self.recorder, self.saved_state)
        self.live = LivePlant(self.scanner)
        self.stop_problem = None

    def __getitem__(self, tag):
        return self.live.frame[tag]

    def quality(self, tag):
        return self.live.frame.quality(tag)

    @property
    def alarms(self):
        """The messages of those that are active."""
        return {name: alarm.message for name, alarm in self.live.alarms.items() if alarm.active}

    async def command(self, tag, value, **details):
        (answer,) = await self.live.submit([Command(tag, value, **details)])
        return answer

    async def stop(self):
        """Returns what `serve` would exit with as an error, or ""."""
        if self.stop_problem is None:
            self.stop_problem = await self.scanner.stop()
            self.saved_state.close()
            self.engine.close()
        return self.stop_problem


class SteppedPlant(LiveRig):
    """Polls, scans and writes only when the test says so."""

    @property
    def pollers(self):
        return [source for _, source in self.rig.sources if isinstance(source, Poller)]

    async def scan(self, count=1):
        for _ in range(count):
            self.clock.advance(self.live.period)
            for poller in self.pollers:
                await poller.read_inputs()
            await self.scanner.scan()
            for poller in self.pollers:
                await poller.write_outputs()


class RunningPlant(LiveRig):
    """Scans and polls at their own pace, on the event loop's time."""

    async def start(self):
        await self.scanner.open()
        await self.scanner.scan()
        self.rig.run()
        self._scanning = asyncio.create_task(self._keep_scanning())

    async def _keep_scanning(self):
        beat, done = Beat(self.live.period, self.clock), 0
        while True:
            await asyncio.sleep(beat.time_to(done + 1))
            before, done = done, beat.count()
            await self.scanner.scan(done - before - 1)

    async def run(self, seconds):
        """Returns the frames of the scans in that time."""
        first = len(self.recorder.frames)
        await asyncio.wait([self._scanning], timeout=seconds)
        if self._scanning.done():
            self._scanning.result()
        return [frame for frame in self.recorder.frames[first:] if frame.is_scan]

    async def command(self, tag, value, **details):
        # Not through `live`, which would wait for a real disk.
        (answer,) = await self.scanner.execute([Command(tag, value, **details)])
        return answer

    async def stop(self):
        self._scanning.cancel()
        return await super().stop()


@asynccontextmanager
async def recorded(plant, folder, *, db=None, driver=None):
    """A stepped plant with a real historian."""
    historian = Historian(folder, db, plant)
    historian.start()
    await historian.settle()
    try:
        async with stepped(plant, folder, recorder=historian, driver=driver) as rig:
            rig.history = historian.history
            yield rig
    finally:
        historian.close()


@asynccontextmanager
async def stepped(plant, folder, *, recorder=None, driver=None):
    rig = SteppedPlant(plant, folder, VirtualClock(), recorder, driver)
    await rig.scanner.open()
    await rig.scanner.scan()
    try:
        yield rig
    finally:
        await rig.stop()


@asynccontextmanager
async def running(plant, folder, *, recorder=None):
    clock = getattr(asyncio.get_running_loop(), "clock", SystemClock())
    rig = RunningPlant(plant, folder, clock, recorder)
    await rig.start()
    try:
        yield rig
    finally:
        await rig.stop()
