"""The same tests on SQLite and PostgreSQL."""

import json
import re
from datetime import timedelta
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
import sqlalchemy as sa

from tankscada.config.loading import load_plant
from tankscada.historian import schema
from tankscada.historian.queries import open_history
from tankscada.historian.tables.importing import read_log
from tests.historian.conftest import sql
from tests.rigs import RIG_DATA, recorded

PLANT = load_plant("single-tank")
NAUGHTY = "=cmd|' /C calc'!A0, \"x\"; DROP TABLE runs; ถัง"


async def test_the_view_holds_every_sample_and_the_journal_every_command(db, tmp_path):
    async with recorded(PLANT, tmp_path, db=db) as rig:
        seen = [rig["LT1.PV"]]
        await rig.command("Sim.LT1.Fault", 1, comment="100 % 'broken'")
        await rig.scan()
        await rig.command("Gateway.Run", NAUGHTY)
        await rig.scan(3)
    rows = sql(
        db, "SELECT gateway, run, value, quality FROM history WHERE tag = 'LT1.PV' ORDER BY time"
    )
    assert rows[:3] == [
        ("gateway", 1, seen[0], 0),
        ("gateway", 1, None, 129),
        ("gateway", 2, None, 129),
    ]
    with open_history(tmp_path, db) as history:
        first, second = history.runs()
        assert (second.name, second.samples, second.interrupted) == (
            NAUGHTY,
            3 * len(rig.live.tags),
            False,
        )
        assert first.ended <= second.started <= second.ended
        assert sql(db, "SELECT count(*) FROM history") == [(first.samples + second.samples,)]
        fault, _ = history.events(kinds=["command"])
        assert (fault.old, fault.new, fault.comment) == ("None", "Broken wire", "100 % 'broken'")
        assert [e.alarm.name for e in history.events(kinds=["alarm"])] == [
            "LIC1.ShedAlarm",
            "LT1.FaultAlarm",
        ]
        assert history.plant_file(1) == PLANT.to_toml()
        with history.database.reading() as connection:
            for table in schema.metadata.sorted_tables:
                migrated = {c["name"] for c in sa.inspect(connection).get_columns(table.name)}
                assert migrated - {"time"} == set(table.c.keys()) - {"time"}


