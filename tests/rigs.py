"""Plants on a virtual clock, for tests."""

import os
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from tankscada.config.loading import load_plant
from tankscada.core.clock import VirtualClock
from tankscada.core.commands import Command
from tankscada.drivers import build_driver
from tankscada.engine.scan import Engine
from tankscada.historian.writer import Historian
from tankscada.runtime.link import Link
from tankscada.runtime.live import LivePlant
from tankscada.runtime.saved_state import SavedState
from tankscada.runtime.scanner import Scanner
from tankscada.runtime.simulation import Simulation

RIG_DATA = Path(__file__).parent / "data" / "four-tank"


def missing(reason):
    """Skip a test for want of an outside tool. In CI, where all are installed, fail it."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def simulated(source="four-tank", changes=None, *, ideal=True):
    return Simulation(load_plant(source, {"simulator.ideal": ideal, **(changes or {})}))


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


class SteppedPlant:
    """A live plant that scans only when the test says so."""

    def __init__(self, plant, folder, recorder, driver):
        self.clock = VirtualClock()
        self.driver = driver or build_driver(plant)
        self.link = Link(self.driver, plant)
        self.engine = Engine(plant, self.driver, self.clock)
        self.recorder = recorder or ListRecorder()
        self.saved_state = SavedState(folder / "state.json", self.engine)
        self.restored = self.saved_state.restore()
        self.scanner = Scanner(self.engine, self.link, self.recorder, self.saved_state)
        self.live = LivePlant(self.scanner)

    def __getitem__(self, tag):
        return self.live.frame[tag]

    async def scan(self, count=1):
        for _ in range(count):
            self.clock.advance(self.live.period)
            await self.scanner.scan()

    async def command(self, tag, value, **details):
        (answer,) = await self.live.submit([Command(tag, value, **details)])
        return answer


@asynccontextmanager
async def recorded(plant, folder, *, db=None, driver=None):
    """A stepped plant with a real historian."""
    historian = Historian(folder, db, plant)
    historian.start()
    try:
        async with stepped(plant, folder, recorder=historian, driver=driver) as rig:
            rig.history = historian.history
            yield rig
    finally:
        historian.close()


@asynccontextmanager
async def stepped(plant, folder, *, recorder=None, driver=None):
    rig = SteppedPlant(plant, folder, recorder, driver)
    await rig.scanner.open()
    await rig.scanner.scan()
    try:
        yield rig
    finally:
        await rig.scanner.stop()
        rig.saved_state.close()
        rig.engine.close()
