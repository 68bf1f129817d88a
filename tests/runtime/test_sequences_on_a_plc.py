"""What a sequence does when the rig under it fails."""

from contextlib import asynccontextmanager

import pytest

from tankscada.core.commands import Mode
from tests.rigs import running
from tests.runtime.pilot import (
    HEATER,
    LEVEL,
    PUMP,
    VALVE,
    microamps,
    percent,
    pilot_plant,
    pilot_plc,
    set_temperature,
)
from tests.virtual_time import virtual

START_UP = {"P1.Position": True, "LIC1.Mode": "Auto", "TIC1.Mode": "Auto"}


def batch(*steps, **keys):
    return {"sequences.S": {"steps": [{"set": START_UP}, *steps], **keys}}


@asynccontextmanager
async def started(folder, changes, plc=None):
    """It is in its second step."""
    plc = plc or await pilot_plc()
    plc[PUMP] = 0
    async with running(pilot_plant(plc, changes), folder) as rig:
        answer = await rig.command("S.Command", "Start")
        assert answer.accepted, answer.reason
        await rig.run(2.2)
        assert (rig["S.State"], rig["S.Step"], plc[PUMP]) == ("Running", "step 2", 1)
        yield rig, plc


def outputs(plc):
    return percent(plc[VALVE]), percent(plc[HEATER]), plc[PUMP]


@pytest.mark.parametrize(
    "step",
    [
        {"wait": 60},
        {"ramp": {"TIC1.SP": 80}, "over": 60},
        {"until": "LT1.PV > 80"},
        {"ask": "Go on?"},
    ],
    ids=lambda step: next(iter(step)),
)
@virtual
async def test_a_broken_wire_ends_any_step_safely(tmp_path, step):
    async with started(tmp_path, batch(step)) as (rig, plc):
        plc[LEVEL] = 0
        await rig.run(3)
        assert rig.alarms["S.Alarm"] == (
            'S is Aborted in "step 2": LIC1 went to Manual: LT1.PV is bad'
        )
        assert outputs(plc) == (0, 0, 0)


@virtual
async def test_resume_waits_for_the_wire_to_be_mended(tmp_path):
    async with started(tmp_path, batch({"wait": 60}, on_fault="hold")) as (rig, plc):
        plc[LEVEL] = 0
        await rig.run(3)
        assert "LT1.PV is bad" in (await rig.command("S.Command", "Resume")).reason
        plc[LEVEL] = microamps(45)
        await rig.run(3)
        assert (await rig.command("S.Command", "Resume")).accepted
        await rig.run(3)
        assert (rig["S.State"], rig["LIC1.Mode"], rig["LIC1.SP"]) == ("Running", Mode.AUTO, 50)
        assert plc[PUMP]


@virtual
async def test_no_step_ends_in_a_silence_that_is_ridden_through(tmp_path):
    changes = batch({"wait": 4}, {"wait": 60}) | {"driver.ride_through": 10}
    async with started(tmp_path, changes) as (rig, plc):
        plc.fail(ignore=True)
        await rig.run(7)
        assert (rig["S.State"], rig["S.Step"]) == ("Running", "step 2")
        plc.mend()
        await rig.run(4)
        assert (rig["S.State"], rig["S.Step"]) == ("Running", "step 3")


@virtual
async def test_an_until_does_not_pass_on_a_missed_value(tmp_path):
    steps = [{"until": "on_delay(LT1.PV > 40, 5s)"}]
    changes = {"sequences.S.steps": steps, "driver.ride_through": 10}
    plc = await pilot_plc()
    async with running(pilot_plant(plc, changes), tmp_path) as rig:
        await rig.command("S.Command", "Start")
        await rig.run(1.2)
        plc.fail(ignore=True)
        await rig.run(15)
        assert "until cannot be judged" in rig.alarms["S.Alarm"]


