"""A DCS rewrites its outputs every cycle, whether or not they have changed."""

import numpy as np
import pytest

from tankscada.config.scenario import Scenario, Step
from tankscada.core.commands import Command, Mode, Status
from tankscada.core.events import AlarmState, EventKind
from tankscada.core.users import Role, User
from tankscada.engine import audit
from tests.engine.test_modes import CASCADE
from tests.rigs import simulated

ANN, BOB = User("ann", Role.OPERATOR), User("bob", Role.OPERATOR)


def as_float32(value):
    return float(np.float32(value)) if isinstance(value, float) else value


def commands(events):
    return [event for event in events if event.kind is EventKind.COMMAND]


def shed_by_a_bad_sensor(rig):
    rig.command("Sim.LT1.Fault", "Broken wire")
    rig.run(seconds=1)
    rig.command("Sim.LT1.Fault", "None")
    rig.run(seconds=1)


@pytest.mark.parametrize("held_as", [lambda value: value, as_float32], ids=["double", "float"])
@pytest.mark.parametrize(
    ("plant", "changes", "upsets"),
    [
        ("four-tank", {}, {"LIC1.SP": 30.1, "Sim.Feed1.Random": 5.1, "Sim.Feed1.Pulse": 9.9}),
        ("four-tank", {}, {"LIC1.Mode": "Manual", "LIC1.OP": 63.3, "LT1.Alarm.Shelve": 20.1}),
        ("four-tank", {}, {"LIC1.SP": 30.1, "Sim.LT1.Fault": "Short circuit", "Sim.LV1.Fault": 1}),
        ("four-tank", CASCADE, {"LIC2.SP": 45.1}),
        ("four-tank", {"control.strategy": "mpc"}, {"LIC1.SP": 30.1}),
        ("two-tank", {"control.strategy": "gmc"}, {"LIC1.SP": 30.1}),
    ],
    ids=["pid", "manual", "trip", "cascade", "mpc", "gmc"],
)
def test_rewriting_every_tag_in_a_transient_changes_nothing(plant, changes, upsets, held_as):
    calm, rewritten = (simulated(plant, changes, ideal=False) for _ in range(2))
    for rig in (calm, rewritten):
        rig.scan()
        assert all(rig.command(tag, value).accepted for tag, value in upsets.items())
    writable = [tag.name for tag in rewritten.tags if tag.writer is not None]
    run, expected, journal = rewritten.engine.run, [], []
    for _ in range(70):
        for tag in writable:
            rewritten.command(tag, held_as(rewritten[tag]), User("dcs", Role.ENGINEER))
        wanted, frame = calm.scan(), rewritten.scan()
        np.testing.assert_array_equal(frame.values, wanted.values)
        assert (frame.run, frame.sequence) == (run, wanted.sequence)
        expected += wanted.events
        journal += frame.events
    assert [e.message for e in journal if e.user != "dcs"] == [e.message for e in expected]
    # All that is left of the DCS: it was told, once, of each tag that a law or a trip holds.
    told = [event for event in journal if event.user == "dcs"]
    assert {event.status for event in told} == {Status.INVALID_STATE}
    assert all(event.source.endswith((".OP", ".SP")) for event in told)
    assert len(told) == len({(e.source, e.message.partition("refused")[2]) for e in told})


def test_a_repeat_is_accepted_from_those_who_may_write(rig):
    answer = rig.command("LIC1.Kc", rig["LIC1.Kc"])
    assert (answer.accepted, answer.unchanged, answer.old) == (True, True, answer.new)
    assert rig.command("LIC1.Kc", rig["LIC1.Kc"], ANN).status is Status.ACCESS_DENIED
    assert not rig.command("LIC1.Kc", rig["LIC1.Kc"] * 1.000001).unchanged


def test_a_set_point_at_its_limit_may_come_back_rounded_beyond_it():
    rig = simulated(changes={"loops.LIC1.setpoint_limits": [5, 60.2]})
    assert as_float32(60.2) > 60.2
    rig.command("LIC1.SP", 60.2)
    assert rig.command("LIC1.SP", as_float32(60.2)).unchanged
    assert rig["LIC1.SP"] == 60.2
    assert rig.command("LIC1.SP", 60.2001).status is Status.OUT_OF_RANGE


@pytest.mark.parametrize("tag", ["LSHH1.Reset", "LT1.Alarm.Acked", "LT1.Alarm.Shelve", "Sim.Reset"])
def test_a_button_that_is_not_pressed_does_nothing(rig, tag):
    rig.command("Sim.LT1.Bias", 59)
    rig.run(seconds=10)
    assert (rig["LSHH1.Tripped"], rig["LT1.Alarm.State"]) == (True, AlarmState.UNACKNOWLEDGED)
    answer = rig.command(tag, 0)
    assert (answer.accepted, answer.unchanged) == (True, True)
    assert not commands(rig.scan().events)


def test_the_simulator_can_be_reset_twice_between_scans(rig):
    rig.command("Sim.Reset", True)
    rig.command("Sim.Feed1.Step", 20)
    rig.command("Sim.Reset", True)
    assert rig["Sim.Feed1.Step"] == 0


