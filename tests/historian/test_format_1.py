"""What the release of format 1 wrote, opened by this one."""

import asyncio
import shutil
import sqlite3
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from tankscada.config.loading import load_plant
from tankscada.historian import format1
from tankscada.historian.databases import sqlite_file
from tankscada.historian.databases.errors import DatabaseError
from tankscada.historian.delivery import sender
from tankscada.historian.queries import open_history
from tests.end_to_end.processes import serving, until
from tests.end_to_end.test_serve import Hmi
from tests.historian.conftest import connect, documented_rows, fill_up, size_of, sql
from tests.rigs import RIG_DATA, recorded

BEATS = "SELECT value FROM history WHERE tag = 'Gateway.Heartbeat' AND run = {} ORDER BY time"
QUERIES = """
import contextlib, pathlib, sys
from tankscada.cli import main
for line in [
    "runs --json",
    *(f"export {run} --out {run}.csv" for run in (1, 2, 3, 4)),
    # Where the clock went back, format 1 added up samples in whichever order PostgreSQL chose.
    "history * --run 1 --csv --bucket 7s --to 2026-01-01T12:25",
    "history * --run 1 --csv --bucket 2min --to 2026-01-01T12:50",
    "history * --run 1 --csv --bucket 15min --to 2026-01-01T12:45",
    "history T3 T5 --gateway untidy --csv --from 2026-01-01T12:20 --to 2026-01-01T12:40",
    "history LT1 LIC1.* --gateway gateway --json",
    "events --run 2 --json",
    "events --gateway gateway --csv",
]:
    with contextlib.suppress(SystemExit):
        main([*line.split(), *sys.argv[1:]])
for run in (1, 2, 3, 4):
    print(pathlib.Path(f"{run}.csv").read_text())
"""


