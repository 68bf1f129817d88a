"""Whatever an operator does, no law leaves its limits, emits NaN or bumps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tankscada.core.commands import Mode
from tests.rigs import simulated

KINDS = st.sampled_from(["Mode", "Strategy", "Tuning", "SP", "OP", "Fault"])
ACTIONS = st.lists(
    st.tuples(KINDS, st.integers(0, 99), st.floats(0, 1), st.integers(0, 12)), max_size=20
)
CASES = [
    (
        "four-tank",
        {
            "loops.LIC1.output_limits": [10, 90],
            "loops.LIC3.rate_limit": 5,
            "control.explicit-mpc.moves": 2,
        },
    ),
    ("four-tank-12", {"control.pid.decoupler": "full", "control.imc.decoupler": "weighted"}),
    ("two-tank", {"process.characteristic": "equal-percentage"}),
    ("cstr-dimensionless", {}),
    ("batch-reactor", {"gateway.scan_period": 6}),
    ("wood-berry", {"gateway.scan_period": 15}),
]


def act(rig, kind, choice, share):
    loop = list(rig.plant.loops)[choice % len(rig.plant.loops)]
    if kind == "Mode":
        rig.command(f"{loop}.Mode", Mode.AUTO if share > 0.3 else Mode.MANUAL)
    elif kind == "Strategy":
        offered = rig.tags["Control.Strategy"].states
        rig.command("Control.Strategy", offered[choice % len(offered)])
    elif kind == "Tuning":
        knobs = [t.name for t in rig.tags if t.owner == loop and str(t.writer) == "engineer"]
        knob = knobs[choice // 2 % len(knobs)]
        rig.command(knob, rig[knob] * (0.7 + 0.7 * share))
    elif kind == "Fault":
        rig.command(f"Sim.{rig.plant.loops[loop].measurement}.Fault", int(share > 0.7))
    else:
        rig.command(f"{loop}.{kind}", np.interp(share, [0, 1], rig.tags[f"{loop}.{kind}"].range))


@pytest.mark.parametrize(("preset", "changes"), CASES)
@given(actions=ACTIONS)
def test_outputs_stay_within_limits_and_no_law_fails(preset, changes, actions):
    rig = simulated(preset, changes, ideal=False)
    for kind, choice, share, periods in actions:
        act(rig, kind, choice, share)
        events = rig.run(periods * rig.plant.control.period)
        assert not [event.message for event in events if "failed" in event.message]
        for name, loop in rig.plant.loops.items():
            low, high = rig.tags[f"{name}.OP"].range
            tripped = any(rig[f"{each}.Tripped"] for each in rig.plant.interlocks)
            assert low <= rig[f"{name}.OP"] <= high or (tripped and loop.output_limits)


@pytest.mark.parametrize(("preset", "changes"), CASES[:4])
@settings(max_examples=12)
@given(actions=ACTIONS, offset=st.floats(-0.1, 0.1))
def test_no_change_of_mode_strategy_or_tuning_bumps_a_settled_plant(
    preset, changes, actions, offset
):
    rig = simulated(preset, changes)
    first = f"{next(iter(rig.plant.loops))}.SP"
    rig.command(first, rig[first] * (1 + offset))
    rig.run(minutes=15)
    outputs = [f"{loop}.OP" for loop in rig.plant.loops]
    settled = [rig[name] for name in outputs]
    for kind, choice, share, periods in actions:
        if kind in ("Mode", "Strategy", "Tuning"):
            act(rig, kind, choice, share)
            rig.run(periods * rig.plant.control.period)
            assert [rig[name] for name in outputs] == pytest.approx(settled, abs=0.02)


@pytest.mark.parametrize(
    "strategy", ["pid", "imc", "imc-pid", "gmc", "mpc", "explicit-mpc", "nmpc"]
)
def test_taking_over_far_from_the_set_point_gives_no_proportional_kick(strategy):
    rig = simulated(changes={"loops.LIC1": {"setpoint_tracking": False, "mode": "manual"}})
    rig.command("LIC1.SP", 25)
    rig.command("Control.Strategy", strategy)
    rig.run(19)
    rig.command("LIC1.Mode", Mode.AUTO)
    rig.run(1)
    assert abs(rig["LIC1.OP"] - 50) < 4  # one step of integral action; Kc·e would be 25
    rig.run(minutes=15)
    assert rig["LT1.PV"] == pytest.approx(25, abs=0.02)
