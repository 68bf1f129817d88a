import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import control
import numpy as np
import pytest

import tankscada
from tankscada.analysis.tuning.relay import Relay, relay_test
from tankscada.analysis.tuning.ziegler_nichols import ultimate_cycle
from tankscada.control.linear.transfer import Transfer
from tankscada.core.commands import Mode
from tests.end_to_end.processes import serving
from tests.rigs import simulated

SMALL_STUDY = {"mismatches": [0, 70], "trials": 6, "setpoints": {"LIC1": 50}, "duration": 60}
THESIS = {
    "model": "linear",
    "measured": ["LT1", "LT2", "LT3", "LT4"],
    "manipulated": ["LV1", "LV2"],
    "nominal_measured": [20, 40, 20, 40],
    "nominal_manipulated": [50, 50],
    "time_unit": "1min",
    "a": [[-0.15, 0, 0, 0], [0.15, -1.17, 0, 0], [0, 0, -0.15, 0], [0, 0, 0.15, -1.17]],
    "b": [[0, 0.07], [-0.05, 0], [0.05, 0], [0, -0.07]],
    "c": np.eye(4).tolist(),
}


def test_levels_2_and_4_and_wood_berry():
    found = tankscada.analyze(tankscada.load_plant("four-tank-24"))
    assert found.pairing == {"LT2": "LV2", "LT4": "LV1"}
    assert (found.rga[0, 0], 60 * found.zeros[-1]) == pytest.approx((-0.067, 1.87), abs=0.005)
    assert found.zero_dynamics_stable is False
    assert tankscada.analyze(tankscada.load_plant("wood-berry")).rga[0, 0] == pytest.approx(
        2.009, abs=5e-4
    )
    assert tankscada.analyze(tankscada.load_plant("cstr-dimensionless")).zero_dynamics_stable


@pytest.mark.parametrize("pair", ["12", "13", "14", "23", "24", "34"])
def test_the_matrices_of_the_thesis(pair):
    found = tankscada.analyze(
        tankscada.load_plant(changes={"process": THESIS}), [f"LT{n}" for n in pair]
    )
    assert 60 * np.real(found.poles) == pytest.approx([-1.17, -1.17, -0.15, -0.15])
    assert found.controllability_rank == 4
    observable = control.obsv(60 * found.linear.a, found.linear.c)
    assert found.observability_rank == np.linalg.matrix_rank(observable)
    assert ("singular" in str(found)) == (not found.pairing) == (pair == "24")


def test_the_ultimate_cycle_agrees_with_python_control():
    loop = control.tf([12.8], [16.7, 1]) * control.tf(*control.pade(1.0, 8))
    margin, _, frequency, _ = control.margin(loop)
    found = ultimate_cycle(Transfer(12.8, (), (-1 / 16.7,), 1.0))
    assert found == pytest.approx((margin, 2 * np.pi / frequency), rel=1e-4)


@pytest.mark.parametrize("method", ["imc", "ziegler-nichols"])
@pytest.mark.parametrize("preset", ["four-tank-12", "single-tank"])
def test_tuned_settings_work_with_no_editing(cli, method, preset):
    assert cli("tune", preset, "--method", method, "--ideal", "--out", "tuned.toml").status == 0
    loops = json.loads(
        cli("simulate", "tuned.toml", "--sp", "LIC1=25", "--duration", "20min", "--json").out
    )["loops"]
    assert all(abs(loop["final_error"]) < 0.3 for loop in loops.values())


def test_the_search_lowers_the_iae_of_pid_and_of_weighted_imc():
    for changes in ({}, {"control.strategy": "imc", "control.imc.decoupler": "weighted"}):
        plant = tankscada.load_plant("four-tank-12", {"gateway.scan_period": 4, **changes})
        found = tankscada.tune(plant, "search", loop="LIC2", setpoints={"LIC2": 42}, duration=160)
        before, after = (loops["LIC2"].iae for loops in found.trial.metrics.values())
        assert after < 0.8 * before
    assert 0 <= found.settings["control.imc.weight"] <= 1


