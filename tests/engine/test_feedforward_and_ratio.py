import control
import numpy as np
import pytest

from tankscada.core.commands import Mode
from tests.engine.stand_in import StandIn, on_stand_in, trace, write

FORMS = ("position", "position-pv", "velocity", "velocity-pv")
LOOP = {"measurement": "Y", "valve": "U", "kc": 1, "ti": 20}
FEEDFORWARD = {"measurement": "D", "gain": 1, "lead": 20, "lag": 10}
RATIO = {"measurement": "D", "value": 0.5, "limits": [0.2, 2], "bias": 5}


def loaded():
    """The load acts with a time constant of 10 s, and the valve with one of 20 s."""
    lags = {
        "heat": (20, lambda s: s["U"]),
        "loss": (10, lambda s: s["D"]),
        "Y": (3, lambda s: s["heat"] - s["loss"]),
    }
    return StandIn(lags, U=40, heat=40, loss=0, Y=40)


@pytest.mark.parametrize("form", FORMS)
async def test_feedforward_at_least_halves_the_iae_of_a_load_step(tmp_path, form):
    iae = []
    for extra in ({}, {"feedforward": FEEDFORWARD}):
        process = loaded()
        async with on_stand_in(tmp_path, process, {"C": LOOP | extra | {"form": form}}) as rig:
            await write(rig, {"C.Mode": "Auto"})
            process.signals["D"] = 10
            iae.append(np.abs(await trace(rig, 120, "C.PV") - 40).sum())
    assert iae[1] < iae[0] / 2


async def test_the_lead_and_lag_match_python_control(tmp_path):
    process, loop = StandIn(U=40), LOOP | {"feedforward": FEEDFORWARD}
    async with on_stand_in(tmp_path, process, {"C": loop}) as rig:
        await write(rig, {"C.Mode": "Auto"})
        process.signals["D"] = 10
        outputs = await trace(rig, 30, "C.OP")
    sampled = control.tf([20, 1], [10, 1]).sample(1, "backward_diff")
    assert outputs[1:] == pytest.approx(40 + 10 * control.step_response(sampled, range(30)).outputs)


async def test_feedforward_never_bumps(tmp_path):
    process, loop = StandIn(U=40, D=30), LOOP | {"feedforward": FEEDFORWARD}
    async with on_stand_in(tmp_path, process, {"C": loop}) as rig:
        process.signals["D"] = 50
        await rig.scan()
        for writes in (
            {"C.Mode": "Auto"},
            {"C.FeedforwardGain": -3},
            {"C.FeedforwardLead": 0, "C.FeedforwardLag": 0},
        ):
            await write(rig, writes)
            assert await trace(rig, 3, "C.OP") == pytest.approx(40)
        process.broken.add("D")
        process.signals["D"] = 20
        assert await trace(rig, 3, "C.OP") == pytest.approx(40)
        process.broken.clear()
        assert await trace(rig, 3, "C.OP") == pytest.approx(40)
        assert rig["C.Mode"] == Mode.AUTO
        process.signals["D"] = 21
        await rig.scan()
        assert rig["C.OP"] == pytest.approx(37)


@pytest.mark.parametrize("form", FORMS)
async def test_a_load_beyond_the_valve_winds_nothing_up(tmp_path, form):
    process, loop = loaded(), LOOP | {"feedforward": FEEDFORWARD, "form": form}
    async with on_stand_in(tmp_path, process, {"C": loop}) as rig:
        await write(rig, {"C.Mode": "Auto"})
        process.signals["D"] = 70
        assert (await trace(rig, 100, "C.OP"))[1:] == pytest.approx(100)
        process.signals["D"] = 50
        await rig.scan()
        assert rig["C.OP"] < 90


async def test_a_ratio_sets_the_set_point_in_cascade(tmp_path):
    process = StandIn({"Y": (3, lambda s: s["U"])}, U=10, Y=10, D=40)
    loops = {"C": LOOP | {"ti": 3, "ratio": RATIO, "setpoint_limits": [0, 60]}}
    async with on_stand_in(tmp_path, process, loops) as rig:
        assert rig.engine.plant.loops["C"].mode == "cascade"
        await write(rig, {"C.Mode": "Auto"})
        await write(rig, {"C.Mode": "Cascade"})
        await rig.scan()
        assert rig["C.OP"] == pytest.approx(10 + 15 / 3)  # the integral alone
        await rig.scan(40)
        assert rig["C.PV"] == pytest.approx(25, abs=0.01)
        assert "C.Ratio" in (await rig.command("C.SP", 30)).reason
        assert not (await rig.command("C.Ratio", 2.1)).accepted
        await write(rig, {"C.Ratio": 2})
        await rig.scan()
        assert rig["C.SP"] == 60
    async with on_stand_in(tmp_path, process, loops) as rig:
        assert rig["C.Ratio"] == 2


async def test_a_bad_wild_flow_sheds_but_leaves_auto_possible(tmp_path):
    process = StandIn(U=10, Y=25, D=40)
    async with on_stand_in(tmp_path, process, {"C": LOOP | {"ratio": RATIO}}) as rig:
        await write(rig, {"C.Mode": "Cascade"})
        process.broken.add("D")
        await rig.scan()
        assert (rig["C.Mode"], rig["C.SP"], rig["C.OP"]) == (Mode.MANUAL, 25, 10)
        assert "D.PV is bad" in (await rig.command("C.Mode", "Cascade")).reason
        await write(rig, {"C.Mode": "Auto"})
        await rig.scan()
        assert rig["C.Mode"] == Mode.AUTO
