"""What the gateway offers is stable on its model, or refused with the reason."""

import json

import control
import numpy as np
import pytest

from tankscada import InputError, load_plant, simulate
from tankscada.config.scenario import Scenario, Step
from tankscada.control.linear.stability import ClosedLoop, Lags, OpenLoop
from tankscada.plants.model import LinearModel
from tankscada.runtime.rig import dry_engine
from tests.rigs import PLANTS, simulated, with_transfer

INVERSE, TANKS = PLANTS / "inverse-response.toml", PLANTS / "non-minimum-phase-tanks.toml"
MYOPIC = {"horizon": 20, "moves": 4, "move_weight": 0.01, "terminal_cost": False}
NO_LAGS = Lags([0, 0], [0, 0])


def notes(rig):
    return " ".join(event.message for event in rig.run(1) if event.source == "Control")


def test_the_count_of_roots_agrees_with_python_control():
    random, verdicts = np.random.default_rng(0), []
    for _ in range(60):
        a, b = random.normal(size=(4, 4)) - np.eye(4), random.normal(size=(4, 2))
        c, gain = random.normal(size=(2, 4)), random.normal(size=(2, 2)) / 4
        periods, none = int(random.integers(4)), np.zeros(4)
        model = LinearModel(a, b, c, none, none, none, np.full((4, 2), 0.2 * periods))
        loop = ClosedLoop(
            OpenLoop(model, [0, 1], [0, 1], 0.2, NO_LAGS),
            lambda z, gain=gain: (np.eye(2) * z[:, None, None] ** 0, gain * z[:, None, None] ** 0),
        )
        theirs = control.ss(a, b, c, 0).sample(0.2)
        for _ in range(periods):
            theirs = theirs * control.ss(np.zeros((2, 2)), np.eye(2), np.eye(2), 0, 0.2)
        radius = np.abs(control.feedback(theirs, gain).poles()).max()
        rate = -np.log(radius) / 0.2
        assert (loop.decays_at(rate - 0.01), loop.decays_at(rate + 0.01)) == (True, False)
        verdicts.append(loop.stable)
        assert loop.stable == (radius < 1)
    assert 10 < sum(verdicts) < 50


@pytest.mark.parametrize("strategy", ["mpc", "explicit-mpc", "nmpc"])
def test_default_mpc_holds_tanks_that_first_move_the_wrong_way(strategy):
    run = simulate(TANKS, strategy=strategy, setpoints={"C1": 6.4}, duration=900)
    assert (run["Y1"][-1], run["Y2"][-1]) == pytest.approx((6.4, 6.5), abs=1e-3)
    assert np.ptp(run["V1"]) < 1


@pytest.mark.parametrize("strategy", ["mpc", "nmpc"])
@pytest.mark.parametrize(
    ("above", "below", "changes"),
    [
        (
            [-0.1, 0.01],
            [1, 0.2, 0],
            {"inputs.Y.filter": 10},
        ),  # barely stable if tuned for no filter
        ([0.01], [1, 0, 0], {"loops.C.rate_limit": 0.05}),
        ([0.04], [1, 0, 0.04], {}),  # a load cannot be told from a swing
    ],
)
def test_defaults_allow_for_filters_rate_limits_and_hidden_loads(strategy, above, below, changes):
    load = Scenario((Step(400, "Sim.ULoad.Step", 10),), 900)
    plant = with_transfer(above, below, changes)
    run = simulate(plant, strategy=strategy, setpoints={"C": 5}, scenario=load)
    assert run["Y"][-100:] == pytest.approx(5, abs=0.02)


def test_the_terminal_cost_makes_a_short_horizon_stable():
    plant = load_plant(TANKS, {"control.mpc": MYOPIC | {"terminal_cost": True}})
    run = simulate(plant, setpoints={"C1": 6.4}, duration=900)
    assert (run["Y1"][-1], run["V1"][-1]) == pytest.approx((6.4, run["V1"][-100]), abs=1e-3)


