"""A server with locks, a failing link, and other gateways."""

import asyncio
import shutil
from contextlib import closing, suppress

import httpx
import pytest

from tankscada.config.loading import load_plant
from tankscada.historian.databases import connector
from tankscada.historian.databases import postgres as connections
from tests.end_to_end.processes import serving, until
from tests.end_to_end.test_serve import Hmi
from tests.historian.conftest import connect, sql
from tests.historian.postgres import Link
from tests.historian.test_mishaps import HISTORIAN, alarm, recovered
from tests.historian.test_outages import counted
from tests.rigs import recorded

PLANT = load_plant("single-tank")


@pytest.fixture
def db(postgres):
    return postgres.new_database()


@pytest.fixture
def link(postgres, db, monkeypatch):
    monkeypatch.setattr(connections, "LONGEST_SILENCE", 1.5)
    monkeypatch.setattr(connections, "LONGEST_IDLE", 600)
    monkeypatch.setattr(connector, "BUSY_TIMEOUT", 0.5)
    with closing(Link(postgres, db)) as link:
        yield link


async def stored_again(rig, db):
    await rig.scan()
    scans = rig["Gateway.Heartbeat"]

    async def caught_up():
        return counted(db) == scans

    await until(caught_up)


@pytest.mark.parametrize("table", ["alembic_version", "runs"])
async def test_a_locked_table_delays_neither_start_nor_stop(db, tmp_path, cli, table):
    cli("runs", "--db", db)
    with closing(connect(db)) as other:
        other.execute(f"BEGIN; LOCK TABLE {table}")
        with serving(tmp_path, "single-tank", "--db", db) as gateway:
            async with Hmi(gateway.opc_url, timeout=30) as hmi, httpx.AsyncClient() as browser:
                await hmi.put("LIC1.SP", 33)
                await until(lambda: hmi.get(f"{HISTORIAN}.Active"))
                with suppress(httpx.TimeoutException):  # it leaves a query waiting
                    await browser.get(f"{gateway.web_url}/api/runs", timeout=0.2)
            gateway.process.terminate()
            assert await asyncio.to_thread(gateway.process.wait, 30) == 0
    assert '"33"' in cli("events", "--db", db, "--json").out


async def test_a_silent_connection_is_replaced(db, link, tmp_path):
    async with recorded(PLANT, tmp_path, db=link.url) as rig:
        await stored_again(rig, db)
        link.cut_all()
        await stored_again(rig, db)
        assert len(rig.history.samples("LT1.PV")) == 3


@pytest.mark.parametrize("words", [b"PGCOPY", b"COMMIT"])
async def test_an_orphaned_transaction_is_ended(db, link, tmp_path, words):
    async with recorded(PLANT, tmp_path, db=link.url) as rig:
        await stored_again(rig, db)
        link.cut_at(words)
        assert "does not answer" in await alarm(rig, HISTORIAN)
        assert link.was_cut.is_set()
        await stored_again(rig, db)


async def test_two_schemas_are_two_historians(db, tmp_path):
    for schema in ("north", "south"):
        sql(db, f"CREATE SCHEMA {schema}")
        url = f"{db}&options=-csearch_path%3D{schema}"
        async with recorded(PLANT, tmp_path / schema, db=url) as rig:
            await rig.scan(4)
        assert counted(url) == 5


async def own_setpoints(folder, db, setpoint, name="gateway"):
    plant = PLANT.changed({"loops.LIC1.setpoint": setpoint, "gateway.name": name})
    async with recorded(plant, folder, db=db) as rig:
        rig.recorder.flush()
        return sorted(set(rig.history.samples("LIC1.SP").values))


async def test_rigs_with_the_default_name_keep_their_own_trends(db, tmp_path):
    assert await own_setpoints(tmp_path / "a", db, 41) == [41]
    assert await own_setpoints(tmp_path / "b", db, 42) == [42]
    (tmp_path / "b").rename(tmp_path / "moved")
    assert await own_setpoints(tmp_path / "moved", db, 43) == [42, 43]
    assert await own_setpoints(tmp_path / "a", db, 44) == [41, 44]
    names = [name for (name,) in sql(db, "SELECT gateway FROM runs ORDER BY id")]
    assert names == ["gateway", "gateway-2", "gateway-2", "gateway"]


async def test_a_chosen_name_passes_to_a_new_folder_unless_it_is_in_use(db, tmp_path):
    await own_setpoints(tmp_path / "old", db, 41, "north")
    assert await own_setpoints(tmp_path / "new", db, 42, "north") == [41, 42]
    shutil.copytree(tmp_path / "new", tmp_path / "clone")
    async with recorded(PLANT.changed({"gateway.name": "north"}), tmp_path / "new", db=db) as rig:
        rig.recorder.flush()
        assert await own_setpoints(tmp_path / "clone", db, 43, "north") == [43]
        assert await own_setpoints(tmp_path / "third", db, 44, "north") == [44]


async def test_a_query_on_a_copy_of_the_folder_does_not_end_the_run(db, tmp_path, cli):
    async with recorded(PLANT, tmp_path / "rig", db=db) as rig:
        await stored_again(rig, db)
        shutil.copytree(tmp_path / "rig", tmp_path / "copy")
        cli("runs", "--db", db, "--data-dir", "copy")
        await stored_again(rig, db)
        assert "being recorded" in cli("run", "delete", 1, "--yes", "--db", db).err
        assert cli("run", "delete", 1, "--yes", "--force", "--db", db).status == 0
        assert "Gap in the history" in await alarm(rig, "Gateway.StorageAlarm")


async def test_a_server_that_was_read_only_for_a_while(postgres, db, tmp_path):
    name, admin = sql(db, "SELECT current_database()")[0][0], postgres.url("postgres")
    sql(admin, f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    async with recorded(PLANT, tmp_path, db=db) as rig:
        assert "read-only" in await alarm(rig, HISTORIAN)
        sql(admin, f"ALTER DATABASE {name} RESET default_transaction_read_only")
        await until(lambda: recovered(rig))
        await stored_again(rig, db)
