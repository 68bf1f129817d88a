import json
from pathlib import Path

import pytest

PLANT = """
extends = "four-tank"

[sequences.Fill]
run = "Batch"
steps = [
    { name = "fill", set = { LIC1.SP = 30 }, wait = "20s" },
    { name = "check", ask = "Lid on?" },
]
"""


@pytest.fixture
def simulate(cli):
    Path("rig.toml").write_text(PLANT)
    return lambda *arguments: cli("simulate", "rig.toml", *arguments)


def test_start_runs_until_the_sequence_waits_for_a_person(simulate):
    printed = simulate("--start", "fill").out
    assert ["fill", "0", "20"] in [line.split() for line in printed.splitlines()]
    assert 'Fill is Running in "check", and asks: Lid on?' in printed


def test_a_scenario_can_answer(simulate):
    Path("answer.toml").write_text('steps = [{ at = 30, set = { "Fill.Confirm" = true } }]')
    result = json.loads(simulate("--start", "Fill", "--scenario", "answer.toml", "--json").out)
    assert result["sequences"]["Fill"]["state"] == "Complete"
    assert result["sequences"]["Fill"]["steps"][1] == {"name": "check", "began": 20, "lasted": 10}


def test_the_run_that_a_sequence_begins_is_the_one_reported(simulate):
    Path("late.toml").write_text('steps = [{ at = 10, set = { "Fill.Command" = "Start" } }]')
    outcome = simulate("--scenario", "late.toml", "--duration", "15s", "--csv", "run.csv")
    assert outcome.out.startswith("Run 2:")
    assert "Idle" not in Path("run.csv").read_text("utf-8-sig")


def test_an_unknown_sequence_is_refused(simulate):
    outcome = simulate("--start", "Fil")
    assert outcome.status == 2
    assert 'did you mean "Fill"' in outcome.err
