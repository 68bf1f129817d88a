"""Files that are damaged or taken away, and records that a database will not take."""

import json
import os
import shutil
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from tankscada.config.loading import load_plant
from tankscada.core.locks import locked
from tankscada.core.quality import Quality
from tankscada.core.users import Role, User
from tankscada.historian.delivery import file_watch
from tankscada.historian.delivery.spool import Spool
from tankscada.historian.queries import open_history
from tests.end_to_end.processes import run, serving, until
from tests.end_to_end.test_serve import Hmi
from tests.historian.conftest import connect, fill_up, make_read_only, sql, wipe_a_page
from tests.historian.made_up import NOON, every, header, records, store_run
from tests.historian.test_outages import counted
from tests.rigs import recorded

PLANT = load_plant("single-tank")
STORAGE, HISTORIAN = "Gateway.StorageAlarm", "Gateway.HistorianAlarm"


async def alarm(rig, name):
    """Scans until it is raised, and returns its message."""

    async def raised():
        await rig.scan()
        return name in rig.alarms

    await until(raised)
    return rig.alarms[name]


async def recovered(rig):
    await rig.scan()
    return not rig.alarms


def leave_a_spool(folder, scans=300):
    left = header(100)
    with closing(Spool(folder, "elsewhere", 2**30, pytest.fail)) as spool:
        spool.add([left, *records(left, every(1, NOON, 1)[:scans], np.ones((scans, 100)))])
    return folder / "spool.db"