def test_a_scenario_may_repeat_itself(rig):
    steps = tuple(Step(at, "Gateway.Run", "Trial") for at in (0, 2, 4))
    frames = list(rig.play(Scenario(name="again", steps=steps), 6))
    assert len({frame.run for frame in frames}) == 1
    assert len(commands(event for frame in frames for event in frame.events)) == 1


def test_a_steady_remote_writer_keeps_its_lease_and_its_set_point(rig):
    outputs = {"LIC1.Mode": Mode.REMOTE, "LIC1.SP": 30, "LIC1.OP": 50}
    events = []
    for _ in range(30):
        assert all(rig.command(tag, value).accepted for tag, value in outputs.items())
        events += rig.run(seconds=1)
    assert [event.source for event in events] == ["LIC1.Mode", "LIC1.SP"]
    rig.command("LIC1.OP", 55)
    rig.run(seconds=1)
    assert (rig["LIC1.Mode"], rig["LIC1.SP"]) == (Mode.REMOTE, 30)


def test_choosing_manual_after_a_shed_from_remote_is_journaled_once(rig):
    rig.command("LIC1.Mode", Mode.REMOTE)
    rig.command("LIC1.OP", rig["LIC1.OP"])
    shed_by_a_bad_sensor(rig)
    assert rig.command("LIC1.OP", rig["LIC1.OP"]).status is Status.INVALID_STATE
    rig.scan()
    assert [rig.command("LIC1.Mode", Mode.MANUAL).unchanged for _ in range(2)] == [False, True]
    assert [event.source for event in commands(rig.scan().events)] == ["LIC1.Mode"]
    assert rig.command("LIC1.OP", 70).accepted


def test_a_repeat_ends_a_shed_alarm_only_once_it_is_acknowledged(rig):
    rig.command("LIC1.SP", 30)
    shed_by_a_bad_sensor(rig)
    for state in (AlarmState.UNACKNOWLEDGED, AlarmState.NORMAL):
        rig.command("LIC1.OP", rig["LIC1.OP"])
        rig.command("LIC1.Mode", Mode.MANUAL)
        assert rig["LIC1.ShedAlarm.State"] == state
        rig.command("LIC1.ShedAlarm.Acked", True)
    rig.run(seconds=2)
    assert rig["LIC1.SP"] == 30


async def test_a_restored_set_point_stops_tracking_though_it_is_the_present_one(start, device):
    device.levels[0] = 33
    async with start() as rig:
        await rig.command("LIC1.SP", 20)  # as in the plant file
    async with start() as rig:
        await rig.scan(2)
        assert rig["LIC1.SP"] == 20


def test_a_comment_is_journaled_once_and_changes_nothing(rig):
    run = rig.engine.run
    for comment in ("still steady", "still steady", "shift change"):
        rig.engine.execute(Command("Gateway.Run", run.name, comment=comment))
    frame = rig.scan()
    assert [event.comment for event in frame.events] == ["still steady", "shift change"]
    assert frame.run is run


def test_a_refusal_is_journaled_once_an_hour_for_each_user(rig):
    for output in range(10):
        for user in (ANN, BOB):
            assert rig.command("LIC1.OP", output, user).status is Status.INVALID_STATE
    assert [event.user for event in rig.scan().events] == ["ann", "bob"]
    rig.clock.advance(3600)
    rig.command("LIC1.OP", 10, ANN)
    (event,) = rig.scan().events
    assert event.message.endswith("(9 more since the last entry)")


def test_each_wrong_value_is_journaled(rig):
    for setpoint in (500, 600, 500, 600):
        rig.command("LIC1.SP", setpoint)
    assert [event.new for event in rig.scan().events] == ["500", "600"]


def test_each_trip_journals_a_dcs_that_insists_on_auto(rig):
    for _ in range(2):
        rig.command("Sim.LT1.Fault", "Short circuit")
        rig.run(seconds=1)
        for _ in range(5):
            assert not rig.command("LIC1.Mode", Mode.AUTO).accepted
        assert len(commands(rig.scan().events)) == 1
        rig.command("Sim.LT1.Fault", "None")
        rig.run(seconds=1)
        rig.command("LSHH1.Reset", True)
        assert rig.command("LIC1.Mode", Mode.AUTO).accepted


def test_the_oldest_refusals_are_forgotten(rig):
    rig.command("LIC1.SP", 500)
    for number in range(audit.MOST_ENTRIES_A_WRITER):
        rig.command("LIC1.SP", 600 + number)
    rig.command("LIC1.OP", 50)
    for number in range(audit.WRITERS_A_TAG * len(rig.tags)):
        rig.command("LIC1.OP", 50, User(f"user {number}", Role.OPERATOR))
        rig.command("LIC1.SP", 600)  # what keeps coming is not
    rig.scan()
    for tag, value in (("LIC1.SP", 600), ("LIC1.SP", 500), ("LIC1.OP", 50)):
        rig.command(tag, value)
    assert [event.new for event in rig.scan().events] == ["500", "50"]