async def test_rollups_equal_the_samples_even_after_the_clock_was_set_back(db, tmp_path):
    async with recorded(PLANT.changed({"simulator.ideal": True}), tmp_path, db=db) as rig:
        await rig.command("Sim.Feed.Random", 50)
        for jump in (0, -1000, 0):
            rig.clock.start += timedelta(seconds=jump)
            await rig.scan(800)
            rig.recorder.flush()
        raw = rig.history.samples("LT1.PV")
        assert len(raw) == 2401
        for seconds in (7, 120, 900):
            found = rig.history.buckets("LT1.PV", seconds)
            groups = [raw.values[(raw.stamps - s) // (seconds * 10**6) == 0] for s in found.stamps]
            assert found.count.tolist() == [len(group) for group in groups]
            for ours, summary in (
                (found.minimum, min),
                (found.maximum, max),
                (found.mean, np.mean),
            ):
                assert ours == pytest.approx([summary(group) for group in groups])
        assert rig.history.recording(1, ["gateway.heart*"])["Gateway.Heartbeat"].tolist() == [
            *range(1, 2402)
        ]
    assert sql(db, "SELECT count(*) FROM rollups WHERE seconds = 900")[0][0] > 0


@pytest.mark.parametrize("ending", ["csv", "tsv", "xlsx"])
def test_export_and_import_give_the_same_values(db, cli, ending):
    Path("s.toml").write_text('[[steps]]\nat = 5\nset.Sim.LT2.Fault = "Broken wire"')
    cli("simulate", "--db", db, "--name", NAUGHTY, "--scenario", "s.toml", "--duration", "20s")
    assert cli("export", 1, "--db", db, "--out", f"run.{ending}").status == 0
    assert json.loads(cli("import", f"run.{ending}", "--db", db, "--json").out) == {
        "run": 2,
        "rows": 21,
    }
    with open_history(db=db) as history:
        before, after = history.recording(1), history.recording(2)
    assert (after.started, after.elapsed.tolist()) == (before.started, before.elapsed.tolist())
    for tag in before.tags:
        assert after.tags[tag.name].unit == tag.unit
        if tag.type != "String":
            np.testing.assert_allclose(
                after[tag.name], before[tag.name], rtol=1e-15 * (ending == "xlsx")
            )
    assert after.tags["Gateway.Run"].states == (NAUGHTY,)
    assert np.isnan(after["LT2"]).sum() == 16
    assert ending == "xlsx" or "'=cmd" in Path(f"run.{ending}").read_text("utf-8")


def test_the_logs_of_the_real_rig_import_and_a_failed_import_leaves_nothing(db, cli):
    logs = sorted([*RIG_DATA.glob("step-*.csv"), *RIG_DATA.glob("closed-*.csv")])
    assert [json.loads(cli("import", log, "--db", db, "--json").out)["rows"] for log in logs] == [
        61
    ] * 3 + [302] * 2
    Path("bad.csv").write_text(logs[0].read_text() + "9,1,2,oops,4\n")
    assert "line 63" in cli("import", "bad.csv", "--db", db).err
    with open_history(db=db) as history:
        assert len(history.runs()) == 5
        np.testing.assert_array_equal(history.recording(5).values, read_log(logs[4]).values)


def test_runs_are_queried_named_backed_up_and_deleted(db, cli):
    cli("simulate", "--db", db, "--sp", "LIC1=30", "--duration", "59s")

    def rows(*arguments):
        return json.loads(cli(*arguments, "--db", db, "--json").out)

    assert len(rows("history", "lt?.pv", "--run", 1, "--from", "-2h")) == 4 * 60
    assert sum(row["count"] for row in rows("history", "LT1", "--run", 1, "--bucket", "10s")) == 60
    assert rows("history", "LT1", "--run", 1, "--to", "2001-01-01T00:00Z") == []
    assert rows("events", "--run", "last", "--kind", "command")[0]["new"] == "30"
    assert "--run" in cli("history", "LT1", "--db", db).err

    cli("run", "rename", 1, "first try", "--db", db)
    cli("run", "note", "first try", "valve 2 sticks", "--db", db)
    assert cli("backup", "copy.db", "--db", db).status == 0
    everything = "SELECT tag, value FROM history ORDER BY time, tag"
    assert sorted(sql("sqlite:///copy.db", everything), key=str) == sorted(
        sql(db, everything), key=str
    )
    assert json.loads(cli("runs", "--db", "sqlite:///copy.db", "--json").out) == rows("runs")
    assert rows("runs")[0]["note"] == "valve 2 sticks"

    assert cli("run", "delete", 1, "--yes", "--db", db).status == 0
    for table in schema.metadata.tables:
        assert sql(db, f"SELECT count(*) FROM {table}") == [(0,)]


def test_parquet_holds_the_same_table_with_its_types(db, cli, monkeypatch):
    monkeypatch.setattr("tankscada.historian.tables.parquet.SAMPLES_A_GROUP", 1)
    Path("s.toml").write_text('[[steps]]\nat = 5\nset.Sim.LT2.Fault = "Broken wire"')
    cli("simulate", "--db", db, "--name", NAUGHTY, "--scenario", "s.toml", "--duration", "10min")
    assert cli("export", 1, "--db", db, "--out", "run.Parquet").out.startswith("Wrote 601 rows")
    cli("export", 1, "--db", db, "--out", "run.csv")
    table = pyarrow.parquet.read_table("run.Parquet").to_pydict()
    assert ",".join(table) == Path("run.csv").read_text("utf-8-sig").splitlines()[0]
    with open_history(db=db) as history:
        run = history.recording(1)
    assert (table["time"][0], table["elapsed (s)"]) == (run.started, run.elapsed.tolist())
    for tag, cells in zip(run.tags, list(table.values())[2:], strict=True):
        expected = [None if np.isnan(v) else tag.decode(v, NAUGHTY) for v in run[tag.name]]
        assert repr(cells) == repr(expected)
    assert table["LT2.PV (cm)"].count(None) == 596


def test_check_says_what_a_day_takes(cli):
    said = re.search(r"about (\d+) MB a day on SQLite", cli("check").out)
    cli("simulate", "--sp", "LIC1=40", "--duration", "2h")
    measured = 12 * Path("tankscada-data/history.db").stat().st_size / 1e6
    assert measured < int(said[1]) < 1.6 * measured
