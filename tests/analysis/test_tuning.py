"""`tune`, `compare` and `study` on plants that are no plain lag."""

import json

import control
import numpy as np
import pytest

from tankscada import InputError, load_plant, simulate, tune
from tests.rigs import PLANTS

INTEGRATING, OSCILLATING = PLANTS / "integrating.toml", PLANTS / "oscillating.toml"
S = control.tf("s")


def pid_of(settings):
    kc, ti, td = (settings[f"loops.C.{key}"] for key in ("kc", "ti", "td"))
    return kc * (1 + 1 / (ti * S) + td * S / (0.1 * td * S + 1))


@pytest.mark.parametrize(
    ("plant", "process"),
    [
        (OSCILLATING, 1 / (S**2 + 0.3 * S + 1)),
        (INTEGRATING, 0.5 / S),
        (PLANTS / "inverse-response.toml", (1 - S) / (S + 1) / (S + 2)),
    ],
)
def test_the_imc_rule_is_robust_by_python_control(plant, process):
    found = tune(load_plant(plant), "imc")
    loop = pid_of(found.settings) * process * control.tf(*control.pade(0.025, 3))
    assert (control.feedback(loop).poles().real < 0).all()
    peak = np.abs(1 / (1 + loop(1j * np.geomspace(0.01, 30, 2000)))).max()
    assert peak == pytest.approx(found.peak_sensitivity, rel=0.1)
    assert peak < 2.05
    assert abs(found.trial.metrics["after"]["C"].final_error) < 0.01


@pytest.mark.parametrize("method", ["imc", "ziegler-nichols", "search"])
def test_a_pumped_level_is_tuned_by_each_method(cli, method):
    assert (
        cli("tune", INTEGRATING, "--method", method, "--duration", "10s", "--out", "t.toml").status
        == 0
    )
    run = simulate("t.toml", setpoints={"C": 5}, duration=15)
    assert run["Y"][-50:] == pytest.approx(5, abs=0.01)


def test_a_pumped_level_is_compared_and_studied(cli):
    assert json.loads(cli("compare", INTEGRATING, "--json").out)["pid"]["loops"]["C"]["iae"] > 0
    studied = cli("study", INTEGRATING, "--trials", 2, "--mismatch", 0, "--mismatch", 50, "--json")
    calm, wild = json.loads(studied.out)["means"]
    assert calm["mean_iae"] != pytest.approx(wild["mean_iae"])


def test_a_plant_with_no_gains_yet_is_tuned():
    found = tune(load_plant(INTEGRATING, {"loops.C": {"kc": None, "ti": None}}))
    assert list(found.trial.recordings) == ["after"]


@pytest.mark.parametrize("preset", ["cstr-dimensionless", "batch-reactor", "wood-berry"])
def test_unstable_drifting_and_interacting_presets_are_tuned(preset):
    changes = {"gateway.scan_period": load_plant(preset).control.period}
    duration = "10min" if preset == "cstr-dimensionless" else "5h"
    found = tune(load_plant(preset, changes), duration=duration)
    assert found.peak_sensitivity <= 3
    for loop in found.trial.metrics["after"].values():
        assert abs(loop.final_error) < 0.1


@pytest.mark.parametrize(
    ("plant", "changes", "how", "reason"),
    [
        (
            OSCILLATING,
            {},
            {"method": "ziegler-nichols"},
            "on the model; use --method imc",
        ),
        (INTEGRATING, {}, {"filter_time": 0.01}, r"no stable PID on the model; try 0\.689 s"),
        ("cstr", {}, {"method": "ziegler-nichols"}, "use --method imc"),
        ("wood-berry", {"loops.AIC1.valve": "FV2", "loops.AIC2.valve": "FV1"}, {}, "the pairing"),
        ("two-tank", {"loops.LIC1.valve": "LV2", "loops.LIC2.valve": "LV1"}, {}, "no lasting"),
    ],
)
def test_unstable_settings_are_refused_with_what_to_try(plant, changes, how, reason):
    with pytest.raises(InputError, match=reason):
        tune(load_plant(plant, changes), **how)


def test_ziegler_nichols_is_detuned_for_loops_that_interact():
    plant = load_plant("wood-berry", {"gateway.scan_period": 30})
    found = tune(plant, "ziegler-nichols", duration="4h")
    ku, _ = found.ultimate["AIC1"]
    assert found.settings["loops.AIC1.kc"] == pytest.approx(0.45 * ku / found.detuning, rel=1e-3)
    assert "detuned by" in str(found)
    assert all(loop.settling_time for loop in found.trial.metrics["after"].values())


def test_settings_that_never_leave_the_valves_limits_are_refused():
    process = {"a": [[0, 0], [0, -0.05]], "b": [[0.02, -0.02], [0.02, 0.05]], "c": [[1, 0], [0, 1]]}
    changes = {
        "process": process,
        "outputs": {valve: {"range": [-47, 53]} for valve in ("V1", "V2")},
        "inputs": {level: {"range": [-44, 56]} for level in ("Y1", "Y2")},
        "loops": {"C1": {"valve": "V1"}, "C2": {"valve": "V2"}},
    }
    plant = load_plant(PLANTS / "non-minimum-phase-tanks.toml", changes)
    with pytest.raises(InputError, match="swinging between its limits"):
        tune(plant, "ziegler-nichols")


def test_settings_from_a_relay_test_are_kept_with_a_warning():
    found = tune(load_plant(OSCILLATING), "ziegler-nichols", loop="C", ultimate=(10, 2), duration=5)
    assert found.settings["loops.C.kc"] == 4.5
    assert "unstable: check the model" in str(found)
