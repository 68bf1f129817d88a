"""A week of plant time on a virtual clock, while clients come, stall and die."""

import asyncio
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.harness import HERE, scratch, started
from benchmarks.results import Result, require
from tankscada.access.policy import Access
from tankscada.config.loading import load_plant
from tankscada.historian.queries import open_history
from tankscada.opcua.server import OpcUaServer
from tests.rigs import recorded

PERIOD, DAYS = 2, 7
SCANS_AN_HOUR = 3600 // PERIOD


def visit(url: str, folder: Path, over: asyncio.Event) -> int:
    """Each group of clients listens, freezes, and is then killed."""
    groups = 0
    while not over.is_set():
        with started("node", HERE / "clients.js", url, 3, 1, folder=folder) as (client, _):
            for then in (psutil.Process(client.pid).suspend, client.kill):
                with suppress(psutil.TimeoutExpired):
                    psutil.Process(client.pid).wait(3)
                then()
        groups += 1
    return groups


async def soak(folder: Path) -> list[Result]:
    plant, over, memory = (
        load_plant("single-tank", {"gateway.scan_period": PERIOD}),
        asyncio.Event(),
        [],
    )
    async with recorded(plant, folder) as rig:
        server = OpcUaServer(
            rig.live, Access(folder, plant, "127.0.0.1"), rig.history, folder, "127.0.0.1", 0
        )
        await server.start()
        visitors = asyncio.create_task(asyncio.to_thread(visit, server.url, folder, over))
        await rig.command("Sim.Feed.Random", 30)
        try:
            for hour in range(24 * DAYS):
                await rig.command("LIC1.SP", 72 if hour % 3 else 40)  # in and out of alarm
                for _ in range(SCANS_AN_HOUR // 10):
                    await rig.scan(10)
                    await asyncio.sleep(0)
                await asyncio.to_thread(rig.recorder.flush)
                memory.append(psutil.Process().memory_info().rss / 2**20)
        finally:
            over.set()
            groups = await visitors
        await server.stop()
    with open_history(folder) as history, history.database.reading() as connection:
        stored = connection.exec_driver_sql("SELECT count(*) FROM samples").scalar()
    scanned = (1 + 24 * DAYS * SCANS_AN_HOUR) * len(rig.live.tags)
    require(stored == scanned, f"{stored} samples were stored of {scanned}")
    warm, last = max(memory[24:48]), max(memory[48:])
    detail = f"{warm:.0f} MiB on day 2; all {stored:,} samples stored; {3 * groups} clients"
    return [
        Result(
            "A week's soak",
            f"memory {100 * (last / warm - 1):+.1f} %",
            "within 5 %",
            last <= 1.05 * warm,
            detail,
        )
    ]


def run() -> list[Result]:
    with scratch() as folder:
        return asyncio.run(soak(folder))