@pytest.mark.parametrize("aborted_at_once", [False, True])
@virtual
async def test_what_a_silent_plc_missed_is_stopped_when_it_answers(tmp_path, aborted_at_once):
    async with started(tmp_path, batch({"wait": 600})) as (rig, plc):
        plc.fail(ignore=True)
        if aborted_at_once:
            assert (await rig.command("S.Command", "Abort")).accepted
        await rig.run(15)
        assert (rig["S.State"], plc[PUMP]) == ("Aborted", 1)
        assert aborted_at_once or "P1 is written when its device answers" in rig.alarms["S.Alarm"]
        plc.mend()
        await rig.run(20)
        assert outputs(plc) == (0, 0, 0)


@virtual
async def test_what_the_device_did_by_itself_is_not_undone(tmp_path):
    async with started(tmp_path, batch({"wait": 60}, on_fault="hold")) as (rig, plc):
        plc[VALVE] = microamps(90)
        await rig.run(4)
        assert "LIC1 is left as its device set it" in rig.alarms["S.Alarm"]
        assert outputs(plc) == (90, 0, 0)
        assert "set it by itself" in (await rig.command("S.Command", "Resume")).reason
        await rig.command("LIC1.OP", 40)
        assert (await rig.command("S.Command", "Resume")).accepted


@virtual
async def test_a_trip_holds_it_until_the_reset(tmp_path):
    async with started(tmp_path, batch({"wait": 60}, on_fault="hold")) as (rig, plc):
        plc[LEVEL] = microamps(95)
        await rig.run(4)
        assert rig.alarms["S.Alarm"] == 'S is Held in "step 2": interlock LSHH1 is tripped'
        assert outputs(plc) == (0, 0, 0)
        plc[LEVEL] = microamps(50)
        await rig.run(2)
        assert "LSHH1 is tripped" in (await rig.command("S.Command", "Resume")).reason
        await rig.command("LSHH1.Reset", True)
        assert (await rig.command("S.Command", "Resume")).accepted


@pytest.mark.parametrize(("heat", "state"), [(0, "Running"), (20, "Aborted")])
@virtual
async def test_a_trip_that_it_expects_counts_only_if_it_moves_something(tmp_path, heat, state):
    writes = {"Dry.Reset": True, "TIC1.Mode": "Manual", "TIC1.OP": heat}
    cut_out = {"interlocks.Dry": {"when": "TT1.PV > 100", "output": "TY1"}}
    async with started(tmp_path, batch({"set": writes, "wait": 60}) | cut_out) as (rig, plc):
        set_temperature(plc, 120)
        await rig.run(4)
        assert (rig["Dry.Tripped"], rig["S.State"]) == (True, state)


@virtual
async def test_a_motor_that_does_not_run_is_a_fault(tmp_path):
    feedback = {"outputs.P1.feedback": {"on": "LT1.PV > 99", "within": 5}}
    async with started(tmp_path, batch({"wait": 60}) | feedback) as (rig, plc):
        await rig.run(8)
        assert "P1" in rig.alarms["S.Alarm"]
        assert outputs(plc) == (0, 0, 0)


@virtual
async def test_a_pulsed_output_is_stopped_and_restored_by_its_duty(tmp_path):
    changes = {
        "outputs.P1.cycle": 10,
        "sequences.S.steps": [{"set": {"P1.Duty": 80}}, {"wait": 60}],
    }
    async with started(tmp_path, changes) as (rig, plc):
        await rig.command("S.Command", "Hold")
        await rig.run(2)
        assert (rig["P1.Duty"], plc[PUMP]) == (0, 0)
        await rig.command("S.Command", "Resume")
        assert rig["P1.Duty"] == 80


@virtual
async def test_after_a_restart_it_is_aborted_and_writes_nothing(tmp_path):
    changes = batch({"ask": "Go on?"}, on_abort={"P1.Position": True})
    async with started(tmp_path, changes) as (rig, plc):
        await rig.run(2)
    async with running(pilot_plant(plc, changes), tmp_path) as rig:
        await rig.run(5)
        assert (rig["S.State"], rig["S.Step"], plc[PUMP]) == ("Aborted", "step 2", 0)
        assert 'in "step 2": the gateway was restarted' in rig.alarms["S.Alarm"]
        assert "S.PromptAlarm" not in rig.alarms
        assert not [event for event in rig.recorder.events if event.via == "sequence"]
        assert not (await rig.command("S.Command", "Resume")).accepted
