"""The real APScheduler, on an event loop whose time is virtual."""

import asyncio
import selectors
from datetime import datetime, timedelta

import pytest

from tankscada.core.clock import VirtualClock
from tankscada.runtime.schedule import Schedule


@pytest.fixture
def clock(monkeypatch):
    clock = VirtualClock()

    class Wall(datetime):
        @classmethod
        def now(cls, tz=None):
            return clock.now()

    for module in ("apscheduler.schedulers.base", "apscheduler.executors.base"):
        monkeypatch.setattr(f"{module}.datetime", Wall)
    monkeypatch.setattr("tankscada.runtime.schedule.datetime", Wall)
    return clock


def run(clock, scan, seconds):
    class Skipping(selectors.DefaultSelector):
        def select(self, timeout=None):
            clock.advance(timeout or 0)
            return super().select(0)

    loop = asyncio.SelectorEventLoop(Skipping())
    loop.time = clock.monotonic

    async def main():
        schedule = Schedule(scan, 1.0, clock)
        await schedule.start()
        await asyncio.sleep(seconds)
        await schedule.stop()
        return schedule

    try:
        return loop.run_until_complete(main())
    finally:
        loop.close()


@pytest.mark.parametrize("jump", [0, -3600, -2, -0.4, 0.4, 2, 86400])
@pytest.mark.parametrize("after", [0, 0.5])
def test_setting_the_wall_clock_neither_stalls_nor_repeats_a_scan(clock, jump, after):
    scans = []

    def set_the_clock():
        clock.start += timedelta(seconds=jump)

    async def scan(missed):
        scans.append((clock.monotonic(), missed))
        if len(scans) == 4:
            asyncio.get_running_loop().call_later(after, set_the_clock)

    run(clock, scan, 10.5)
    assert [time for time, _ in scans] == pytest.approx(range(11), abs=0.02)
    assert not any(missed for _, missed in scans)


def test_a_long_scan_is_counted_and_the_grid_is_kept(clock):
    scans = []

    async def scan(missed):
        scans.append((round(clock.monotonic(), 1), missed))
        if len(scans) == 3:
            await asyncio.sleep(2.5)

    run(clock, scan, 6.5)
    assert scans == [(0, 0), (1, 0), (2, 0), (5, 2), (6, 0)]


def test_stopping_lets_the_present_scan_finish(clock):
    finished = []

    async def scan(missed):
        await asyncio.sleep(0.8)
        finished.append(clock.monotonic())

    run(clock, scan, 1.2)
    assert finished == pytest.approx([0.8, 2.6], abs=0.01)


def test_a_scan_that_raises_is_reported(clock):
    async def scan(missed):
        if clock.monotonic() > 1.5:
            raise RuntimeError("bug")

    assert str(run(clock, scan, 5).failure.exception()) == "bug"
