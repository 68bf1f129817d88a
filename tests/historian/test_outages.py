import asyncio
import sqlite3
import sys
from contextlib import AsyncExitStack, closing

import pytest

from tankscada.config.loading import load_plant
from tankscada.core.quality import Quality
from tankscada.historian.databases import connector
from tankscada.historian.databases.errors import DatabaseError
from tankscada.historian.delivery import forwarding, spool
from tankscada.historian.queries import open_history
from tests.end_to_end.processes import serving, until
from tests.end_to_end.test_serve import Hmi
from tests.historian.conftest import sql
from tests.rigs import recorded

PLANT = load_plant("single-tank")
BEATS = "SELECT value FROM history WHERE tag = 'Gateway.Heartbeat' AND run = 1 ORDER BY time"


def counted(db):
    beats = [int(beat) for (beat,) in sql(db, BEATS)]
    assert beats == list(range(1, len(beats) + 1))
    return len(beats)


@pytest.fixture
def locked(tmp_path, monkeypatch):
    """Another connection that holds SQLite's write lock until it is closed."""
    monkeypatch.setattr(connector, "BUSY_TIMEOUT", 0.05)

    def lock():
        other = sqlite3.connect(tmp_path / "history.db")
        other.execute("BEGIN IMMEDIATE")
        return closing(other)

    return lock


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
async def test_postgres_and_then_the_gateway_are_killed(postgres, tmp_path):
    db = postgres.new_database()
    with serving(tmp_path, "single-tank", "--db", db, "--speed", "20") as gateway:
        async with Hmi(gateway.opc_url, timeout=30) as hmi:
            await hmi.wait_scans(20)
            await asyncio.to_thread(postgres.kill)
            await until(lambda: hmi.get("Gateway.HistorianAlarm.Active"))
            await hmi.wait_scans(20)
            assert await hmi.get("Gateway.HistorianBacklog") > 0
            seen = await hmi.get("Gateway.Heartbeat")
            await hmi.put("LIC1.SP", 33)
            gateway.process.kill()
    with serving(tmp_path, "single-tank", "--db", db) as gateway:  # with no database yet
        postgres.start()

        async def delivered():
            return sql(db, "SELECT count(*) FROM runs") == [(2,)]

        await until(delivered)
    assert counted(db) >= seen
    assert sql(db, "SELECT interrupted FROM runs ORDER BY id") == [(True,), (False,)]
    assert sql(db, "SELECT new FROM events WHERE source = 'LIC1.SP'") == [("33",)]


async def test_sqlite_is_locked_for_a_minute(tmp_path, locked):
    async with recorded(PLANT, tmp_path) as rig:
        with locked():
            await rig.scan(60)
            assert (await rig.command("LIC1.SP", 40)).accepted
            with pytest.raises(DatabaseError, match="locked"):
                rig.recorder.flush()
            assert rig.recorder.backlog >= 60 * len(rig.live.tags)
        await rig.scan(5)
    assert counted(f"sqlite:///{tmp_path}/history.db") == 66


async def test_what_was_stored_but_not_yet_struck_from_the_spool_is_not_stored_twice(
    db, tmp_path, monkeypatch
):
    real, offers = forwarding.store, []

    def twice(*batch):
        offers.extend([real(*batch), real(*batch)])
        return offers[-1]

    monkeypatch.setattr(forwarding, "store", twice)
    async with recorded(PLANT, tmp_path, db=db) as rig:
        await rig.command("LIC1.SP", 40)
        await rig.scan(9)
    assert offers
    assert counted(db) == 10
    assert sql(db, "SELECT count(*) FROM events WHERE kind = 'command'") == [(1,)]


async def test_a_full_spool_raises_an_alarm_and_leaves_a_marked_gap(tmp_path, locked):
    async with recorded(PLANT.changed({"historian.spool_megabytes": 0.02}), tmp_path) as rig:
        with locked():
            await rig.scan(50)
            assert (await rig.command("LIC1.SP", 40)).accepted
            await rig.scan()
            assert rig.live.alarms["Gateway.StorageAlarm"].active
            await rig.recorder.secure()
        rig.recorder.flush()
        await rig.scan(3)
    with open_history(tmp_path) as history:
        beats = history.samples("Gateway.Heartbeat")
        (gap,) = (event for event in history.events() if event.source == "Historian")
        assert beats.qualities.tolist()[-4:] == [Quality.BAD_LOST, 0, 0, 0]
        assert f"{55 - (len(beats) - 1)} scans" in gap.message
        assert history.events(kinds=["command"])


async def test_a_full_disk_raises_an_alarm_and_a_database_elsewhere_still_gets_all(
    postgres, tmp_path, monkeypatch
):
    def full(self):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(spool.Spool, "_save", full)
    async with recorded(PLANT, tmp_path, db=(db := postgres.new_database())) as rig:
        assert (await rig.command("LIC1.SP", 40)).accepted
        await rig.scan(9)
        assert "disk is full" in rig.live.alarms["Gateway.StorageAlarm"].message
    assert counted(db) == 10


async def test_two_gateways_share_postgres_and_each_serves_its_own_history(postgres, tmp_path):
    db = postgres.new_database()
    async with AsyncExitStack() as stack:
        hmis = {}
        for name, setpoint in (("north", 41), ("south", 42)):
            own = ("--set", f"gateway.name={name}", "--set", f"loops.LIC1.setpoint={setpoint}")
            gateway = stack.enter_context(
                serving(tmp_path, "single-tank", "--db", db, "--data-dir", name, *own)
            )
            hmis[setpoint] = await stack.enter_async_context(Hmi(gateway.opc_url, timeout=30))

        async def both_stored():
            return len(sql(db, "SELECT DISTINCT gateway FROM history")) == 2

        await until(both_stored)
        for setpoint, hmi in hmis.items():
            read = await hmi.tag("LIC1.SP").read_raw_history(numvalues=100, return_bounds=False)
            assert {sample.Value.Value for sample in read} == {setpoint}
