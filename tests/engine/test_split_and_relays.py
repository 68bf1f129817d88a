import numpy as np
import pytest

from tankscada.control.split_range import Share, best_op
from tankscada.core.commands import Mode
from tests.engine.stand_in import StandIn, largest_move, on_stand_in, trace, write

PID = {"measurement": "Y", "kc": 0.5, "ti": 5}
SPLIT = {"C": PID | {"split": {"U": [50, 100], "V": [50, 0]}}}
ON_OFF = {"measurement": "Y", "valve": "Relay", "setpoint": 50, "hysteresis": 4}


def heated_and_cooled(**signals):
    return StandIn({"Y": (5, lambda s: s["U"] - s["V"])}, **signals)


@pytest.mark.parametrize("ends", [[(50, 100), (50, 0)], [(0, 60), (40, 100)], [(55, 100), (45, 0)]])
def test_the_back_calculated_op_is_as_good_as_any_on_a_fine_grid(ends):
    def misfit(op, openings):
        curves = (np.clip((op - start) / (end - start), 0, 1) for start, end in ends)
        return sum((curve - opening) ** 2 for curve, opening in zip(curves, openings, strict=True))

    for openings in np.random.default_rng(1).random((30, 2)):
        op = best_op([Share(*each) for each in ends], openings, 50)
        assert misfit(op, openings) <= misfit(np.linspace(0, 100, 2001), openings).min() + 1e-12


async def test_a_split_range_heats_and_cools(tmp_path):
    async with on_stand_in(tmp_path, heated_and_cooled(U=40, Y=40), SPLIT) as rig:
        assert rig["C.OP"] == pytest.approx(70)
        await write(rig, {"C.Mode": "Auto", "C.SP": -30})
        heating, cooling = await trace(rig, 60, "U.Position", "V.Position")
        assert not (heating * cooling).any()
        assert (heating[-1], cooling[-1], rig["C.OP"]) == pytest.approx((0, 30, 35), abs=0.1)


async def test_outputs_that_fit_no_op_stay_in_manual_and_fade_in_auto(tmp_path):
    async with on_stand_in(tmp_path, heated_and_cooled(U=60, V=20, Y=40), SPLIT) as rig:
        assert await trace(rig, 5, "V.Position") == pytest.approx(20)
        await write(rig, {"C.Mode": "Auto"})
        heating, cooling = await trace(rig, 60, "U.Position", "V.Position")
        assert max(largest_move(heating), largest_move(cooling)) < 2
        assert (heating[-1], cooling[-1]) == pytest.approx((40, 0), abs=0.1)


async def test_writing_the_present_op_puts_each_output_in_its_place(tmp_path):
    process = StandIn(U=60, V=20)
    async with on_stand_in(tmp_path, process, SPLIT) as rig:
        await write(rig, {"C.OP": rig["C.OP"]})
        assert (process.signals["U"], process.signals["V"]) == pytest.approx((60, 0))


async def test_a_tripped_member_sheds_and_leaves_the_others_writable(tmp_path):
    process, trip = StandIn(U=40), {"interlocks.Hot": {"when": "P.PV > 1", "output": "U"}}
    async with on_stand_in(tmp_path, process, SPLIT, trip) as rig:
        await write(rig, {"C.Mode": "Auto"})
        process.signals["P"] = 2
        await rig.scan()
        assert (rig["C.Mode"], rig["C.OP"]) == (Mode.MANUAL, 50)
        await write(rig, {"C.OP": 20})
        assert "Hot" in (await rig.command("C.OP", 60)).reason
        await rig.scan()
        assert (process.signals["U"], process.signals["V"]) == pytest.approx((0, 60))


async def test_a_member_that_its_device_moves_sheds_the_loop(tmp_path):
    process = StandIn(V=40)
    async with on_stand_in(tmp_path, process, SPLIT) as rig:
        await write(rig, {"C.Mode": "Auto"})
        await rig.scan(2)
        process.signals["V"] = 10
        await rig.scan(4)
        assert (rig["C.Mode"], rig["C.OP"], process.signals["V"]) == (Mode.MANUAL, 45, 10)


@pytest.mark.parametrize("loops", [SPLIT, {"C": PID | {"valve": "U"}}], ids=["split", "valve"])
async def test_a_loop_does_not_wind_up_behind_a_permissive(tmp_path, loops):
    process, changes = heated_and_cooled(), {"outputs.U.permissive": "P.PV > 1"}
    async with on_stand_in(tmp_path, process, loops, changes) as rig:
        assert not (await rig.command("C.OP", 80)).accepted
        await write(rig, {"C.Mode": "Auto", "C.SP": 20})
        assert not (await trace(rig, 60, "U.Position")).any()
        process.signals["P"] = 2
        assert 19.9 < (await trace(rig, 80, "C.PV")).max() < 21


@pytest.mark.parametrize("action", ["reverse", "direct"])
async def test_on_off_switches_at_the_edges_of_its_band(tmp_path, action):
    process, side = StandIn(Y=50), 1 if action == "reverse" else -1
    async with on_stand_in(tmp_path, process, {"C": ON_OFF | {"action": action}}) as rig:
        await write(rig, {"C.Mode": "Auto", "C.SP": 50})
        for above, on in ((-1.9, False), (-2.1, True), (1.9, True), (2.1, False), (0, False)):
            process.signals["Y"] = 50 + side * above
            await rig.scan()
            assert rig["C.OP"] is on
            assert process.signals["Relay"] == on
        assert not (await rig.command("C.Hysteresis", 0)).accepted


async def test_a_broken_sensor_turns_a_relay_off_but_manual_does_not(tmp_path):
    process = StandIn(Y=50, Relay=1)
    async with on_stand_in(tmp_path, process, {"C": ON_OFF}) as rig:
        for mode in ("Auto", "Manual", "Auto"):
            await write(rig, {"C.Mode": mode})
            assert (await trace(rig, 2, "C.OP")).all()
        process.broken.add("Y")
        await rig.scan()
        assert (rig["C.Mode"], process.signals["Relay"]) == (Mode.MANUAL, 0)
        await write(rig, {"C.OP": True})
        await rig.scan(2)
        assert process.signals["Relay"] == 1


async def test_a_pid_pulses_a_relay_and_a_shed_holds_the_duty(tmp_path):
    process = StandIn({"Y": (60, lambda s: 100 * s["Relay"])})
    loops = {"C": PID | {"valve": "Relay", "kc": 1.5, "ti": 60}}
    async with on_stand_in(tmp_path, process, loops, {"outputs.Relay.cycle": 10}) as rig:
        await write(rig, {"C.Mode": "Auto", "C.SP": 30})
        assert (await trace(rig, 300, "C.PV"))[-50:].mean() == pytest.approx(30, abs=1.5)
        duty = rig["Relay.Duty"]
        process.broken.add("Y")
        relay = await trace(rig, 50, "Relay.Position")
        assert (rig["C.Mode"], rig["C.OP"]) == (Mode.MANUAL, duty)
        assert 100 * relay.mean() == pytest.approx(duty, abs=6)
