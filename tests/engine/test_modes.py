import itertools
import math

import numpy as np
import pytest

from tankscada.core.commands import Mode, Status
from tankscada.core.users import Role, User
from tests.rigs import simulated

# Tank 2 is held through the level of tank 1, which drains into it.
CASCADE = {
    "loops.LIC2": {"measurement": "LT2", "cascade_to": "LIC1", "kc": 1.5, "ti": "2min"},
    "loops.LIC1.mode": "cascade",
}


def test_switching_to_auto_does_not_move_the_valve(rig):
    rig.command("LIC1.Mode", Mode.MANUAL)
    rig.command("LIC1.OP", 63.0)
    rig.run(minutes=30)
    rig.command("LIC1.Mode", Mode.AUTO)
    rig.run(seconds=4)
    assert rig["LV2.Position"] == pytest.approx(63.0, abs=0.05)
    assert rig["LIC1.SP"] == pytest.approx(rig["LT1.PV"], abs=0.01)


def test_without_tracking_the_transfer_adds_only_integral_action():
    rig = simulated(changes={"loops.LIC1.setpoint_tracking": False})
    rig.command("LIC1.Mode", Mode.MANUAL)
    rig.command("LIC1.OP", 55.0)
    rig.run(minutes=30)
    error = rig["LIC1.SP"] - rig["LT1.PV"]
    rig.command("LIC1.Mode", Mode.AUTO)
    rig.run(seconds=4)
    assert rig["LIC1.SP"] == 20
    assert rig["LIC1.OP"] == pytest.approx(55 + 5 * error * 4 / 30, abs=0.01)


@pytest.mark.parametrize(("first", "second"), list(itertools.permutations(Mode, 2)))
def test_every_transfer_is_bumpless(first, second):
    rig = simulated(changes={**CASCADE, "loops.LIC1.remote_timeout": "1h"})
    rig.command("LIC1.Mode", first)
    tag, value = {Mode.AUTO: ("LIC1.SP", 30), Mode.CASCADE: ("LIC2.SP", 45)}.get(
        first, ("LIC1.OP", 57)
    )
    assert rig.command(tag, value).accepted
    rig.command("LIC2.Mode", Mode.AUTO if first is Mode.CASCADE else Mode.MANUAL)
    rig.run(minutes=20)
    before = rig["LV2.Position"]
    assert abs(before - 50) > 3
    rig.command("LIC2.Mode", Mode.AUTO)
    assert rig.command("LIC1.Mode", second).accepted
    rig.run(seconds=8)
    assert rig["LIC1.Mode"] == second
    assert rig["LV2.Position"] == pytest.approx(before, abs=0.1)


def test_a_cascade_reaches_the_primary_set_point():
    rig = simulated(changes=CASCADE)
    rig.command("LIC2.SP", 48)
    assert rig.command("LIC1.SP", 30).status is Status.INVALID_STATE
    rig.run(minutes=25)
    assert rig["LT2.PV"] == pytest.approx(48, abs=0.05)
    assert rig["LIC1.SP"] == rig["LIC2.OP"]


def test_cascade_needs_a_primary(rig):
    assert rig.command("LIC1.Mode", Mode.CASCADE).status is Status.INVALID_STATE


def test_remote_sheds_to_manual_when_its_writes_stop(rig):
    rig.run(seconds=1)
    rig.command("LIC1.Mode", Mode.REMOTE)
    for _ in range(5):
        assert rig.command("LIC1.OP", 60).accepted
        rig.run(seconds=9)
    assert rig["LIC1.Mode"] == Mode.REMOTE
    events = rig.run(seconds=2)
    assert (rig["LIC1.Mode"], rig["LV2.Position"]) == (Mode.MANUAL, 60)
    assert [event.source for event in events] == ["LIC1.ShedAlarm"]


@pytest.mark.parametrize("chosen", [Mode.MANUAL, Mode.REMOTE])
@pytest.mark.parametrize("cause", ["timeout", "timeout before any write", "bad sensor", "trip"])
def test_after_a_shed_from_remote_no_write_is_taken_until_a_mode_is_chosen(rig, cause, chosen):
    rig.command("LIC1.Mode", Mode.REMOTE)
    if cause != "timeout before any write":
        rig.command("LIC1.OP", 50)
    rig.command("Sim.LT1.Fault", {"bad sensor": 1, "trip": 2}.get(cause, 0))
    rig.run(seconds=12 if "timeout" in cause else 1)
    rig.command("Sim.LT1.Fault", 0)
    rig.run(seconds=1)
    assert rig.command("LSHH1.Reset", True).accepted == (cause == "trip")
    rig.command("LIC1.ShedAlarm.Acked", True)
    assert rig.command("LIC1.OP", 70).status is Status.INVALID_STATE
    assert (rig["LIC1.Mode"], rig["LIC1.ShedAlarm.Active"]) == (Mode.MANUAL, True)
    assert rig.command("LIC1.Mode", chosen).accepted
    assert rig.command("LIC1.OP", 70).accepted


