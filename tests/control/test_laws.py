import control
import numpy as np
import pytest
from scipy.linalg import expm

from tankscada.config.loading import load_plant
from tankscada.config.scenario import Scenario, Step
from tankscada.control.imc.as_pid import imc_pid
from tankscada.control.linear.filter import Filter
from tankscada.control.linear.sampled import held_response, sample
from tankscada.control.linear.transfer import Transfer
from tankscada.control.pid.block import PidBlock, Tuning
from tankscada.control.pid_settings import PidSettings
from tankscada.runtime.simulation import simulate
from tests.control.own_models import Kettle, plant_of
from tests.rigs import PLANTS, simulated

Z = control.tf("z")


def ideal(preset, changes, **how):
    return simulate(load_plant(preset, changes), ideal=True, **how)


@pytest.mark.parametrize(
    ("form", "p", "d"),
    [("position", 1, 1), ("position-pv", 1, 0), ("velocity", 1, 1), ("velocity-pv", 0, 0)],
)
def test_each_pid_form_is_its_transfer_function(form, p, d):
    setpoint, pv = np.random.default_rng(0).normal(size=(2, 30))
    block, outputs = PidBlock(Tuning(2, 5, 0.7), PidSettings(form=form, derivative_filter=0)), [0.0]
    for r, y in zip(setpoint, pv, strict=True):
        outputs.append(block.step(r, y, outputs[-1], -np.inf, np.inf, 1.0))
    integral, derivative = Z / (Z - 1) / 5, 0.7 * (Z - 1) / Z
    by_setpoint = control.forced_response(2 * (p + integral + d * derivative), inputs=setpoint)
    by_pv = control.forced_response(2 * (1 + integral + derivative), inputs=pv)
    assert outputs[1:] == pytest.approx(by_setpoint.outputs - by_pv.outputs)


def test_without_anti_windup_the_level_overshoots():
    steps = {"setpoints": {"LIC1": 50}, "duration": 300}
    peaks = [
        ideal("four-tank", {"loops.LIC1.anti_windup": on}, **steps)["LT1"].max()
        for on in (True, False)
    ]
    assert peaks[0] < 51 < 55 < peaks[1]


def test_the_schedule_changes_tuning_without_a_bump():
    run = ideal(
        "two-tank", {"loops.LIC2.setpoint_ramp": 0.05}, setpoints={"LIC2": 60}, duration=900
    )
    (change,) = np.flatnonzero(np.diff(run["LIC1.SetInUse"]))
    assert run["LT2"][change] == pytest.approx(40, abs=0.2)
    assert np.abs(np.diff(run["LIC1.OP"])).max() < 0.2


def test_elements_and_sampling_agree_with_python_control():
    plant = load_plant("four-tank").model()
    linear = plant.linearise(*plant.initial())
    system, frequencies = control.ss(linear.a, linear.b, linear.c, 0), np.logspace(-3, 0, 9)
    for row, column in np.ndindex(4, 2):
        ours = Transfer.of(linear, row, column).response(frequencies)
        assert ours == pytest.approx(system[row, column](1j * frequencies), abs=1e-9)
    ours, theirs = sample(linear, 4.0), system.sample(4.0)
    np.testing.assert_allclose(
        np.hstack([ours.a, ours.b]), np.hstack([theirs.A, theirs.B]), atol=1e-12
    )


def test_sampling_keeps_dead_times_that_are_no_multiple_of_the_period():
    plant = load_plant("wood-berry").model()
    (x, u), advance = plant.initial(), plant.integrator()
    model = sample(plant.linearise(x, u), 50.0)
    state = np.zeros(len(model.a))
    for move in np.random.default_rng(0).normal(size=(40, 2)):
        x, state = advance(x, u + move, np.zeros(2), 50.0), model.a @ state + model.b @ move
        assert plant.measure(x) - [96.25, 0.5] == pytest.approx(model.c @ state)


def test_imc_on_a_perfect_model_follows_its_filter():
    changes = {"control.imc": {"decoupler": "none", "filter_time": 240}, "gateway.scan_period": 30}
    run = ideal(
        "wood-berry",
        changes,
        strategy="imc",
        setpoints={"AIC1": 97.25},
        outputs={"AIC2": 1.71},
        duration=1800,
    )
    assert run["AT1"] - 96.25 == pytest.approx(-np.expm1(-np.maximum(run.elapsed - 60, 0) / 240))