@pytest.mark.parametrize(
    ("plant", "strategy", "changes", "reason"),
    [
        (TANKS, "mpc", {"control.mpc": MYOPIC}, "unstable.*terminal_cost = true"),
        (TANKS, "nmpc", {"control.nmpc": MYOPIC}, "unstable.*remove horizon"),
        (TANKS, "explicit-mpc", {"control.explicit-mpc": MYOPIC}, "unstable"),
        (INVERSE, "gmc", {}, "inverse response.*use mpc"),
        ("four-tank", "gmc", {"control.gmc.tau": 4}, "every 4 s; lengthen tau"),
        ("batch-reactor", "gmc", {"control.gmc.tau": 60}, "lengthen tau"),
        ("four-tank", "gmc", {"inputs.LT1.filter": 60, "control.gmc.xi": 0.3}, "unstable"),
        ("four-tank", "mpc", {"inputs.LT1.filter": 120}, "the inputs' filters"),
        (PLANTS / "oscillating.toml", "imc-pid", {"control.imc-pid.filter_time": 1}, "unstable"),
        (PLANTS / "integrating.toml", "imc", {"control.imc.filter_time": 1}, "integrates; use"),
        (
            "wood-berry",
            "imc",
            {"loops.AIC1.valve": "FV2", "loops.AIC2.valve": "FV1"},
            "interact.*check the pairing",
        ),
    ],
)
def test_an_unstable_strategy_is_refused_with_what_to_try(plant, strategy, changes, reason):
    with pytest.raises(InputError, match=f"control.{strategy}: .*{reason}"):
        simulated(plant, {"control.strategy": strategy, **changes})


def test_an_unstable_strategy_that_is_not_the_first_cannot_be_chosen(cli):
    rig = simulated(INVERSE)
    assert "gmc cannot be chosen" in notes(rig)
    assert "inverse response" in rig.command("Control.Strategy", "gmc").reason
    assert rig["Control.Strategy"] == "pid"
    checked = cli("check", INVERSE)
    assert (checked.status, "inverse response" in checked.err) == (2, True)
    compared = json.loads(cli("compare", INVERSE, "--json").out)
    assert compared["pid"]["loops"]
    assert "inverse response" in compared["gmc"]["refused"]


def test_an_inherited_strategy_that_is_unstable_is_a_note_and_can_be_mended(cli):
    checked = cli("check", "four-tank", "--set", "control.period=30")
    assert checked.status == 0
    assert "gmc cannot be chosen" in checked.out
    assert "gmc" not in checked.out.splitlines()[-1]

    rig = simulated(changes={"control.period": 30})
    for loop in ("LIC1", "LIC3"):
        assert not rig.command("Control.Strategy", "gmc").accepted
        assert rig.command(f"{loop}.Tau", 200).accepted
    assert rig.command("Control.Strategy", "gmc").accepted


@pytest.mark.parametrize("strategy", ["gmc", "pid"])
def test_a_write_that_would_make_a_law_unstable_is_refused(strategy):
    rigs = [simulated(changes={"control.strategy": strategy}) for _ in range(2)]
    assert "unstable" in rigs[0].command("LIC1.Tau", 4).reason
    for rig in rigs:
        rig.command("Control.Strategy", "gmc")
        rig.command("LIC1.SP", 22)
        rig.run(30)
    assert (rigs[0]["LIC1.Tau"], rigs[0]["LIC1.OP"]) == (40, pytest.approx(rigs[1]["LIC1.OP"]))


def test_a_users_own_gains_are_taken_with_a_warning(rig, cli):
    assert not notes(rig)
    assert rig.command("LIC1.Kc", 100).accepted
    assert "the tuning of LIC1 is unstable on the model" in notes(rig)
    ran = cli("simulate", "cstr", "--set", "loops.TIC1.kc=1", "--duration", "1min")
    assert (ran.status, "unstable on the model" in ran.err) == (0, True)


def test_a_loop_that_is_only_stable_beside_another_is_told():
    """The relative gain is negative, so one loop acts against its own valve's gain."""
    changes = {
        "process.gains": [[1, 2], [2, 1]],
        "process.time_constants": [[60, 600], [600, 600]],
        "process.dead_times": None,
        "loops.AIC1": {"kc": 1, "ti": 60},
        "loops.AIC2": {"kc": -0.05, "ti": 600},
    }
    assert "with AIC1 alone in Manual, the rest is unstable" in notes(
        simulated("wood-berry", changes)
    )


def test_a_file_that_has_removed_the_model_still_loads(tmp_path):
    (tmp_path / "rig.toml").write_text(
        'extends = "four-tank-modbus"\n'
        'remove = ["process", "simulator", "control.imc", "control.imc-pid", "control.gmc",'
        ' "control.mpc", "control.explicit-mpc"]'
    )
    engine = dry_engine(load_plant(tmp_path / "rig.toml"))
    assert engine.tags["Control.Strategy"].states == ("pid",)
    assert "nmpc cannot be chosen: this strategy needs a [process] model" in engine.warnings()[0]