def test_a_set_point_entered_in_manual_is_kept(rig):
    rig.command("LIC1.Mode", Mode.MANUAL)
    rig.command("LIC1.SP", 35)
    rig.run(seconds=10)
    rig.command("LIC1.Mode", Mode.AUTO)
    rig.run(minutes=10)
    assert rig["LT1.PV"] == pytest.approx(35, abs=0.05)


def test_ramp_and_output_limits_hold():
    limits = {"setpoint_ramp": 0.1, "rate_limit": 0.5, "output_limits": [10, 62]}
    rig = simulated(changes={"loops.LIC1": limits})
    rig.command("LIC1.SP", 60)
    frames = [rig.scan() for _ in range(600)]
    outputs = np.array([frame["LIC1.OP"] for frame in frames])
    assert frames[99]["LIC1.WorkingSP"] == pytest.approx(30)
    assert outputs.max() == 62
    assert np.abs(np.diff(outputs)).max() <= 0.5 * 4


def test_a_loop_with_its_own_period_steps_at_it():
    rig = simulated(changes={"loops.LIC3.period": "10s"})
    rig.command("LIC1.SP", 22)
    rig.command("LIC3.SP", 22)
    frames = [rig.scan() for _ in range(21)]

    def moves(tag):
        return (np.flatnonzero(np.diff([frame[tag] for frame in frames])) + 1).tolist()

    assert moves("LIC1.OP") == [4, 8, 12, 16, 20]
    assert moves("LIC3.OP") == [10, 20]


@pytest.mark.parametrize("failure", [lambda now: 1 / 0, lambda now: now.output * math.nan, "late"])
def test_a_failing_law_holds_its_outputs_and_sheds(rig, failure):
    def late(now):
        rig.clock.advance(5)
        return now.output + 10

    rig.run(seconds=1)
    rig.engine.controllers[0].laws["pid"].step = late if failure == "late" else failure
    rig.run(seconds=8)
    assert (rig["LIC1.Mode"], rig["LIC3.Mode"]) == (Mode.MANUAL, Mode.MANUAL)
    assert rig["LV2.Position"] == pytest.approx(50)
    assert rig["LIC1.ShedAlarm.Active"]


@pytest.mark.parametrize(
    ("tag", "value", "role", "status"),
    [
        ("LIC1.SP", np.int16(50), Role.OPERATOR, Status.GOOD),
        ("LIC1.SP", 500, Role.OPERATOR, Status.OUT_OF_RANGE),
        ("LIC1.SP", 10**400, Role.OPERATOR, Status.OUT_OF_RANGE),
        ("LIC1.SP", math.nan, Role.OPERATOR, Status.OUT_OF_RANGE),
        ("LIC1.SP", "50", Role.OPERATOR, Status.TYPE_MISMATCH),
        ("LIC1.SP", True, Role.OPERATOR, Status.TYPE_MISMATCH),
        ("LIC1.SP", [50.0], Role.OPERATOR, Status.TYPE_MISMATCH),
        ("LIC1.SP", 50, Role.VIEWER, Status.ACCESS_DENIED),
        ("LIC1.OP", 50, Role.OPERATOR, Status.INVALID_STATE),
        ("LIC1.Mode", "manual", Role.OPERATOR, Status.GOOD),
        ("LIC1.Mode", 0.0, Role.OPERATOR, Status.GOOD),
        ("LIC1.Mode", 0.5, Role.OPERATOR, Status.TYPE_MISMATCH),
        ("LIC1.Mode", 4, Role.OPERATOR, Status.OUT_OF_RANGE),
        ("LIC1.Kc", 4, Role.OPERATOR, Status.ACCESS_DENIED),
        ("LIC1.Kc", -4, Role.ENGINEER, Status.OUT_OF_RANGE),
        ("LT1.PV", 1, Role.ENGINEER, Status.NOT_WRITABLE),
        ("LV1.Position", 1, Role.ENGINEER, Status.NOT_WRITABLE),
        ("LT9.PV", 1, Role.ENGINEER, Status.UNKNOWN_TAG),
        ("Control.Strategy", "fuzzy", Role.ENGINEER, Status.OUT_OF_RANGE),
        ("Gateway.Run", "a\0b", Role.OPERATOR, Status.OUT_OF_RANGE),
    ],
    ids=lambda value: str(value)[:20].replace("\0", ""),
)
def test_the_gate_answers_and_audits(rig, tag, value, role, status):
    assert rig.command(tag, value, User("ann", role)).status is status
    (event,) = rig.scan().events
    assert (event.source, event.user, event.status) == (tag, "ann", status.value)


def test_the_audit_trail_has_the_old_and_new_value(rig):
    rig.command("LIC1.SP", 42.5)
    rig.command("LIC1.Mode", 0)
    changes = [(event.old, event.new) for event in rig.scan().events]
    assert changes == [("20", "42.5"), ("Auto", "Manual")]


def test_a_new_run_counts_from_zero(rig):
    rig.run(seconds=10)
    before = rig.scan()
    rig.command("Gateway.Run", "Step test")
    after = rig.scan()
    assert after.run.key != before.run.key
    assert (after["Gateway.Run"], after.sequence, after.elapsed) == ("Step test", 0, 0)