@pytest.fixture
def old(old_python, tmp_path):
    def run(*arguments):
        command = [*old_python, *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    run.untidy = lambda db: run(Path(__file__).with_name("format_1_run.py"), db)
    run.tankscada = lambda *arguments: run("-m", "tankscada", *arguments)
    run.command = (*old_python, "-m", "tankscada")
    return run


def beats(db, run):
    found = [int(beat) for (beat,) in sql(db, BEATS.format(run))]
    assert found == list(range(1, len(found) + 1))
    return len(found)


def revision(db):
    return sql(db, "SELECT version_num FROM alembic_version")[0][0]


async def test_exports_queries_and_rows_are_identical_afterwards(db, old, tmp_path, capsys):
    old.untidy(db)
    old.tankscada("simulate", "--db", db, "--sp", "LIC1=30", "--duration", "3min")
    old.tankscada("import", RIG_DATA / "step-valve1.csv", "--db", db)
    with serving(tmp_path, "single-tank", "--db", db, "--speed", "20", command=old.command) as rig:
        async with Hmi(rig.opc_url, timeout=30) as hmi:
            await hmi.wait_scans(10)
            await hmi.put("LIC1.SP", 33)
            rig.process.kill()
    answers = old("-c", QUERIES, "--db", db)
    rows, size = documented_rows(db), size_of(db)
    assert (revision(db), len(rows["runs"])) == ("0001", 1 + 4)

    for ask in ("as it upgrades", "and afterwards"):
        capsys.readouterr()
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(tmp_path)
            patch.setattr("sys.argv", ["", "--db", db])
            exec(QUERIES, {})
        assert capsys.readouterr().out.splitlines() == answers.splitlines(), ask
    assert (revision(db), documented_rows(db)) == ("0002", rows)
    assert size_of(db) < size / 3


async def test_a_killed_gateways_spool_is_taken_over_after_the_folder_has_moved(old, tmp_path, cli):
    with serving(tmp_path, "single-tank", "--speed", "20", command=old.command) as rig:
        async with Hmi(rig.opc_url, timeout=30) as hmi:
            await hmi.wait_scans(10)
            with closing(connect(f"sqlite:///{tmp_path}/tankscada-data/history.db")) as other:
                other.execute("BEGIN IMMEDIATE")
                await hmi.wait_scans(10)
                seen = await hmi.get("Gateway.Heartbeat")
                await hmi.put("LIC1.SP", 33)
                rig.process.kill()
                rig.process.wait()
                shutil.copytree(tmp_path / "tankscada-data", tmp_path / "moved")
    assert "interrupted" in cli("runs", "--data-dir", "moved").out
    assert beats(db := "sqlite:///moved/history.db", 1) >= seen
    assert sql(db, "SELECT new FROM events WHERE source = 'LIC1.SP'") == [("33",)]


def test_it_can_be_killed_at_every_step_and_shows_progress(db, old, monkeypatch, caplog):
    old.untidy(db)
    rows, real, steps = documented_rows(db), format1.convert_some, []

    def dies_in_every_second_step(connection):
        steps.append(real(connection))
        if len(steps) % 2:
            raise KeyboardInterrupt
        return steps[-1]

    monkeypatch.setattr(format1, "SAMPLES_A_STEP", 2000)
    monkeypatch.setattr(format1, "convert_some", dies_in_every_second_step)
    while revision(db) != "0002":
        try:
            with open_history(db=db) as history:
                history.runs()
        except KeyboardInterrupt:
            assert sql(db, "SELECT count(*) FROM history") == [(len(rows["history"]) - 1,)]
    assert len(steps) > 40
    assert documented_rows(db) == rows
    shown = [int(line.split()[-2]) for line in caplog.messages]
    assert (shown[0], shown, shown[-1]) == (0, sorted(shown), 99)


def test_two_programs_upgrade_at_once(db, old, monkeypatch):
    old.untidy(db)
    rows = documented_rows(db)
    monkeypatch.setattr(format1, "SAMPLES_A_STEP", 2000)

    def count_runs(_):
        with open_history(db=db) as history:
            return len(history.runs())

    with ThreadPoolExecutor() as programs:
        assert list(programs.map(count_runs, range(2))) == [1, 1]
    assert documented_rows(db) == rows


def test_without_room_it_does_not_begin(old, small_disk, cli):
    old.untidy(db := f"sqlite:///{small_disk}/history.db")
    fill_up(small_disk, leaving=2**20)
    outcome = cli("runs", "--db", db)
    assert (outcome.status, revision(db)) == (1, "0001")
    assert "of free disk space, and there are 1.0 MB" in outcome.err
    (small_disk / "filler").unlink()
    assert "untidy" in cli("runs", "--db", db).out


async def test_control_goes_on_while_a_gateway_upgrades(db, old, tmp_path, monkeypatch):
    old.untidy(db)
    real, may_go_on = format1.convert_some, threading.Event()
    monkeypatch.setattr(format1, "convert_some", lambda c: may_go_on.wait(60) and real(c))
    monkeypatch.setattr(sender, "SLOW_AFTER", 1.0)
    async with recorded(load_plant("single-tank"), tmp_path, db=db) as rig:
        assert (await rig.command("LIC1.SP", 40)).accepted
        await rig.scan(9)
        assert "being upgraded" in rig.alarms["Gateway.HistorianAlarm"]
        with pytest.raises(DatabaseError, match="still to be upgraded"):
            rig.history.runs()
        may_go_on.set()
        rig.recorder.flush()
    assert beats(db, 2) == 10


async def test_an_older_gateway_on_the_same_postgres_loses_nothing(postgres, old, tmp_path, cli):
    db = postgres.new_database()
    with serving(tmp_path, "single-tank", "--db", db, "--speed", "20", command=old.command) as rig:
        async with Hmi(rig.opc_url, timeout=30) as hmi:
            await hmi.wait_scans(20)
            with open_history(tmp_path / "elsewhere", db) as history:
                await asyncio.to_thread(history.runs)
            await until(lambda: hmi.get("Gateway.HistorianAlarm.Active"))
            await hmi.put("LIC1.SP", 33)
            seen = await hmi.get("Gateway.Heartbeat")
        rig.process.terminate()
        assert rig.process.wait(30) == 0
    assert "finished" in cli("runs", "--db", db).out
    assert beats(db, 1) >= seen
    assert sql(db, "SELECT new FROM events WHERE source = 'LIC1.SP'") == [("33",)]


def test_users_views_and_rights_outlive_the_upgrade(db, old, cli):
    old.untidy(db)
    sql(db, "CREATE VIEW low AS SELECT stamp, '5 % :a' AS what FROM samples WHERE value < 1")
    sql(db, "CREATE VIEW means AS SELECT tag, count(value) FROM history GROUP BY tag")
    asked = "SELECT * FROM low UNION ALL SELECT count(*), '' FROM means ORDER BY 1"
    before, reader = sql(db, asked), db
    if "postgres" in db:
        role = db.split("/")[3].split("?")[0]
        sql(db, f"CREATE ROLE {role} LOGIN; GRANT SELECT ON ALL TABLES IN SCHEMA public TO {role}")
        reader = db.replace("postgres@", f"{role}@")
        sql(db, "CREATE MATERIALIZED VIEW copied AS SELECT count(*) FROM scans")
        sql(db, "CREATE FUNCTION n() RETURNS int RETURN (SELECT count(*) FROM scans)")
        assert "drop copied, function n() first" in cli("runs", "--db", db).err
        assert revision(db) == "0001"
        sql(db, "DROP MATERIALIZED VIEW copied; DROP FUNCTION n")
    assert cli("runs", "--db", db).status == 0
    assert sql(reader, asked) == before
    assert documented_rows(reader) == documented_rows(db)
    assert cli("export", 1, "--out", "run.csv", "--db", reader).status == 0


def test_an_old_backup_opens_on_read_only_storage_and_restores(db, old, cli, monkeypatch):
    old.untidy("sqlite:///old.db")
    old.tankscada("backup", "copy.db", "--db", "sqlite:///old.db")
    content = Path("copy.db").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(sqlite_file.SqliteFile, "read_only", True)  # root may write anywhere
        assert cli("export", 1, "--out", "a.csv", "--db", "sqlite:///copy.db").status == 0
        assert "readonly" in cli("run", "note", 1, "x", "--db", "sqlite:///copy.db").err
    assert cli("restore", "copy.db", "--db", db).status == 0
    assert cli("export", 1, "--out", "b.csv", "--db", db).status == 0
    old.tankscada("export", 1, "--out", "c.csv", "--db", "sqlite:///old.db")
    assert len({Path(f"{name}.csv").read_text() for name in "abc"}) == 1
    assert Path("copy.db").read_bytes() == content


@pytest.mark.parametrize("log_is_its_own", [False, True])
def test_an_old_backup_is_put_in_place_by_hand(old, cli, log_is_its_own):
    old.untidy(db := "sqlite:///history.db")
    old.tankscada("backup", "copy.db", "--db", db)
    if log_is_its_own:
        shutil.copy("copy.db", "history.db")
    else:
        old.tankscada("simulate", "--duration", "1min", "--db", db)
    with closing(sqlite3.connect("history.db", isolation_level=None)) as crashing:
        crashing.execute("UPDATE runs SET note = 'only in the log'")
        Path("crashed").mkdir()
        for name in ("history.db", "history.db-wal"):
            shutil.copy(name, "crashed")
    if not log_is_its_own:
        shutil.copy("copy.db", "crashed/history.db")
    with open_history("crashed") as history:
        assert [run.note for run in history.runs()] == ["only in the log" * log_is_its_own]
        assert len(history.recording(1)) == 3901
