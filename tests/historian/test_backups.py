import shutil
import sqlite3
import time
from contextlib import chdir, closing
from pathlib import Path

import pytest

from tankscada.cli import main
from tankscada.core.locks import GATEWAY_LOCK, locked
from tankscada.core.stamps import SECOND
from tankscada.historian.queries import open_history
from tests.historian.conftest import documented_rows, make_read_only, sql, wipe_a_page
from tests.historian.made_up import NOON, every, store_run

OWN = "sqlite:///tankscada-data/history.db"


def crash(folder):
    """Leaves the database as a killed gateway does, with its latest changes in its log."""
    with closing(sqlite3.connect(folder / "history.db", isolation_level=None)) as crashing:
        crashing.execute("UPDATE runs SET note = 'only in the log'")
        crashing.execute("DELETE FROM stored_scans WHERE sequence % 2")
        shutil.copytree(folder, "crashed")
    shutil.rmtree(folder)
    Path("crashed").rename(folder)


def succeed(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(arguments))
    assert ended.value.code == 0


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The folder that `backed_up` copies, and the rows of its backup."""
    with chdir(folder := tmp_path_factory.mktemp("original")):
        succeed("simulate", "--sp", "LIC1=30", "--duration", "2min")
        store_run(OWN, every(1, NOON, hours=0.31), ended=False)
        succeed("backup", "copy.db")
        rows = documented_rows(OWN)
        succeed("simulate", "--duration", "2min")
    return folder, rows


@pytest.fixture
def backed_up(original, tmp_path):
    """The rows of copy.db. The history has gone on since."""
    folder, rows = original
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    return rows


def test_restore_after_a_crash_keeps_what_was_there(cli, backed_up):
    crash(Path("tankscada-data"))
    assert "history.db.replaced-1" in cli("restore", "copy.db").out
    assert documented_rows(OWN) == backed_up
    assert sql(f"{OWN}.replaced-1", "SELECT note FROM runs") == [("only in the log",)] * 3
    assert cli("simulate", "--duration", "5s").out.startswith("Run 3")


def test_a_backup_is_copied_by_hand_over_a_crashed_database(cli, backed_up):
    assert cli("runs", "--db", "sqlite:///copy.db").status == 0
    for _ in ("the first time", "and when the backup has been in service and crashed in turn"):
        crash(Path("tankscada-data"))
        shutil.copy("copy.db", "tankscada-data/history.db")
        assert cli("runs").status == 0
        assert documented_rows(OWN) == backed_up
        assert sql(OWN, "PRAGMA integrity_check") == [("ok",)]
    crash(Path("tankscada-data"))
    assert "only in the log" in cli("runs").out


def test_a_backup_opens_on_read_only_storage(cli, backed_up, small_disk):
    shutil.copy("copy.db", small_disk)
    shutil.copy("tankscada-data/history.db", small_disk)
    make_read_only(small_disk)
    assert cli("export", 1, "--out", "a.csv", "--db", f"sqlite:///{small_disk}/copy.db").status == 0
    assert cli("export", 3, "--out", "a.csv", "--data-dir", small_disk).status == 0
    assert documented_rows(f"sqlite:///{small_disk}/copy.db") == backed_up
    assert cli("restore", small_disk / "copy.db", "--data-dir", "other").status == 0


def test_through_postgres_and_back(cli, backed_up, postgres):
    db = postgres.new_database("ENCODING WIN1252")
    assert cli("restore", "copy.db", "--db", db).out.startswith("Restored 2 runs")
    assert cli("simulate", "--duration", "5s", "--sp", "LIC1=9", "--db", db).out.startswith("Run 3")
    refused = cli("restore", "copy.db", "--db", db)
    assert (refused.status, sql(db, "SELECT count(*) FROM runs")) == (2, [(3,)])
    assert cli("restore", "copy.db", "--db", db, "--replace").status == 0
    assert cli("backup", "again.db", "--db", db).status == 0
    assert documented_rows("sqlite:///again.db") == backed_up


@pytest.mark.parametrize("fault", ["truncated", "text", "foreign", "empty", "missing", "newer"])
def test_a_bad_backup_changes_nothing(db, cli, backed_up, fault):
    store_run(db, every(1, NOON, hours=0.01))
    before, copy = documented_rows(db), Path("copy.db")
    if fault == "foreign":
        sql("sqlite:///copy.db", "ALTER TABLE runs RENAME TO other")
    elif fault == "newer":
        sql("sqlite:///copy.db", "UPDATE alembic_version SET version_num = '0099'")
    elif fault == "missing":
        copy.unlink()
    else:
        copy.write_bytes(
            {"truncated": copy.read_bytes()[:50_000], "text": b"a,b\n"}.get(fault, b"")
        )
    outcome = cli("restore", "copy.db", "--db", db, "--replace")
    assert outcome.status != 0
    assert outcome.err.startswith("error: copy.db")
    assert documented_rows(db) == before


def test_restore_refuses_under_a_running_gateway_and_a_reader_follows_it(cli, backed_up):
    with locked(Path("tankscada-data", GATEWAY_LOCK)):
        assert "stop it first" in cli("restore", "copy.db").err
    with open_history() as history:
        assert len(history.runs()) == 3
        cli("restore", "copy.db")
        assert len(history.runs()) == 2


def test_restore_refuses_a_postgres_that_a_gateway_is_writing(cli, backed_up, postgres):
    store_run(
        db := postgres.new_database(), every(1, int(time.time()) * SECOND, 0.001), ended=False
    )
    assert "Stop that gateway" in cli("restore", "copy.db", "--db", db, "--replace").err


def test_a_damaged_database_gives_no_backup(cli):
    store_run(OWN, every(1, NOON, hours=1))
    wipe_a_page(Path("tankscada-data/history.db"), 60)
    assert "is damaged" in cli("backup", "copy.db").err
    assert [path.name for path in Path().iterdir()] == ["tankscada-data"]
