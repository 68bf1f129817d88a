"""Retention, and deleting runs."""

import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tankscada.config.loading import load_plant
from tankscada.core.errors import InputError
from tankscada.core.stamps import SECOND, to_time
from tankscada.historian.database import Database
from tankscada.historian.delivery import sender
from tankscada.historian.housekeeping import deletion, retention
from tankscada.historian.queries import open_history
from tests.end_to_end.processes import until
from tests.historian.conftest import documented_rows, fill_up, size_of, sql
from tests.historian.made_up import DAY, HOUR, NOON, every, store_run
from tests.rigs import recorded

PLANT = load_plant("single-tank", {"historian.retention": "1h"})
TEN_YEARS = 3650 * DAY


def prune(db, now, plant=PLANT):
    with closing(Database(Path(), db)) as database:
        expired = retention.expired(database, "gateway", plant, to_time(now))
        for _ in retention.pruning(database, expired):
            pass


def note(db, run, stamp):
    sql(
        db,
        f"INSERT INTO events VALUES ({stamp}, '{stamp:032x}', {run}, "
        f"'{to_time(stamp):%Y-%m-%d %H:%M:%S.%f}{'' if 'sqlite' in db else 'Z'}', "
        "1, 'command', '', '', '', '', '', '', '', '', NULL)",
    )


def test_retention_keeps_the_newest_hour_whole_and_leaves_others_runs(db):
    store_run(db, every(1, NOON - DAY, hours=0.5))
    store_run(db, every(1, NOON - DAY, hours=0.1), kind="simulated")
    store_run(db, every(1, NOON - DAY, hours=0.1), gateway="other")
    values = store_run(db, stamps := every(1, NOON + 50 * SECOND, hours=3), ended=False)
    for stamp in (NOON + HOUR, NOON + 2 * HOUR + SECOND):
        note(db, 4, stamp)
    kept = f"WHERE run_id = 4 AND stamp >= {NOON + 2 * HOUR} ORDER BY 1, 2, 3, 4"
    before = [sql(db, f"SELECT * FROM {table} {kept}") for table in ("samples", "rollups")]
    prune(db, stamps[-1])

    assert [
        sql(db, f"SELECT * FROM {t} WHERE run_id = 4 ORDER BY 1, 2, 3, 4")
        for t in ("samples", "rollups")
    ] == before
    assert sql(db, "SELECT id FROM events") == [(NOON + 2 * HOUR + SECOND,)]
    with open_history(db=db) as history:
        assert [run.id for run in history.runs()] == [2, 3, 4]
        # T0 last changed at the first scan, and T1 fifty scans before the first that is kept.
        np.testing.assert_array_equal(history.recording(4).values, values[7150:])
        assert history.run(4).samples == values[7150:].size
        with pytest.raises(InputError, match="being recorded"):
            history.delete(4)
    assert sql(db, "SELECT count(*) FROM stored_changes WHERE run_id = 4")[0][0] < 600


@pytest.mark.parametrize("error", [TEN_YEARS, 2 * HOUR, -TEN_YEARS])
def test_starts_with_a_wrong_clock_delete_nothing(db, error):
    store_run(db, every(1, NOON, hours=0.75))
    note(db, 1, NOON + SECOND)
    for start in range(3):
        now = NOON + HOUR + error + start * DAY
        prune(db, now)
        store_run(db, every(1, now, hours=0.02))
        prune(db, now + 100 * SECOND)
    prune(db, NOON + 2 * HOUR)
    assert sql(db, "SELECT count(*) FROM scans") == [(2700 + 3 * 72,)]
    assert sql(db, "SELECT count(*) FROM events") == [(1,)]


def test_a_clock_that_jumps_during_a_run_costs_nothing_and_stops_no_pruning(db):
    stamps = every(1, NOON, hours=3)
    stamps[1000:2000] += TEN_YEARS
    stamps[8100:] -= HOUR // 4 + 1
    stamps[9000:] += TEN_YEARS
    values = store_run(db, stamps)
    prune(db, stamps[-1])
    with open_history(db=db) as history:
        kept = history.recording(1).values
    assert 3600 <= len(kept) <= 3600 + 1800
    np.testing.assert_array_equal(kept, values[-len(kept) :])


def test_restarts_do_not_add_up_to_age(db):
    for start in range(70):
        store_run(db, every(1, NOON + 10 * start * SECOND, hours=0.001))
    prune(db, NOON + HOUR // 4)
    assert sql(db, "SELECT count(*) FROM runs") == [(70,)]


def test_slow_scans_count_for_their_period(db):
    store_run(db, stamps := every(300, NOON, hours=5))
    prune(db, stamps[-1], PLANT.changed({"gateway.scan_period": 300, "control.period": 300}))
    assert sql(db, "SELECT count(*) FROM scans") == [(15,)]


async def test_a_gateway_prunes_by_itself(db, tmp_path):
    store_run(db, every(1, NOON, hours=2))

    async def pruned():
        return sql(db, "SELECT count(*) FROM scans WHERE run_id = 1") == [(3600,)]

    async with recorded(PLANT, tmp_path, db=db):
        await until(pruned)


def test_deleting_a_run_gives_its_space_back(db, cli):
    for _ in range(3):
        values = store_run(db, every(1, NOON, hours=1), width=60)
    before = size_of(db)
    assert cli("run", "delete", 1, "--yes", "--db", db).status == 0
    assert size_of(db) < 0.75 * before
    with open_history(db=db) as history:
        np.testing.assert_array_equal(history.recording(3).values, values)


def test_a_deletion_that_is_cut_short_leaves_the_rest_readable(db, monkeypatch):
    monkeypatch.setattr(deletion, "SAMPLES_A_STEP", 2000)
    values = store_run(db, every(2, NOON, hours=1))
    with open_history(db=db) as history:
        for _ in deletion.deleting_run(history.database, 1):
            if history.runs():
                left = history.recording(1).values
                np.testing.assert_array_equal(left, values[-len(left) :])
                assert history.run(1).samples == left.size < values.size
    assert all(len(rows) == 1 for rows in documented_rows(db).values())


async def with_history_on_a_full_disk(disk):
    db = f"sqlite:///{disk}/history.db"
    store_run(db, every(1, NOON, hours=4), width=40)
    async with recorded(PLANT.changed({"historian.retention": None}), disk):

        async def reserve_is_kept():
            return any(each.stat().st_size > 2**20 for each in disk.glob(".*.reserve"))

        await until(reserve_is_kept)
    fill_up(disk)
    return db


async def test_retention_frees_a_full_disk_and_no_sample_is_lost(small_disk, monkeypatch):
    monkeypatch.setattr(sender, "PRUNE_AFTER_FAILURE", 0.1)
    db = await with_history_on_a_full_disk(small_disk)

    async def all_is_well():
        await rig.scan()
        return not rig.alarms and shutil.disk_usage(small_disk).free > 2**20

    async with recorded(PLANT, small_disk) as rig:
        await until(all_is_well)
        scans = rig["Gateway.Heartbeat"]
    assert sql(db, "SELECT count(*) FROM scans WHERE run_id = 3") == [(scans,)]
    assert sql(db, "SELECT count(*) FROM scans WHERE run_id = 1")[0][0] <= 4500
    assert (small_disk / ".history.db.reserve").exists()


async def test_a_run_can_be_deleted_from_a_full_disk(small_disk, cli):
    await with_history_on_a_full_disk(small_disk)
    assert cli("run", "delete", 1, "--yes", "--data-dir", small_disk).err == ""
    assert shutil.disk_usage(small_disk).free > 5 * 2**20
