import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tests.rigs import RIG_DATA

SCENARIO = """
duration = "10min"

[[steps]]
at = "1min"
set = { "LIC1.SP" = 30, LIC3.Mode = "Manual" }
"""


def simulate(cli, *arguments):
    outcome = cli("simulate", "--json", *arguments)
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


def stored(tag):
    with closing(sqlite3.connect("tankscada-data/history.db")) as db:
        rows = db.execute("SELECT value FROM history WHERE tag = ? ORDER BY time", [tag])
        return [value for (value,) in rows]


@pytest.mark.parametrize(("valve", "lic3", "lic1"), [(1, 70, 50), (2, 50, 70)])
def test_the_model_follows_the_real_rig(cli, valve, lic3, lic1):
    steps = ("--op", f"LIC3={lic3}", "--op", f"LIC1={lic1}")
    simulate(cli, "--ideal", *steps, "--duration", "20min", "--csv", "run.csv")
    header, *rows = (
        line.split(",") for line in Path("run.csv").read_text("utf-8-sig").splitlines()
    )
    ours = dict(zip(header, zip(*rows, strict=True), strict=True))
    rig = np.loadtxt(RIG_DATA / f"step-valve{valve}.csv", delimiter=",", skiprows=2)
    for tank in (1, 2, 3, 4):
        elapsed, level = (np.array(ours[c], float) for c in ("elapsed (s)", f"LT{tank}.PV (cm)"))
        error = np.abs(np.interp(rig[:, 0], elapsed, level) / rig[:, tank] - 1)
        assert error.mean() <= 0.02


def test_pid_matches_the_reference_iae(cli):
    steps = ("--sp", "LIC1=50", "--sp", "LIC3=50")
    result = simulate(cli, "--ideal", "--strategy", "pid", *steps, "--duration", "4min")
    iae = [result["loops"][loop]["iae"] / 60 for loop in ("LIC1", "LIC3")]
    assert iae == pytest.approx([12.67, 8.96], rel=0.01)
    (run,) = json.loads(cli("runs", "--json").out)
    assert (run["id"], run["plant"]) == (result["run"], "four-tank")
    assert len(stored("LT1.PV")) == 241


def test_a_scenario_acts_on_time(cli):
    Path("plan.toml").write_text(SCENARIO)
    simulate(cli, "--scenario", "plan.toml")
    assert stored("LIC1.SP") == [20] * 60 + [30] * 541
    assert stored("LIC3.Mode") == [1] * 60 + [0] * 541


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--sp", "LIC1=500"], "LIC1.SP takes 0 to 80 cm"),
        (["--sp", "LIC1=nan"], "LIC1.SP takes 0 to 80 cm"),
        (["--sp", "LIC11=5"], 'did you mean "LIC1"'),
        (["--sp", "LIC1"], "name=value"),
        (["--duration", "4"], "give a number and a unit"),
        (["--duration", "9999d"], "outside this plant's limits"),
        (["--scenario", "none.toml"], "none.toml: No such file"),
        (["--csv", "no/folder/run.csv"], "no/folder"),
        (["four-tanks"], 'did you mean "four-tank"'),
    ],
)
def test_wrong_input_gets_one_line_and_records_nothing(cli, arguments, message):
    outcome = cli("simulate", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert outcome.err.count("\n") == 1
    assert not Path("tankscada-data/history.db").exists() or not stored("LT1.PV")
