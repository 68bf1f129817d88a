import asyncio

import pytest

from tankscada.core.commands import Mode
from tests.rigs import running
from tests.runtime.pilot import (
    HEATER,
    LEVEL,
    PUMP,
    VALVE,
    in_auto,
    microamps,
    pilot_plant,
    pilot_plc,
)
from tests.virtual_time import virtual

WARM = {"gateway.warm_restart": "1min"}
HOLDING = {"outputs.LV1.on_stop": "hold", "outputs.TY1.on_stop": "hold"}
CASCADE = {"loops.LIC1.valve": None, "loops.LIC1.cascade_to": "TIC1"}


def modes(rig):
    return rig["LIC1.Mode"], rig["TIC1.Mode"]


def crash(rig, folder):
    """Returns what puts the saved state back as it was before the clean stop."""
    rig.saved_state.saved.result()
    content = (folder / "state.json").read_bytes()
    return lambda: (folder / "state.json").write_bytes(content)


@virtual
async def test_after_a_crash_loops_carry_on_with_no_bump(tmp_path):
    async with in_auto(tmp_path, WARM | HOLDING) as (rig, plc):
        await rig.command("LIC1.SP", 53)
        await rig.run(100)  # far longer than the limit, and the valve is on the move
        as_it_was = crash(rig, tmp_path)
    as_it_was()
    left = plc[VALVE]
    await asyncio.sleep(30)
    async with running(pilot_plant(plc, WARM | HOLDING), tmp_path) as rig:
        await rig.run(1.5)
        assert (modes(rig), rig["LIC1.SP"]) == ((Mode.AUTO, Mode.AUTO), 53)
        assert 0 < plc[VALVE] - left < 160 * 0.2
        assert [e.source for e in rig.recorder.events if e.user == "warm restart"]
        assert not rig.alarms


@virtual
async def test_after_a_clean_stop_they_carry_on_from_the_safe_values(tmp_path):
    async with in_auto(tmp_path, WARM) as (rig, plc):
        await rig.command("TIC1.Mode", Mode.MANUAL)
    async with running(pilot_plant(plc, WARM), tmp_path) as rig:
        await rig.run(2)
        assert modes(rig) == (Mode.AUTO, Mode.MANUAL)
        assert plc[VALVE] == microamps(0)


@virtual
async def test_the_default_is_manual(tmp_path):
    async with in_auto(tmp_path, HOLDING) as (rig, plc):
        pass
    async with running(pilot_plant(plc, HOLDING), tmp_path) as rig:
        await rig.run(2)
        assert modes(rig) == (Mode.MANUAL, Mode.MANUAL)


@pytest.mark.parametrize(
    ("outage", "registers", "changes", "words"),
    [
        (70, {}, {}, "was longer than 60 s"),
        (5, {VALVE: microamps(10)}, {}, "LV1 was left at 40, and is at 10"),
        (5, {LEVEL: 0}, {}, "LT1.PV is not good"),
        (5, {LEVEL: microamps(95)}, {}, "LV1"),
        (5, {}, {"loops.LIC1.measurement": "TT1"}, "has changed in the plant file"),
    ],
)
@virtual
async def test_a_loop_stays_in_manual_and_says_why(tmp_path, outage, registers, changes, words):
    async with in_auto(tmp_path, WARM | HOLDING) as (rig, plc):
        pass
    await asyncio.sleep(outage)
    for register, value in registers.items():
        plc[register] = value
    async with running(pilot_plant(plc, WARM | HOLDING | changes), tmp_path) as rig:
        await rig.run(2)
        assert modes(rig) == (Mode.MANUAL, Mode.MANUAL if outage > 60 else Mode.AUTO)
        assert words in rig.alarms["LIC1.ShedAlarm"]


@pytest.mark.parametrize("level", [microamps(50), 0])
@virtual
async def test_a_cascade_returns_whole_or_not_at_all(tmp_path, level):
    plc = await pilot_plc()
    plant = pilot_plant(plc, WARM | HOLDING | CASCADE)
    async with running(plant, tmp_path) as rig:
        await rig.command("TIC1.Mode", Mode.CASCADE)
        await rig.command("LIC1.Mode", Mode.AUTO)
        await rig.run(3)
    plc[LEVEL] = level
    async with running(plant, tmp_path) as rig:
        await rig.run(3)
        assert modes(rig) == ((Mode.AUTO, Mode.CASCADE) if level else (Mode.MANUAL, Mode.MANUAL))
        assert plc[HEATER] == microamps(30)


@virtual
async def test_the_loops_of_an_interrupted_sequence_stay_in_manual(tmp_path):
    changes = WARM | HOLDING | {"sequences.Cook.steps": [{"set": {"TIC1.SP": 60}, "wait": "1h"}]}
    async with in_auto(tmp_path, changes) as (rig, plc):
        assert (await rig.command("Cook.Command", 1)).accepted
        await rig.run(3)
    async with running(pilot_plant(plc, changes), tmp_path) as rig:
        await rig.run(2)
        assert modes(rig) == (Mode.AUTO, Mode.MANUAL)
        assert "sequence Cook" in rig.alarms["TIC1.ShedAlarm"]


@pytest.mark.parametrize(
    ("changes", "outage", "relay"), [({}, 5, 0), (WARM, 70, 0), (WARM, 5, 1)], ids=str
)
@virtual
async def test_a_crash_leaves_no_thermostat_on_and_unwatched(tmp_path, changes, outage, relay):
    plc = await pilot_plc()
    thermostat = {"measurement": "TT1", "valve": "P1", "hysteresis": 2}
    plant = pilot_plant(plc, changes | {"loops.TC2": thermostat})
    async with running(plant, tmp_path) as rig:
        await rig.command("TC2.Mode", Mode.AUTO)
        await rig.command("TC2.SP", 80)
        await rig.run(3)
        as_it_was = crash(rig, tmp_path)
    as_it_was()
    plc[PUMP] = 1
    await asyncio.sleep(outage)
    async with running(plant, tmp_path) as rig:
        await rig.run(3)
        assert (plc[PUMP], "TC2.ShedAlarm" in rig.alarms) == (relay, not relay)


@virtual
async def test_after_a_restart_abort_stops_what_a_sequence_left_running(tmp_path):
    plc = await pilot_plc()
    steps = [{"set": {"P1.Position": True}, "wait": "1h"}]
    plant = pilot_plant(plc, {"sequences.Fill.steps": steps, "outputs.P1.on_stop": "hold"})
    async with running(plant, tmp_path) as rig:
        await rig.command("Fill.Command", "Start")
        await rig.run(3)
    async with running(plant, tmp_path) as rig:
        await rig.run(3)
        assert (rig["Fill.State"], plc[PUMP]) == ("Aborted", 1)
        assert (await rig.command("Fill.Command", "Abort")).accepted
        await rig.run(1)
        assert plc[PUMP] == 0
        assert not (await rig.command("Fill.Command", "Abort")).accepted
