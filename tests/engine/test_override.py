import numpy as np
import pytest

from tankscada.core.commands import Mode
from tankscada.runtime.simulation import Simulation
from tests.engine.stand_in import StandIn, largest_move, on_stand_in, trace, write
from tests.rigs import with_transfer

MAIN = {"measurement": "Y", "valve": "U", "kc": 1, "ti": 5}
LIMIT = {"measurement": "P", "overrides": "F", "select": "low", "setpoint": 60, "kc": 1, "ti": 5}
LOOPS = {"F": MAIN, "L": LIMIT}
BOTH = {"L.Mode": "Auto", "F.Mode": "Auto"}


def line():
    """A flow Y, and a pressure P that rises with it and with a slow blockage."""
    lags = {
        "Y": (5, lambda s: s["U"]),
        "blockage": (20, lambda s: s["wanted"]),
        "P": (5, lambda s: s["U"] + s["blockage"]),
    }
    return StandIn(lags, U=50, Y=50, P=50, blockage=0, wanted=0)


async def overridden(rig, process):
    await write(rig, BOTH)
    process.signals["wanted"] = 30
    await rig.scan(120)
    assert rig["L.Selected"]


@pytest.mark.parametrize(
    ("form", "select"),
    [("position-pv", "low"), ("position", "high"), ("velocity", "low"), ("velocity-pv", "high")],
)
async def test_override_hands_over_both_ways_with_no_bump(tmp_path, form, select):
    process, side = line(), 1 if select == "low" else -1
    limit = LIMIT | {"form": form, "select": select, "setpoint": 50 + 10 * side}
    async with on_stand_in(tmp_path, process, {"F": MAIN | {"form": form}, "L": limit}) as rig:
        await write(rig, BOTH)
        assert await trace(rig, 3, "F.OP") == pytest.approx(50)
        for blockage, selected, flow in ((30, True, 30), (0, False, 50)):
            process.signals["wanted"] = blockage * side
            valve, chosen = await trace(rig, 150, "U.Position", "L.Selected")
            (handover,) = np.flatnonzero(np.diff(chosen))
            moves = np.abs(np.diff(valve))
            assert moves[handover] < max(moves[handover - 1], moves[handover + 1])  # no bump
            assert moves.max() < 2.5  # of the 20 that the valve travels
            assert handover < 35  # no windup to work off
            assert rig["L.Selected"] == selected
            assert rig["F.PV"] == pytest.approx(50 + side * (flow - 50), abs=0.1)


async def test_the_main_loop_carries_on_when_the_constraint_leaves_auto(tmp_path):
    process = line()
    async with on_stand_in(tmp_path, process, LOOPS) as rig:
        await overridden(rig, process)
        await write(rig, {"L.Mode": "Manual"})
        assert largest_move(await trace(rig, 1, "F.OP")) == pytest.approx(20 / 5, abs=0.1)
        assert (rig["L.Selected"], rig["L.SP"], rig["L.OP"]) == (False, 60, rig["F.OP"])
        assert "F.OP" in (await rig.command("L.OP", 10)).reason
        assert not (await rig.command("L.Mode", "Remote")).accepted
        await rig.scan(40)
        await write(rig, {"L.Mode": "Auto"})
        assert largest_move(await trace(rig, 1, "F.OP")) == pytest.approx(20 / 5, abs=0.1)


async def test_the_constraint_stands_by_while_the_main_loop_is_in_manual(tmp_path):
    process = line()
    async with on_stand_in(tmp_path, process, LOOPS) as rig:
        await overridden(rig, process)
        await write(rig, {"F.Mode": "Manual", "F.OP": 35})
        assert await trace(rig, 40, "U.Position") == pytest.approx(35)
        assert (rig["L.Mode"], rig["L.Selected"], rig["L.OP"]) == (Mode.AUTO, False, 35)
        await write(rig, {"F.Mode": "Auto"})
        await rig.scan()
        assert rig["F.OP"] == pytest.approx(35 - 5 / 5, abs=0.1)


async def test_a_blind_constraint_sheds_the_main_loop(tmp_path):
    process = line()
    async with on_stand_in(tmp_path, process, LOOPS) as rig:
        await overridden(rig, process)
        process.broken.add("P")
        assert largest_move(await trace(rig, 3, "U.Position")) == 0
        assert rig["F.Mode"] == rig["L.Mode"] == Mode.MANUAL
        assert "P.PV is bad" in rig.alarms["F.ShedAlarm"]
        await write(rig, {"F.Mode": "Auto"})
        await rig.scan()
        assert any("no override: L is in Manual" in event.message for event in rig.recorder.events)


async def test_the_tightest_of_several_constraints_wins(tmp_path):
    process = line()
    process.lags["D"] = (5, lambda s: s["U"])
    process.signals["D"] = 50
    async with on_stand_in(tmp_path, process, LOOPS | {"M": LIMIT | {"measurement": "D"}}) as rig:
        await write(rig, {"M.Mode": "Auto"})
        await overridden(rig, process)
        assert not rig["M.Selected"]
        await write(rig, {"M.SP": 20})
        await rig.scan(60)
        assert (rig["L.Selected"], rig["M.Selected"]) == (False, True)
        assert rig["F.OP"] == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("form", ["position-pv", "velocity-pv"])
async def test_a_primary_above_an_overridden_loop_does_not_wind_up(tmp_path, form):
    process = line()
    process.lags["D"] = (20, lambda s: s["Y"])
    process.signals["D"] = 50
    primary = {"measurement": "D", "cascade_to": "F", "kc": 0.5, "ti": 20, "form": form}
    async with on_stand_in(tmp_path, process, LOOPS | {"T": primary}) as rig:
        await write(rig, {"L.Mode": "Auto", "F.Mode": "Cascade", "T.Mode": "Auto"})
        process.signals["wanted"] = 30
        await rig.scan(200)
        assert rig["F.SP"] == pytest.approx(30 + 0.5 * 20, abs=1)
        process.signals["wanted"] = 0
        valve, pv = await trace(rig, 200, "U.Position", "T.PV")
        assert largest_move(valve) < 2.5
        assert 49 < pv.max() < 51


@pytest.mark.parametrize("form", ["position-pv", "velocity-pv"])
def test_a_simulation_starts_with_the_constraint_out_of_the_way(form):
    limit = LIMIT | {"measurement": "Y", "overrides": "C", "setpoint": 10, "form": form}
    changes = {"loops.L": limit, "loops.C.kc": 1, "loops.C.ti": 5}
    simulation = Simulation(with_transfer([1], [5, 1], changes))
    simulation.run(2)
    assert (simulation["L.Selected"], simulation["L.OP"]) == (False, pytest.approx(12))
    simulation.command("C.SP", 20)
    simulation.run(60)
    assert (simulation["L.Selected"], simulation["Y.PV"]) == (True, pytest.approx(10, abs=0.01))


async def test_noise_does_not_make_the_velocity_form_take_over_early(tmp_path):
    process, random = line(), np.random.default_rng(1)
    process.lags["P"] = (0.01, lambda s: s["U"] + random.normal(0, 1))
    async with on_stand_in(tmp_path, process, LOOPS | {"L": LIMIT | {"form": "velocity"}}) as rig:
        await write(rig, BOTH)
        assert await trace(rig, 50, "F.OP") == pytest.approx(50)
