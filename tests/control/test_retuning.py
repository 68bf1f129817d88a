"""A change of tuning or strategy in the middle of a transient."""

import subprocess

import numpy as np
import pytest

from tankscada import load_plant
from tankscada.config.scenario import Scenario, Step
from tankscada.runtime.saved_state import SavedState
from tankscada.runtime.simulation import simulate
from tests import released
from tests.rigs import PLANTS, missing, simulated, with_transfer

KNOBS = [
    ("pid", "Kc", 5, {}),
    ("pid", "Kc", 5, {"loops.LIC1.form": "velocity"}),
    ("pid", "Kc", 5, {"control.pid.decoupler": "full"}),
    ("pid", "Ti", 30, {}),
    ("pid", "Td", 4, {"loops.LIC1.td": 4}),
    ("imc", "Tf", 15, {}),
    ("imc-pid", "PidTf", 10, {}),
    ("gmc", "Tau", 40, {}),
    ("gmc", "Xi", 1.5, {}),
    ("mpc", "MoveWeight", 0.03, {}),
    ("nmpc", "NmpcMoveWeight", 0.03, {}),
]
WRITTEN_AT = 10


def step_up(strategy, changes, level, *writes):
    scenario = Scenario(tuple(Step(WRITTEN_AT, *write) for write in writes), 400)
    plant = load_plant("four-tank", changes)
    return simulate(
        plant, strategy=strategy, setpoints={"LIC1": level}, scenario=scenario, ideal=True
    )


@pytest.mark.parametrize("level", [24, 60])  # the second drives the valve to its limit
@pytest.mark.parametrize(("strategy", "knob", "value", "changes"), KNOBS)
def test_tuning_changes_with_no_bump_and_no_overshoot(strategy, knob, value, changes, level):
    undisturbed = step_up(strategy, changes, level)
    for factor in (1, 1.001, 0.6, 1.6):
        run = step_up(strategy, changes, level, (f"LIC1.{knob}", value * factor))
        if 0.99 < factor < 1.01:
            assert run["LV2"] == pytest.approx(undisturbed["LV2"], abs=100 * (factor - 1))
        # PID's first move with new gains is its increment, scaled. It keeps the rest.
        first, before = WRITTEN_AT + 2, undisturbed["LV2"]
        allowed = 0.7 * abs(before[first] - before[first - 1]) + 1.5 if strategy == "pid" else 1e-9
        assert run["LV2"][first] == pytest.approx(before[first], abs=allowed)
        assert run["LT1"].max() < undisturbed["LT1"].max() + 1.5
        assert run["LT1"][-1] == pytest.approx(level, abs=0.35)


@pytest.mark.parametrize(("strategy", "knob", "value", "changes"), KNOBS)
def test_new_tuning_takes_effect(strategy, knob, value, changes):
    """Written at rest, it comes to the same as a plant that was tuned so before it started."""
    outputs = []
    for written_before_start in (False, True):
        rig = simulated(changes={**changes, "control.strategy": strategy})
        assert rig.command(f"LIC1.{knob}", 2 * value).accepted
        if written_before_start:
            rig.engine.controllers[0].start()
        rig.run(60)
        rig.command("LIC1.SP", 22)
        rig.run(12)
        outputs.append(rig["LIC1.OP"])
    untouched = simulated(changes={**changes, "control.strategy": strategy})
    untouched.run(60)
    untouched.command("LIC1.SP", 22)
    untouched.run(12)
    assert outputs[0] == pytest.approx(outputs[1], abs=1e-3)
    assert abs(outputs[0] - untouched["LIC1.OP"]) > 0.05


@pytest.mark.parametrize("strategy", ["imc", "imc-pid", "gmc", "mpc", "nmpc"])
def test_a_change_of_strategy_in_a_transient_does_not_overshoot_to_the_trip(strategy):
    run = step_up("pid", {}, 70, ("Control.Strategy", strategy))
    assert run["LT1"].max() < 71
    assert run["LT1"][-1] == pytest.approx(70, abs=1)


@pytest.mark.parametrize("order", [3, 8])
def test_imc_of_high_order_is_retuned_smoothly(order):
    plant = with_transfer([0.2**order], np.poly([-0.2] * order), {"control.imc.filter_time": 10})
    retune = Scenario((Step(15, "C.Tf", 20),), 600)
    run = simulate(plant, strategy="imc", setpoints={"C": 10}, scenario=retune)
    assert np.abs(np.diff(run["U"][14:])).max() < 0.4
    assert run["Y"][-1] == pytest.approx(10, abs=0.01)


def test_a_move_weight_that_format_1_saved_outlives_the_new_default(tmp_path):
    python = released.unpack(tmp_path / "released") or missing("no git history here")
    plant, state = PLANTS / "non-minimum-phase-tanks.toml", tmp_path / "state.json"
    script = f"""
import pathlib, tankscada
from tankscada.engine.memory import Memory
rig = tankscada.Simulation(tankscada.load_plant({str(plant)!r}))
memory = Memory(pathlib.Path({str(state)!r}), rig.engine)
rig.command("C1.MoveWeight", 7)
memory.save()
memory.close()
"""
    subprocess.run([*python, "-c", script], check=True)
    for changes, expected in (({}, 7), ({"control.mpc.move_weight": 3}, 3)):
        rig = simulated(plant, changes)
        saved = SavedState(state, rig.engine)
        saved.restore()
        saved.close()
        assert rig["C1.MoveWeight"] == expected


def test_a_saved_setting_that_is_now_refused_is_told(tmp_path):
    for period in (1, 4):
        rig = simulated(changes={"control.period": period})
        saved = SavedState(tmp_path / "state.json", rig.engine)
        saved.restore()
        rig.command("LIC1.Tau", 5)
        saved.save()
        saved.close()
    assert rig["LIC1.Tau"] == 40
    assert "LIC1.Tau = 5.0 is not restored: GMC would be unstable" in rig.engine.warnings()[0]
