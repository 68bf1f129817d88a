import numpy as np
import pytest
from scipy.optimize import minimize

from tankscada import Simulation, load_plant, loop_metrics, simulate
from tankscada.config.scenario import Scenario, Step
from tankscada.core.commands import Mode
from tankscada.core.quality import Quality
from tests.control import own_models
from tests.control.own_models import plant_of
from tests.rigs import simulated

STATUS = "Control.Nmpc.Status"
CONVERGED, NOT_CONVERGED, LATE, FAILED = range(4)
NMPC = {"control.strategy": "nmpc"}


def iae(run, plant):
    return sum(loop_metrics(run, loop).iae for loop in plant.loops)


@pytest.mark.parametrize(
    ("preset", "setpoints", "duration"),
    [("batch-reactor", {}, "120min"), ("four-tank", {"LIC1": 5, "LIC3": 5}, "10min")],
)
def test_it_is_as_good_as_gmc(preset, setpoints, duration):
    plant = load_plant(preset, {"gateway.scan_period": 4})
    gmc, nmpc = (
        simulate(plant, strategy=name, setpoints=setpoints, duration=duration, ideal=True)
        for name in ("gmc", "nmpc")
    )
    assert iae(nmpc, plant) <= 1.02 * iae(gmc, plant)
    assert all(loop_metrics(nmpc, loop).overshoot < 1 for loop in plant.loops)


def test_it_takes_the_cstr_to_72_even_in_one_step():
    plant = load_plant("cstr", {"gateway.scan_period": 30, "loops.TIC1.setpoint_ramp": None})
    run = simulate(plant, strategy="nmpc", setpoints={"TIC1": 72}, duration="2h", ideal=True)
    assert run["TT1"].max() < 72.5
    assert run["TT1"][-1] == pytest.approx(72, abs=0.01)


def test_its_move_is_the_optimum_that_scipy_finds():
    problem = {"horizon": 8, "moves": 8, "move_weight": 0.3, "terminal_cost": False}
    changes = {"control.nmpc": problem, "gateway.scan_period": 2}
    rig = simulated("cstr-dimensionless", NMPC | changes)
    model = rig.plant.model()

    def cost(plan):
        x, first = model.initial()
        total = 0.3 * (np.diff(plan, prepend=first) ** 2).sum()
        for u in plan:
            x = model.advance(x, np.array([u]), np.zeros(1), 2.0)
            total += (x[0] - 3.3) ** 2
        return total

    rig.command("TIC1.SP", 3.3)
    rig.scan()
    best = minimize(cost, np.zeros(8), method="SLSQP", tol=1e-12).x
    assert rig["TIC1.OP"] == pytest.approx(best[0], rel=0.02)


@pytest.mark.parametrize(
    ("model", "setpoint"),
    [
        (own_models.VanDeVusse, 0.7),
        (own_models.Chemostat, 1.5),
        (own_models.Neutraliser, 8.5),
        (own_models.Cone, 2),
        (own_models.BallOnBeam, 0.8),
    ],
)
def test_it_holds_a_users_own_model_with_no_settings_and_no_offset(tmp_path, model, setpoint):
    load = Scenario((Step(150 * model.period, "Sim.Load.Step", 10),), 400 * model.period)
    run = simulate(plant_of(model, tmp_path), setpoints={"C": setpoint}, scenario=load)
    assert run["Y"][[149, -1]] == pytest.approx(setpoint, rel=2e-3)
    assert np.abs(run["Y"][150:] - setpoint).max() > 5e-3 * setpoint
    assert run["C.Mode"].all()


def test_it_keeps_to_output_rate_and_soft_limits():
    changes = {
        "loops.LIC1": {"rate_limit": 0.5, "output_limits": [10, 70]},
        "control.nmpc.soft_limits.LT4": [0, 44],
    }
    steps = {"LIC1": 40, "LIC3": 60}
    run = simulate(load_plant(changes=NMPC | changes), setpoints=steps, duration=900, ideal=True)
    assert np.abs(np.diff(run["LV2"])).max() == pytest.approx(2)
    assert run["LV2"].max() == pytest.approx(70)
    assert 43.5 < run["LT4"].max() < 44.3


def test_it_takes_over_in_the_middle_of_a_batch():
    """The reactants are not measured, and much of them is gone by then."""
    rig = simulated("batch-reactor", {"gateway.scan_period": 12})
    rig.run(minutes=35)
    before = rig["TIC1.OP"]
    rig.command("Control.Strategy", "nmpc")
    rig.scan()
    assert rig["TIC1.OP"] == before
    assert max(abs(rig.scan()["TT1.PV"] - 95) for _ in range(150)) < 0.3


def test_it_carries_on_without_a_sensor_that_it_only_watches():
    rig = simulated(changes=NMPC)
    rig.command("Sim.LT2.Fault", "Broken wire")
    rig.command("LIC1.SP", 30)
    rig.run(minutes=5)
    assert (rig["LT1.PV"], rig[STATUS]) == (pytest.approx(30, abs=0.01), CONVERGED)


@pytest.mark.parametrize("tag", [STATUS, "Control.Region"])
def test_a_tag_of_an_idle_strategy_is_bad_but_can_be_read(rig, tag):
    assert rig.scan().quality(tag) == Quality.BAD_IDLE
    assert rig[tag] == 0
    assert "read-only" in rig.command(tag, 1).reason


def test_a_search_that_is_cut_short_says_so_and_still_controls():
    plant = load_plant(changes=NMPC | {"control.nmpc.iterations": 1})
    run = simulate(plant, setpoints={"LIC1": 60}, duration=600, ideal=True)
    assert (run[STATUS][0], run[STATUS][-1]) == (NOT_CONVERGED, CONVERGED)
    assert run["LT1"][-1] == pytest.approx(60, abs=0.01)


@pytest.mark.parametrize(
    ("trouble", "status"), [("slow", LATE), ("raises", FAILED), ("nan", FAILED)]
)
def test_it_follows_its_last_plan_for_three_periods_and_then_sheds(tmp_path, trouble, status):
    class Moody(own_models.Cone):
        troubled = False

        def derivative(self, x, u, d):
            if Moody.troubled and trouble == "raises":
                raise ValueError("math domain error")
            if Moody.troubled and trouble == "slow":
                rig.clock.advance(self.period / 15)
            return super().derivative(x, u, d) * (
                np.nan if Moody.troubled and trouble == "nan" else 1
            )

    plant = plant_of(Moody, tmp_path)
    rig, untroubled = (Simulation(plant, model=own_models.Cone(None)) for _ in range(2))
    for each in (rig, untroubled):
        each.command("C.SP", 30)
        each.run(6)
    expected = [untroubled.scan()["C.OP"] for _ in range(4)]

    Moody.troubled = True
    frames = [rig.scan() for _ in range(3)]
    assert [frame[STATUS] for frame in frames] == [status] * 3
    assert [frame["C.OP"] for frame in frames] == pytest.approx(expected[:3], abs=1)
    Moody.troubled = False
    assert (rig.scan()[STATUS], rig["C.Mode"]) == (CONVERGED, Mode.AUTO)

    Moody.troubled = True
    events = [event for _ in range(4) for event in rig.scan().events]
    assert rig["C.Mode"] == Mode.MANUAL
    assert any("no new plan for 4 periods" in event.message for event in events)