def test_imc_pid_is_imc_with_a_pade_term():
    s, (tuning, lag) = control.tf("s"), imc_pid(2.0, 100.0, 20.0, 15.0)
    inverse = (100 * s + 1) * (10 * s + 1) / 2 / (15 * s + 1) ** 2
    model = 2 * (1 - 10 * s) / (100 * s + 1) / (10 * s + 1)
    pid = tuning.kc * (1 + 1 / (tuning.ti * s) + tuning.td * s) / (lag * s + 1)
    # With the Padé zero as the part that is not inverted, the loop's slope at s = 0 is 2·τf + θ/2.
    points = 1j * np.logspace(-3, 0, 7)
    assert pid(points) == pytest.approx(control.feedback(inverse, model, sign=1)(points))


@pytest.mark.parametrize("strategy", ["pid", "imc"])
def test_decouplers_shield_the_other_loop(strategy):
    def upset(**options):
        changes = {f"control.{strategy}": options, "gateway.scan_period": 30}
        run = ideal("wood-berry", changes, strategy=strategy, setpoints={"AIC1": 97}, duration="2h")
        return np.abs(run["AT2"] - 0.5).max()

    alone = upset(decoupler="none")
    assert upset(decoupler="full") < 0.02 * alone
    assert upset(decoupler="partial", shielded="AIC2") < 0.02 * alone
    assert 0.1 * alone < upset(decoupler="weighted", weight=0.5) < 0.8 * alone


def test_a_lead_that_is_dropped_is_told(cli):
    late = (
        "--set",
        "process.dead_times=[[300, 60], [420, 180]]",
        "--set",
        "control.pid.decoupler=full",
    )
    assert "lead is dropped" in cli("check", "wood-berry", *late).out


def test_gmc_gives_its_reference_trajectory():
    changes = {"control": {"period": 1, "gmc": {"tau": 60, "xi": 1}}}
    run = ideal("four-tank", changes, strategy="gmc", setpoints={"LIC1": 25}, duration=400)
    s = control.tf("s")
    wanted = control.step_response((120 * s + 1) / (60 * s + 1) ** 2, run.elapsed).outputs
    assert run["LT1"] == pytest.approx(20 + 5 * wanted, abs=0.05)


def test_gmc_can_do_with_a_filter_in_place_of_a_sensor(tmp_path):
    (tmp_path / "blind.toml").write_text(
        'extends = "cstr-dimensionless"\nremove = ["inputs.AT1", "simulator.sensors.AT1"]\n'
        'control.gmc.estimator = "ekf"'
    )
    run = simulate(tmp_path / "blind.toml", strategy="gmc", setpoints={"TIC1": 0.886}, duration=900)
    assert (run["TT1"][-1], run["Control.Estimate.x2"][-1]) == pytest.approx(
        (0.886, 0.856), abs=0.01
    )


def test_mpc_keeps_a_level_that_it_does_not_control_below_its_limit():
    changes = {"control.mpc.soft_limits.LT2": [0, 48]}
    run = ideal("four-tank", changes, strategy="mpc", setpoints={"LIC1": 70}, duration=1200)
    assert 46 < run["LT2"].max() < 48.5


@pytest.mark.parametrize("strategy", ["mpc", "explicit-mpc", "gmc", "nmpc"])
def test_a_loop_in_manual_is_a_known_input(strategy):
    moved = Scenario((Step(0, "LIC1.Mode", "Manual"), Step(60, "LIC1.OP", 52)), 900)
    run = ideal("four-tank-12", {}, strategy=strategy, scenario=moved)
    assert run["LV2"][-1] == 52
    assert np.abs(run["LT2"] - 40).max() < 0.3


def test_mpc_with_a_renewed_model_rate_limits_or_no_disturbance_estimate():
    def run(changes):
        return ideal("four-tank", changes, strategy="mpc", setpoints={"LIC1": 50}, duration=600)

    assert run({"control.mpc.relinearise": True})["LT1"][-1] == pytest.approx(50, abs=1e-3)
    assert np.abs(np.diff(run({"loops.LIC1.rate_limit": 1})["LV2"])).max() == pytest.approx(4)
    assert abs(run({"control.mpc.disturbance_estimate": False})["LT1"][-1] - 50) > 0.1


def test_mpc_carries_on_when_a_level_that_it_only_watches_goes_bad():
    rig = simulated(changes={"control.strategy": "mpc"})
    rig.command("Sim.LT2.Fault", "Broken wire")
    rig.command("LIC1.SP", 30)
    rig.run(minutes=5)
    assert rig["LT1.PV"] == pytest.approx(30, abs=0.01)