def cut_in_half(path):
    os.truncate(path, path.stat().st_size // 2 + 100)


@pytest.mark.parametrize(
    ("damage", "least_saved"),
    [
        (cut_in_half, 100),
        (wipe_a_page, 290),
        (
            lambda path: sql(f"sqlite:///{path}", "UPDATE records SET events = '[' WHERE id = 9"),
            299,
        ),
        (lambda path: sql(f"sqlite:///{path}", "DROP TABLE records"), 0),
        (lambda path: sql(f"sqlite:///{path}", "PRAGMA user_version = 9"), 0),
        (lambda path: path.write_text("not a database at all"), 0),
    ],
)
async def test_a_damaged_spool_is_kept_salvaged_and_reported(tmp_path, damage, least_saved):
    damage(path := leave_a_spool(tmp_path))
    async with recorded(PLANT, tmp_path) as rig:
        assert "spool.db.damaged-1" in await alarm(rig, STORAGE)
        scans = rig["Gateway.Heartbeat"]
    db = f"sqlite:///{tmp_path}/history.db"
    count = "SELECT count(value) FROM history WHERE tag = '{}'"
    assert sql(db, count.format("Gateway.Heartbeat")) == [(scans,)]
    assert sql(db, count.format("T5"))[0][0] >= least_saved
    assert sql(db, "SELECT count(*) FROM runs WHERE ended IS NULL") == [(0,)]
    assert path.with_name("spool.db.damaged-1").exists()


async def test_a_spool_that_cannot_be_had_holds_up_nothing(tmp_path):
    leave_a_spool(tmp_path)
    with ExitStack() as other_program:
        other_program.enter_context(locked(tmp_path / "spool.lock"))
        async with recorded(PLANT, tmp_path) as rig:
            assert "wait in memory" in await alarm(rig, STORAGE)
            rig.recorder.flush()
            other_program.close()
            await rig.scan()
            await rig.recorder.secure()
            await rig.scan()
            assert not rig.alarms
    db = f"sqlite:///{tmp_path}/history.db"
    assert counted(db) == rig["Gateway.Heartbeat"]
    assert sql(db, "SELECT samples, interrupted FROM runs WHERE id = 2") == [(300 * 100, 1)]


async def test_a_run_whose_end_was_lost_is_ended_by_the_next(db, tmp_path):
    store_run(db, every(1, NOON, hours=0.01), ended=False)
    async with recorded(PLANT, tmp_path, db=db):
        pass
    assert sql(db, "SELECT interrupted FROM runs ORDER BY id") == [(True,), (False,)]


@pytest.mark.parametrize("pattern", ["history.db", "history.db*", "spool.db*", "*"])
async def test_files_deleted_under_a_gateway_are_put_back(tmp_path, pattern):
    async with recorded(PLANT, tmp_path) as rig:
        await rig.scan(70)
        rig.recorder.flush()
        for path in tmp_path.glob(pattern):
            path.unlink()
        assert "put back" in await alarm(rig, STORAGE)
        await rig.scan(5)
    assert counted(f"sqlite:///{tmp_path}/history.db") == rig["Gateway.Heartbeat"]


async def test_a_file_moved_over_the_database_is_used_and_the_old_history_kept(tmp_path):
    store_run(f"sqlite:///{tmp_path}/other.db", every(1, NOON, hours=0.01), kind="imported")
    async with recorded(PLANT, tmp_path) as rig:
        await rig.scan(9)
        rig.recorder.flush()
        shutil.move(tmp_path / "other.db", tmp_path / "history.db")
        assert "history.db.replaced-1" in await alarm(rig, STORAGE)
        await rig.scan()
    assert counted(f"sqlite:///{tmp_path}/history.db.replaced-1") >= 10
    with open_history(tmp_path) as history:
        assert [run.kind for run in history.runs()] == ["imported", "live"]
        assert history.samples("Gateway.Heartbeat").values[-1] == rig["Gateway.Heartbeat"]


async def test_a_reader_left_open_raises_an_alarm_and_the_log_stops_growing(tmp_path, monkeypatch):
    monkeypatch.setattr(file_watch, "LONGEST_LOG", 100_000)
    monkeypatch.setattr(file_watch, "HELD_AFTER", 0.0)
    db, log = f"sqlite:///{tmp_path}/history.db", tmp_path / "history.db-wal"
    async with recorded(PLANT, tmp_path) as rig:
        with closing(connect(db)) as tool:
            tool.executescript("BEGIN; SELECT count(*) FROM history")
            assert "read transaction" in await alarm(rig, HISTORIAN)
            size = log.stat().st_size
            await rig.scan(100)
            await rig.recorder.secure()
            rig.recorder._sender.forward()
            assert (log.stat().st_size, rig.recorder.backlog > 0) == (size, True)
        await until(lambda: recovered(rig))
    assert counted(db) == rig["Gateway.Heartbeat"]


@pytest.mark.parametrize("encoding", [None, "UTF8", "WIN1252", "SQL_ASCII", "EUC_JP"])
async def test_any_text_is_stored_and_comes_back(encoding, tmp_path, request):
    db = encoding and request.getfixturevalue("postgres").new_database(f"ENCODING {encoding}")
    text = "a → b\0 ถัง é \ud83d \\u{2192} \\u{0} C:\\u"
    plant = PLANT.changed({"gateway.name": "ห้อง", "inputs.LT1.description": "ระดับ → Δ"})
    async with recorded(plant, tmp_path, db=db) as rig:
        user = User(text, Role.ENGINEER)
        assert (await rig.command("LIC1.SP", 40, user=user)).accepted
        await rig.scan(3)
        rig.recorder.flush()
        (command,) = rig.history.events(kinds=["command"])
        assert (command.user, "→" in command.message) == (text, True)
        assert rig.history.tags(1)["LT1.PV"].description == "ระดับ → Δ"
        assert len(rig.history.samples("LT1.PV")) == 4
        assert not rig.alarms


async def test_a_record_that_is_refused_is_set_aside_and_the_rest_is_stored(db, tmp_path):
    async with recorded(PLANT, tmp_path, db=db) as rig:
        real = rig.recorder.record

        def spoilt(frame):
            events = [replace(e, severity=None) if e.new == "41" else e for e in frame.events]
            elapsed = np.nan if frame.sequence == 4 else frame.elapsed
            real(replace(frame, events=events, elapsed=elapsed))

        rig.recorder.record = spoilt
        for value in (40, 41, 42):
            await rig.command("LIC1.SP", value)
            await rig.scan()
        await rig.scan()
        await rig.scan(2)
        assert "refused.jsonl" in await alarm(rig, STORAGE)
        rig.recorder.flush()
        qualities = rig.history.samples("Gateway.Heartbeat").qualities.tolist()
    assert qualities[:7] == [0, 0, 0, 0, Quality.BAD_LOST, 0, 0]
    assert sql(db, "SELECT new FROM events WHERE kind = 'command' ORDER BY 1") == [("40",), ("42",)]
    event, scan = map(json.loads, (tmp_path / "refused.jsonl").read_text().splitlines())
    assert (event["events"][0]["new"], len(scan["values"])) == ("41", len(rig.live.tags))


async def test_a_damaged_database_raises_an_alarm_and_restore_takes_in_the_spool(tmp_path, cli):
    cli("simulate", "--duration", "5s", "--data-dir", ".")
    cli("backup", "copy.db", "--data-dir", ".")
    (tmp_path / "history.db").write_text("not a database at all")
    async with recorded(PLANT, tmp_path) as rig:
        assert "not a database" in await alarm(rig, HISTORIAN)
    cli("restore", "copy.db", "--data-dir", ".")
    with open_history(tmp_path) as history:
        assert len(history.samples("LT1.PV")) == rig["Gateway.Heartbeat"]


async def test_a_damaged_database_that_is_moved_away_makes_way_for_a_new_one(tmp_path):
    store_run(f"sqlite:///{tmp_path}/history.db", every(1, NOON, hours=1))
    wipe_a_page(tmp_path / "history.db", 60)
    async with recorded(PLANT, tmp_path) as rig:
        (tmp_path / "history.db").rename(tmp_path / "away.db")
        assert "history.db.damaged-1" in await alarm(rig, STORAGE)
    assert sql(f"sqlite:///{tmp_path}/history.db", "PRAGMA integrity_check") == [("ok",)]


async def test_what_a_stop_on_a_full_disk_loses_is_said(small_disk, caplog):
    fill_up(small_disk)
    async with recorded(PLANT, small_disk) as rig:
        await alarm(rig, STORAGE)
    assert caplog.messages[-1].startswith(f"{rig['Gateway.Heartbeat']} scans and ")


@pytest.mark.parametrize("used_before", [True, False])
async def test_control_starts_on_a_disk_that_has_turned_read_only(
    small_disk, tmp_path, used_before
):
    arguments = ("single-tank", "--data-dir", small_disk)
    if used_before:
        async with recorded(PLANT, small_disk):
            (small_disk / "gateway.lock").touch()
    make_read_only(small_disk)
    with serving(tmp_path, *arguments) as gateway:
        async with Hmi(gateway.opc_url, timeout=30) as hmi:
            await hmi.put("LIC1.SP", 33)
            await until(lambda: hmi.get(f"{STORAGE}.Active"))
        if used_before:
            assert "another gateway" in run(tmp_path, "serve", *arguments).stderr
