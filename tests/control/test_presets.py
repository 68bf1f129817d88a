"""Every preset under every strategy, and the reference figures of closed loops."""

import numpy as np
import pytest

from tankscada.analysis.metrics import loop_metrics
from tankscada.config.loading import load_plant, presets
from tankscada.config.scenario import Scenario, Step
from tankscada.core.errors import InputError
from tankscada.engine.strategies import offered_strategies
from tankscada.runtime.rig import dry_engine
from tankscada.runtime.simulation import simulate

# Set points, a disturbance and its size, the time to settle, and the error that may be left.
TRIALS = {
    "four-tank": ({"LIC1": 50, "LIC3": 50}, "Feed1", 20, 900, 0.05),
    "four-tank-12": ({"LIC1": 40, "LIC2": 48}, "Feed1", 10, 900, 0.05),
    "four-tank-34": ({"LIC3": 40, "LIC4": 48}, "Feed3", 10, 900, 0.05),
    "four-tank-24": ({"LIC2": 45, "LIC4": 43}, "Feed1", 10, 2400, 0.05),
    "single-tank": ({"LIC1": 60}, "Feed", 20, 1500, 0.05),
    "two-tank": ({"LIC1": 50, "LIC2": 60}, "Feed", 20, 1800, 0.05),
    "cstr": ({"TIC1": 63}, "Feed", 10, 14400, 0.02),
    "cstr-dimensionless": ({"TIC1": 3.5}, "Heat", 30, 600, 0.003),
    "batch-reactor": ({"TIC1": 95}, "Heat", 10, 5400, 0.2),
    "wood-berry": ({"AIC1": 97, "AIC2": 1}, "FV1Load", 5, 14400, 0.005),
}


def test_every_simulated_preset_has_a_trial():
    batches = {"heated-tank"}  # it starts empty, and test_heated_tank.py runs its sequence
    assert set(TRIALS) | batches == {name for name in presets() if load_plant(name).simulated}


@pytest.mark.parametrize(
    ("preset", "strategy"),
    [(name, each) for name in TRIALS for each in offered_strategies(load_plant(name))],
)
def test_reaches_its_set_points_and_rejects_a_step_with_noise_on(preset, strategy):
    setpoints, feed, size, settling, tolerance = TRIALS[preset]
    plant = load_plant(preset, {"gateway.scan_period": 6} if settling > 4000 else {})
    upset = Scenario((Step(settling, f"Sim.{feed}.Step", size),), 2 * settling)
    run = simulate(plant, strategy=strategy, setpoints=setpoints, scenario=upset)
    for loop, setpoint in setpoints.items():
        assert run[f"{loop}.Mode"].all()
        for end in (settling, 2 * settling):
            settled = (run.elapsed > end - settling / 8) & (run.elapsed < end)
            assert run[loop][settled].mean() == pytest.approx(setpoint, abs=tolerance)
        assert run[f"{loop}.OP"][settled].std() < 0.01 * np.ptp(run.tag(f"{loop}.OP").range)


def iae(preset, strategy, changes=None):
    plant = load_plant(preset, changes)
    steps = dict.fromkeys(plant.loops, 50)
    run = simulate(plant, strategy=strategy, setpoints=steps, duration="4min", ideal=True)
    return [loop_metrics(run, loop).iae / 60 for loop in plant.loops]


@pytest.mark.parametrize(
    ("preset", "pi", "mpc", "most"),
    [
        ("four-tank", [12.67, 8.96], [11.88, 8.51], 1.03 * 20.26),
        ("four-tank-12", [12.22, 8.10], [11.88, 3.38], 0.8 * 20.32),
        ("four-tank-34", [8.96, 13.04], [8.51, 3.62], 0.8 * 22.00),
    ],
)
def test_the_reference_table(preset, pi, mpc, most):
    assert iae(preset, "pid") == pytest.approx(pi, rel=0.03)
    assert iae(preset, "mpc", {"control.mpc.move_weight": 0.01}) == pytest.approx(mpc, rel=0.04)
    assert sum(iae(preset, "mpc")) <= most
    assert iae(preset, "explicit-mpc") == pytest.approx(iae(preset, "mpc"), rel=0.002)


def batch(changes, ideal=True, scenario=None):
    plant = load_plant("batch-reactor", {"gateway.scan_period": 4, **changes})
    return simulate(plant, duration="120min", ideal=ideal, scenario=scenario)