@pytest.mark.parametrize("size", [1e-9, 1, 300])
def test_the_matrix_exponential_agrees_with_scipy(size):
    a = size * (np.random.default_rng(0).normal(size=(5, 5)) - 3 * np.eye(5))
    whole = expm(np.block([[a, np.eye(5)], [np.zeros((5, 10))]]) * 2.0)
    np.testing.assert_allclose(np.hstack(held_response(a, 2.0)), whole[:5], atol=1e-12)


def test_a_filter_of_high_order_stays_exact_at_a_short_period():
    lags = Filter(Transfer(2.0, (), (-0.01,) * 6), 0.05)
    found = [lags.step(1.0) for _ in range(20_000)]
    wanted = control.step_response(2 / (100 * control.tf("s") + 1) ** 6, [0, 500, 1000]).outputs
    assert [found[9_999], found[-1]] == pytest.approx(wanted[1:], abs=1e-3)


@pytest.mark.parametrize("strategy", ["pid", "imc", "imc-pid"])
def test_a_decoupler_cancels_an_effect_that_passes(strategy):
    """Opening LV1 first fills tank 2, but in the end all of the feed goes through it anyway."""

    def upset(decoupler):
        changes = {f"control.{strategy}.decoupler": decoupler}
        run = ideal("two-tank", changes, strategy=strategy, setpoints={"LIC1": 49}, duration=600)
        assert run["LT1"][-1] == pytest.approx(49, abs=0.01)
        return np.abs(run["LT2"] - 30).max()

    assert upset("full") < 0.15 * upset("none")


def test_a_static_decoupler_that_is_zero_is_told(cli):
    static = "control.pid={ decoupler = 'full', dynamic = false }"
    assert "decoupler of LIC2 is zero" in cli("check", "two-tank", "--set", static).out


@pytest.mark.parametrize("level", [15, 5])
def test_a_renewed_model_finds_its_way_back_from_a_valve_that_has_no_flow(level):
    plant = load_plant("four-tank", {"control.mpc.relinearise": True})
    run = simulate(plant, strategy="mpc", setpoints={"LIC1": level}, duration=600)
    assert run["LV2"].min() < 22.5  # where the flow stops
    assert run["LT1"][-100:] == pytest.approx(level, abs=0.25)


@pytest.mark.parametrize(
    ("plant", "strategy", "limited", "setpoints", "load", "duration"),
    [
        ("wood-berry", "mpc", ("AT1", 96.5), {"AIC1": 97}, ("FV1Load", 10), 30_000),
        ("wood-berry", "mpc", ("AT2", 0.8), {"AIC2": 1.5}, ("FV2Load", -10), 30_000),
        ("wood-berry", "nmpc", ("AT2", 0.8), {"AIC2": 1.5}, ("FV1Load", 10), 30_000),
        ("four-tank-24", "mpc", ("LT2", 44), {"LIC2": 50}, ("Feed2", 10), 3000),
        ("four-tank-24", "nmpc", ("LT2", 44), {"LIC2": 50}, ("Feed2", 10), 3000),
        (PLANTS / "oscillating.toml", "mpc", ("Y", 2), {"C": 3}, ("ULoad", 100), 40),
    ],
)
def test_mpc_returns_to_a_soft_limit_that_a_load_has_pushed_it_over(
    plant, strategy, limited, setpoints, load, duration
):
    (name, limit), (feed, size) = limited, load
    changes = {f"control.{strategy}.soft_limits.{name}": [-5, limit]}
    changes |= {"gateway.scan_period": 30} if plant == "wood-berry" else {}
    upset = Scenario((Step(duration / 2, f"Sim.{feed}.Step", size),), duration)
    run = ideal(plant, changes, strategy=strategy, setpoints=setpoints, scenario=upset)
    assert run[name].max() > limit + 0.03
    assert run[name][-50:] == pytest.approx(limit, abs=0.005)


@pytest.mark.parametrize("estimator", ["energy-balance", "ekf"])
def test_gmc_takes_any_model_that_describes_its_jacket(tmp_path, estimator):
    plant = plant_of(Kettle, tmp_path, "gmc", tau=1500, xi=5, estimator=estimator)
    heat = Scenario((Step(3000, "Sim.Load.Step", 25),), 9000)
    run = simulate(plant, setpoints={"C": 60}, scenario=heat)
    assert run["Y"][-1] == pytest.approx(60, abs=0.2)
    assert run["C.HeatRelease"][-1] == pytest.approx(5, abs=0.2)
