import json
from pathlib import Path

import numpy as np
import pytest

import tankscada
from tests.rigs import RIG_DATA

STEPS = [RIG_DATA / f"step-valve{valve}.csv" for valve in (1, 2)]


def answer(cli, *arguments):
    outcome = cli(*arguments, "--json")
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


@pytest.mark.parametrize(("column", "iae"), [("LT1", 11.43), ("lt3 (cm)", 11.16)])
def test_metrics_of_the_real_rig(cli, column, iae):
    found = answer(
        cli, "metrics", RIG_DATA / "closed-loop-pid-13.csv", "--column", column, "--setpoint", 50
    )
    assert found["iae"] / 60 == pytest.approx(iae, abs=0.005)


def test_metrics_of_a_run_are_those_that_simulate_printed(cli):
    simulated = answer(cli, "simulate", "--sp", "LIC1=30", "--duration", "3min")
    assert answer(cli, "metrics", "last", "--column", "LT1") == simulated["loops"]["LIC1"]


@pytest.mark.parametrize(
    ("valve", "level", "gain", "published_error"),
    [
        (1, 2, -0.3, 0.85),
        (1, 3, 2.7, 1.82),
        (1, 4, 1.2, 2.39),
        (2, 1, 2, 1.54),
        (2, 2, 1.01, 0.77),
        (2, 4, -0.21, 0.65),
    ],
)
def test_identify_fits_at_least_as_well_as_the_thesis(cli, valve, level, gain, published_error):
    found = answer(
        cli, "identify", STEPS[valve - 1], "--input", f"LV{valve}", "--output", f"LT{level}"
    )
    assert found["mean_error_percent"] <= published_error
    assert found["gain"] == pytest.approx(gain, rel=0.06)


def test_identify_recovers_a_known_plant_from_two_inputs_that_move_at_will(cli):
    moves = ((0, 1, 2.0), (20, 2, 1.6), (50, 1, 1.9), (90, 2, 1.75))
    steps = "".join(f'[[steps]]\nat = "{t}min"\nset.AIC{n}.OP = {op}\n' for t, n, op in moves)
    Path("moves.toml").write_text(steps)
    manual = ("--op", "AIC1=1.95", "--op", "AIC2=1.71", "--set", "gateway.scan_period=30")
    answer(cli, "simulate", "wood-berry", *manual, "--scenario", "moves.toml", "--duration", "3h")
    columns = ("--input", "FV1", "--input", "FV2", "--output", "AT1", "--output", "AT2")
    found = answer(cli, "identify", "last", *columns, "--out", "column.toml")["elements"]
    fitted = [[e["gain"], e["time_constant"] / 60, e["dead_time"] / 60] for e in found]
    true = [[12.8, 16.7, 1], [-18.9, 21, 3], [6.6, 10.9, 7], [-19.4, 14.4, 3]]
    np.testing.assert_allclose(fitted, true, rtol=0.04, atol=0.25)
    assert answer(cli, "analyze", "column.toml")["pairing"] == {"AT1": "FV1", "AT2": "FV2"}


def test_the_two_point_method(cli):
    time = np.arange(-5, 600.0)
    rows = np.column_stack([time, time >= 0, 3 - 2 * np.expm1(-np.maximum(time - 12, 0) / 50)])
    np.savetxt("step.csv", rows, delimiter=",", header="time (s),u,y", comments="")
    found = answer(
        cli, "identify", "step.csv", "--input", "u", "--output", "y", "--method", "two-point"
    )
    assert [found[k] for k in ("gain", "time_constant", "dead_time")] == pytest.approx(
        [2, 50, 12], rel=0.01
    )


@pytest.mark.parametrize(
    ("rows", "valve", "message"),
    [(303, "LV2", "never moves"), (8, "LV1", "a fit needs 10"), (50, "LV1", "has not settled")],
)
@pytest.mark.parametrize("method", ["robust", "two-point"])
def test_data_that_cannot_support_an_answer_gets_a_message(cli, rows, valve, message, method):
    Path("cut.csv").write_text("\n".join(STEPS[0].read_text().splitlines()[:rows]))
    outcome = cli("identify", "cut.csv", "--input", valve, "--output", "LT3", "--method", method)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_calibrate_from_30_percent_off():
    nominal = tankscada.load_plant()
    signs = {"outlets": [1, -1, -1, 1], "valve_gains": [1, -1], "bypass_gains": [-1, 1]}
    off = {
        f"process.{k}": (nominal.process[k] * (1 + 0.3 * np.array(s))).tolist()
        for k, s in signs.items()
    }
    found = tankscada.calibrate(nominal.changed(off), [tankscada.read_log(path) for path in STEPS])
    errors = [error for traces in found.mean_error_percent.values() for error in traces.values()]
    assert len(errors) == 8
    assert max(errors) <= 1.6
    outlet = found.parameters["outlets_1"]
    assert 8 < outlet.low < 8.5824 < outlet.high < 9
    assert found.plant.process["outlets"][0] == outlet.value


def test_drain_tests(cli):
    outlets = answer(cli, "calibrate", "--drains", RIG_DATA / "drain-tests.csv", "--plot", "d.svg")[
        "outlets"
    ]
    assert [m["value"] for m in outlets.values()] == pytest.approx(
        [11.99, 22.35, 11.91, 23.92], abs=0.005
    )


def test_anova_of_the_thesis(cli):
    factors = ("--factor", "controller", "--factor", "mismatch", "--response", "iae")
    found = answer(cli, "anova", RIG_DATA / "mismatch-iae-tank2.csv", *factors)
    effects = [found["effects"][k] for k in ("controller", "mismatch", "controller:mismatch")]
    assert [e["ss"] for e in effects] == pytest.approx([51.398, 179.099, 48.395], abs=1e-3)
    assert [e["f"] for e in effects] == pytest.approx([68.04, 79.03, 10.68], abs=0.006)
    assert found["residual"] == {"df": 2058, "ss": pytest.approx(777.365, abs=1e-3)}
    assert len(found["contrasts"]) == 21


def test_unbalanced_data_gets_type_two_sums_and_an_empty_cell_is_refused(tmp_path):
    random = np.random.default_rng(0)
    a, b = random.integers(3, size=60), random.integers(2, size=60)
    y = a + a * b + random.normal(size=60)
    np.savetxt(
        tmp_path / "t.csv", np.column_stack([a, b, y]), delimiter=",", header="a,b,y", comments=""
    )

    def left(*factors):
        return (
            (y - (x := np.hstack([np.eye(6)[f] for f in factors])) @ np.linalg.lstsq(x, y)[0]) ** 2
        ).sum()

    found = tankscada.anova(tmp_path / "t.csv", ["a", "b"], "y")
    expected = [left(b) - left(a, b), left(a) - left(a, b), left(a, b) - left(2 * a + b)]
    assert [effect.ss for effect in found.effects.values()] == pytest.approx(expected)

    (tmp_path / "t.csv").write_text("a,b,y\n1,1,3\n1,1,4\n1,2,5\n2,1,6\n")
    with pytest.raises(tankscada.InputError, match="no row has a = 2 with b = 2"):
        tankscada.anova(tmp_path / "t.csv", ["a", "b"], "y")
