"""Permissives, feedback and pulses, as the PLC sees them."""

from itertools import groupby

import numpy as np
import pytest

from tankscada.core.commands import Command, Mode
from tankscada.engine.boundary import InputState, OutputState
from tankscada.runtime.rig import dry_engine
from tests.rigs import running
from tests.runtime.pilot import (
    LEVEL,
    PLANT,
    PUMP,
    VALVE,
    microamps,
    pilot_plant,
    pilot_plc,
    plant_of,
)
from tests.virtual_time import virtual

SWITCH = ("discrete", 0)
WITH_SWITCH = {
    "inputs.XS1": {"digital": True},
    "driver.inputs.XS1": {"kind": "discrete", "address": 0},
}
PULSED = {"outputs.P1": {"digital": True, "cycle": "20s", "min_on": "3s", "min_off": "4s"}}


@virtual
async def test_a_permissive_keeps_an_output_from_starting_and_does_not_stop_it(tmp_path):
    plc = await pilot_plc()
    async with running(pilot_plant(plc, {"outputs.P1.permissive": "LT1.PV > 20"}), tmp_path) as rig:
        plc[LEVEL] = microamps(10)
        await rig.run(3)
        assert (plc[PUMP], rig["P1.Permitted"]) == (1, False)
        assert (await rig.command("P1.Position", False)).accepted
        assert (await rig.command("P1.Position", True)).reason == (
            "P1 may start only while LT1.PV > 20"
        )
        plc[LEVEL] = 22000  # high, but a failed transmitter
        await rig.run(3)
        assert "LT1.PV is bad" in (await rig.command("P1.Position", True)).reason
        plc[LEVEL] = microamps(30)
        await rig.run(3)
        assert plc[PUMP] == 0
        assert (await rig.command("P1.Position", True)).accepted


@virtual
async def test_a_loop_waits_for_a_permissive_and_does_not_wind_up(tmp_path):
    plc = await pilot_plc()
    plc[VALVE] = microamps(0)
    changes = WITH_SWITCH | {"outputs.LV1.permissive": "XS1.PV"}
    async with running(pilot_plant(plc, changes), tmp_path) as rig:
        assert not (await rig.command("LIC1.OP", 10)).accepted
        await rig.command("LIC1.Mode", Mode.AUTO)
        await rig.command("LIC1.SP", 55)
        await rig.run(60)
        assert plc[VALVE] == microamps(0)
        plc[SWITCH] = 1
        await rig.run(3)
        assert 0 < rig["LIC1.OP"] < 7


@virtual
async def test_feedback_that_does_not_follow_raises_an_alarm(tmp_path):
    plc = await pilot_plc()
    plc[PUMP] = 0
    changes = WITH_SWITCH | {"outputs.P1.feedback": {"on": "XS1.PV", "within": "5s"}}
    async with running(pilot_plant(plc, changes), tmp_path) as rig:
        await rig.command("P1.Position", True)
        await rig.run(4.5)
        assert not rig.alarms
        await rig.run(2)
        assert "told to be on" in rig.alarms["P1.FeedbackAlarm"]
        plc[SWITCH] = 1
        await rig.run(2)
        assert rig["P1.Feedback"]
        assert not rig.alarms
        await rig.command("P1.Position", False)  # and the contactor has welded
        await rig.run(7)
        assert "told to be off" in rig.alarms["P1.FeedbackAlarm"]


@pytest.mark.parametrize("duty", [4, 37, 92])
def test_pulses_give_the_duty_and_keep_the_shortest_times(duty):
    on = pulses(lambda _: duty)
    assert 100 * np.mean(on) == pytest.approx(duty, abs=0.5)


def test_a_restless_duty_keeps_the_shortest_times():
    duties = np.random.default_rng(1).choice([0, 5, 50, 95, 100], 2000).tolist()
    assert 100 * np.mean(pulses(duties.__getitem__)) == pytest.approx(50, abs=10)


def pulses(duty_at):
    engine, on = dry_engine(plant_of(PLANT, PULSED)), []
    engine.take_outputs(OutputState(np.zeros(3), np.zeros(3, np.uint8)))
    inputs = InputState(np.array([12000.0, 60.0]), np.zeros(2, np.uint8))
    for second in range(2000):
        assert engine.execute(Command("P1.Duty", duty_at(second))).accepted
        on.append(bool(engine.scan(inputs, 1.0).signals[2]))
    for state, spell in [(state, len(list(run))) for state, run in groupby(on)][:-1]:
        assert spell >= (3 if state else 4)
    return on


@virtual
async def test_a_trip_or_the_device_ends_the_pulses_for_good(tmp_path):
    plc = await pilot_plc()
    changes = PULSED | {"interlocks.LSHH1.output": "P1"}
    async with running(pilot_plant(plc, changes), tmp_path) as rig:
        await rig.run(6)
        assert plc[PUMP] == 0  # it was found on, with no duty to go with that
        await rig.run(4)
        await rig.command("P1.Duty", 60)
        await rig.run(2.2)
        assert plc[PUMP] == 1
        plc[PUMP] = 0  # its watchdog
        assert not any(frame["P1.Position"] for frame in (await rig.run(50))[3:])
        assert "P1.FaultAlarm" in rig.alarms

        await rig.command("P1.Duty", 60)
        await rig.run(1.2)
        assert plc[PUMP] == 1
        assert not rig.alarms
        plc[LEVEL] = microamps(95)
        await rig.run(2)
        assert plc[PUMP] == 0
        plc[LEVEL] = microamps(50)
        await rig.run(2)
        assert (await rig.command("LSHH1.Reset", True)).accepted
        assert not any(frame["P1.Position"] for frame in await rig.run(50))


@virtual
async def test_a_lost_permissive_ends_even_a_full_duty(tmp_path):
    plc = await pilot_plc()
    changes = PULSED | {"outputs.P1.permissive": "LT1.PV > 20"}
    async with running(pilot_plant(plc, changes), tmp_path) as rig:
        await rig.command("P1.Duty", 100)
        await rig.run(10)
        assert plc[PUMP] == 1
        plc[LEVEL] = microamps(10)
        await rig.run(22)
        assert plc[PUMP] == 0