class Direct:
    """A relay test's connection to a plant on a virtual clock."""

    def __init__(self, meddle=lambda rig: None):
        self.rig, self.meddle = simulated("wood-berry", {"gateway.scan_period": 5}), meddle

    def read(self, tags):
        self.rig.scan()
        self.meddle(self.rig)
        return {tag: self.rig[tag] for tag in tags}

    def write(self, tag, value):
        assert self.rig.command(tag, value).accepted


def test_a_relay_test_finds_the_ultimate_cycle_and_hands_the_loop_back():
    link = Direct()
    link.rig.command("AIC2.Mode", Mode.MANUAL)
    found = relay_test(link, link.rig.plant, "AIC1", Relay(0.1, 1, 0.001, 7200))
    assert found == pytest.approx(ultimate_cycle(Transfer(12.8, (), (-1 / 1002,), 75.0)), rel=0.3)
    assert [link.rig[f"AIC1.{part}"] for part in ("Mode", "SP", "OP")] == [
        Mode.AUTO,
        96.25,
        pytest.approx(1.95),
    ]


def test_a_relay_test_is_bounded_and_an_operator_can_abort_it():
    link = Direct()
    with pytest.raises(tankscada.TankscadaError, match="strayed"):
        relay_test(link, link.rig.plant, "AIC1", Relay(1, 0.1, 0.001, 7200))
    assert (link.rig["AIC1.Mode"], link.rig["AIC1.OP"]) == (Mode.AUTO, pytest.approx(1.95))

    link = Direct(lambda rig: rig.clock.monotonic() > 100 and rig.command("AIC1.Mode", Mode.MANUAL))
    with pytest.raises(tankscada.TankscadaError, match="aborted"):
        relay_test(link, link.rig.plant, "AIC1", Relay(0.1, 1, 0.001, 7200))
    assert link.rig["AIC1.Mode"] == Mode.MANUAL


def test_a_relay_test_on_a_running_gateway(cli, tmp_path):
    with serving(tmp_path, "--speed", "40") as gateway:
        outcome = cli(
            "tune", "--method", "relay", "--loop", "LIC1", "--url", gateway.web_url, "--json"
        )
    assert json.loads(outcome.out)["ultimate"]["LIC1"]["ku"] > 5


def test_a_study_is_the_same_on_any_workers():
    plant = tankscada.load_plant()
    alone = tankscada.study(plant, ["pid", "mpc"], workers=1, **SMALL_STUDY)
    assert alone == tankscada.study(plant, ["pid", "mpc"], workers=2, **SMALL_STUDY)
    with ThreadPoolExecutor(3) as threads:
        assert alone == tankscada.study(plant, ["pid", "mpc"], executor=threads, **SMALL_STUDY)
    assert alone != tankscada.study(plant, ["pid", "mpc"], workers=1, seed=1, **SMALL_STUDY)
    assert len({trial.iae for trial in alone.trials}) > 20


@pytest.mark.filterwarnings("ignore")  # Dask's own
def test_a_study_on_a_dask_cluster():
    from distributed import Client

    plant = tankscada.load_plant()
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, **local) as dask:
        found = tankscada.study(plant, ["pid"], executor=dask.get_executor(), **SMALL_STUDY)
    assert found == tankscada.study(plant, ["pid"], workers=1, **SMALL_STUDY)


def test_trials_that_run_away_are_counted_and_kept():
    plant = tankscada.load_plant("cstr", {"gateway.scan_period": 30})
    found = tankscada.study(plant, ["pid"], mismatches=[0, 60], trials=5, duration="3h", workers=1)
    calm, wild = found.as_json()["means"]
    assert (calm["ran_away"], wild["trials"]) == (0, 5)
    assert wild["ran_away"] > 0
    assert np.isfinite(wild["mean_iae"])


def test_reports_are_whole_pages_in_which_names_stay_text(cli):
    cli("simulate", "--name", "<script>alert($1)</script> $", "--duration", "1min")
    cli(
        "study",
        "--trials",
        2,
        "--mismatch",
        0,
        "--mismatch",
        20,
        "--duration",
        "20s",
        "--out",
        "t.csv",
    )
    for source, expected in (("last", "&lt;script&gt;"), ("t.csv", "Bonferroni")):
        assert cli("report", source, "--out", "r.html").status == 0
        page = Path("r.html").read_text()
        assert expected in page
        assert "<script" not in page
        assert "http" not in page.replace(page[page.index("base64") : page.index('">\n<h2')], "")
