import pytest

from tankscada.analysis.analyze import analyze
from tankscada.analysis.study import study
from tankscada.analysis.tuning.tune import tune
from tankscada.config.loading import load_plant
from tankscada.config.loop_references import standalone_loops
from tankscada.core.errors import InputError
from tankscada.engine.strategies import offered_strategies
from tests.engine.stand_in import stand_in_plant

VALVE = {"valve": "U"}
LIMIT = {"overrides": "A", "select": "low", "setpoint": 1}
RELAY = {"valve": "Relay", "hysteresis": 1}
RATIO = {"ratio": {"measurement": "D", "value": 1}}


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ({}, None, "A.valve: give one of"),
        ({"valve": "Relay"}, None, "A.valve: Relay is digital.*hysteresis.*cycle"),
        (VALVE | {"hysteresis": 1}, None, "A.hysteresis: needs a digital valve"),
        (RELAY | {"kc": 1}, None, "A.kc: does not go with hysteresis"),
        (VALVE | {"split": {"U": [0, 50], "V": [50, 100]}}, None, "A.split: give valve or split"),
        ({"split": {"U": [0, 50]}}, None, "A.split: takes two outputs"),
        ({"split": {"U": [0, 50], "V": [50, 50]}}, None, "A.split.V: give two different"),
        ({"split": {"U": [0, 50], "Rely": [50, 100]}}, None, 'A.split.Rely: .*mean "Relay"'),
        ({"split": {"U": [0, 50], "Relay": [50, 100]}}, None, "A.split.Relay: .*cycle"),
        (VALVE, {"split": {"V": [0, 50], "U": [50, 100]}}, "B.split.U: U is already driven by A"),
        (VALVE | {"feedforward": {"measurement": "X", "gain": 1}}, None, "A.feedforward.meas"),
        (VALVE | {"ratio": {"measurement": "Y", "value": 1}}, None, "A.ratio.measurement: .*own"),
        (VALVE | {"ratio": RATIO["ratio"] | {"limits": [2, 3]}}, None, "A.ratio.value: 1 is out"),
        (VALVE | RATIO, {"cascade_to": "A"}, "A.ratio: B already writes"),
        (VALVE | {"select": "low"}, None, "A.select: goes with overrides"),
        (VALVE, {"overrides": "A", "setpoint": 1}, "B.select: is missing"),
        (VALVE, {"overrides": "A", "select": "Low"}, "B.setpoint: is missing"),
        (VALVE, LIMIT | {"period": 2}, "B.period: does not go with overrides"),
        (VALVE, LIMIT | {"overrides": "Z"}, 'B.overrides: no loop named "Z"'),
        (VALVE, LIMIT | {"output_limits": [0, 101]}, "B.output_limits: 101 is outside"),
        (RELAY, LIMIT, "B.overrides: A is an on-off loop"),
        (LIMIT, None, "A.overrides: runs in a circle"),
        (LIMIT | {"overrides": "B"}, LIMIT, "A.overrides: runs in a circle"),
        ({"cascade_to": "B"}, LIMIT, "B.overrides: .*A cannot cascade to it"),
    ],
)
def test_a_wrong_combination_is_refused_with_its_place(tmp_path, a, b, message):
    given = {"A": a} | ({"B": b} if b else {})
    loops = {name: {"measurement": "Y", **each} for name, each in given.items()}
    with pytest.raises(InputError, match=rf"rig\.toml: loops\.{message}"):
        stand_in_plant(tmp_path, loops)


@pytest.fixture
def plant():
    """LIC1 is overridden by a loop on a calculated tag; LIC3 is plain."""
    limit = LIMIT | {"measurement": "Sum", "overrides": "LIC1", "setpoint": 150, "kc": 1, "ti": 60}
    total = {"expression": "LT1.PV + LT3.PV", "range": [0, 200]}
    return load_plant("four-tank", {"calculated.Sum": total, "loops.Limit": limit})


def test_structured_loops_stand_alone(plant):
    assert standalone_loops(plant) == {"LIC1", "Limit"}
    untuned = plant.changed({"loops.Limit.kc": None, "control.strategy": "mpc"})
    assert "pid" in offered_strategies(untuned)


def test_the_design_tools_work_around_a_structure_or_refuse_it(plant):
    trial = {"setpoints": {"LIC3": 41}, "duration": 30}
    assert analyze(plant).sections()
    assert all("LIC1" not in key for key in tune(plant, **trial).settings)
    with pytest.raises(InputError, match="LIC1 has an override"):
        tune(plant, loop="LIC1")
    assert study(
        plant, strategies=["pid"], mismatches=[10], trials=1, workers=1, **trial
    ).sections()