def test_the_batch_reference():
    run = batch({})
    assert loop_metrics(run, "TIC1").overshoot <= 0.45
    assert run.elapsed[np.abs(run["TT1"] - 95) > 1][-1] / 60 == pytest.approx(21, abs=1)
    assert run["AT1"][-1] == pytest.approx(6.35, abs=0.02)
    assert batch({"control.gmc.estimator": "none"})["TT1"].max() > 110

    fouled = Scenario((Step(0, "Sim.Process.heat_transfer", 0.75 * 4.247568),))
    run = batch({}, scenario=fouled)
    assert np.abs(run["TT1"][run.elapsed >= 2400] - 95).max() < 0.75


@pytest.mark.parametrize("factor", [0.5, 1, 1.5])
@pytest.mark.parametrize("estimator", ["energy-balance", "ekf"])
def test_the_batch_holds_with_a_wrong_heat_transfer(estimator, factor):
    run = batch({"control.gmc": {"estimator": estimator, "heat_transfer_factor": factor}}, False)
    assert np.abs(run["TT1"][run.elapsed >= 2400] - 95).max() < 1
    assert np.nanmax(run["TIC1.HeatRelease"]) > 20
    assert factor != 1 or loop_metrics(run, "TIC1").overshoot < 1


@pytest.mark.parametrize(
    ("preset", "changes", "reason"),
    [
        ("four-tank-24", {"control.gmc.tau": 60}, "relative degree of one"),
        ("cstr-dimensionless", {"loops.TIC1": {"measurement": "AT1", "setpoint": 0.5}}, "relative"),
        ("cstr", {"control.imc.filter_time": 60}, "stable model"),
        ("wood-berry", {"control.mpc.horizon": 10}, "past the dead time"),
        ("wood-berry", {"process.gains": [[1, 2], [2, 4]]}, "singular"),
        ("single-tank", {"control.pid.decoupler": "full"}, "exactly two loops"),
        (
            "four-tank",
            {"control": {"strategy": "explicit-mpc", "explicit-mpc": {"max_regions": 9}}},
            "max_regions",
        ),
    ],
)
def test_a_law_that_cannot_work_is_refused_with_the_reason(preset, changes, reason):
    with pytest.raises(InputError, match=reason):
        dry_engine(load_plant(preset, changes))


def extremes(plant, loop):
    """Of the set points between its alarm limits that it accepts."""
    settings = plant.loops[loop]
    instrument = plant.inputs[settings.measurement]
    low, high = settings.setpoint_limits or instrument.range
    alarm = instrument.alarm
    return (max(low, alarm.lo or low), min(high, alarm.hi or high)) if alarm else (low, high)


@pytest.mark.parametrize(
    ("preset", "strategy"),
    [(name, each) for name in TRIALS for each in offered_strategies(load_plant(name))],
)
def test_reaches_both_ends_of_its_range_one_from_the_other(preset, strategy):
    plant = load_plant(preset)
    plant, time = plant.changed({"gateway.scan_period": plant.control.period}), TRIALS[preset][3]
    ends = {loop: extremes(plant, loop) for loop in plant.loops}
    steps = [Step(i * time, f"{loop}.SP", ends[loop][i]) for loop in ends for i in (0, 1)]
    run = simulate(plant, strategy=strategy, scenario=Scenario(tuple(steps), 2 * time))
    for loop, (low, high) in ends.items():
        assert run[f"{loop}.Mode"].all()
        reached = run[loop][run.elapsed < time][-1], run[loop][-1]
        assert reached == pytest.approx((low, high), abs=0.005 * np.ptp(run.tag(loop).range))


def test_the_cstr_under_pid_goes_to_72():
    plant = load_plant("cstr", {"gateway.scan_period": 30})
    run = simulate(plant, setpoints={"TIC1": 72}, duration="3h")
    assert run["TT1"].max() < 75
    assert run["TT1"][-1] == pytest.approx(72, abs=0.1)


@pytest.mark.parametrize(
    ("changes", "limits"),
    [
        ({}, (12, 100)),
        ({"loops.LIC1.setpoint": 8}, None),
        ({"process.valve_size": 120}, None),
        ({"inputs.LT1.range": [0, 80]}, None),
        ({"process.valve_size": 120, "loops.LIC1.setpoint_limits": [3, 70]}, (3, 70)),
    ],
)
def test_a_presets_set_point_limits_yield_to_a_file_that_changes_the_rig(changes, limits):
    assert load_plant("single-tank", changes).loops["LIC1"].setpoint_limits == limits
