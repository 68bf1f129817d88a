"""Sequences on the simulated four-tank plant. Those on a PLC are in tests/runtime."""

import tomllib

import pytest

from tankscada.core.commands import Mode, Status
from tankscada.core.errors import InputError
from tankscada.core.users import Role, User
from tests.rigs import simulated

OPERATOR, ENGINEER = User("olga", Role.OPERATOR), User("erik", Role.ENGINEER)
SPLIT_RANGE = {
    "loops.LIC3": None,
    "loops.LIC1.valve": None,
    "loops.LIC1.split": {"LV1": [50, 100], "LV2": [50, 0]},
}
CASCADE = {"loops.LIC1.valve": None, "loops.LIC1.cascade_to": "LIC3"}

EXAMPLE = """
[sequences.Fill]
on_abort = { "LIC1.SP" = 20 }

[[sequences.Fill.steps]]
name = "fill"
set = { "LIC1.SP" = 50 }
until = "LT1.PV > 49"
timeout = "10min"

[[sequences.Fill.steps]]
name = "soak"
wait = "5min"

[[sequences.Fill.steps]]
name = "lower"
ramp = { "LIC1.SP" = 30 }
over = "2min"
"""


def plant_with(*steps, more=None, **keys):
    sequence = {"steps": list(steps), **keys}
    return simulated(changes={"gateway.scan_period": 1, "sequences.S": sequence, **(more or {})})


def started(*steps, user=ENGINEER, **keys):
    """Its first step has begun, at time 0."""
    plant = plant_with(*steps, **keys)
    assert plant.command("S.Command", "Start", user).accepted
    plant.scan()
    return plant


def alarm(plant, name="S"):
    status = plant.engine.panel.alarms[f"{name}.Alarm"].status
    return status.message if status.active else ""


def steps_seen(plant, scans):
    return [plant["S.Step"], *(plant.scan()["S.Step"] for _ in range(scans))]


def test_the_manuals_example_runs_to_its_end():
    plant = simulated(changes=tomllib.loads(EXAMPLE))
    assert plant.command("Fill.Command", "start", OPERATOR).accepted
    events = plant.run(minutes=12)
    assert (plant["Fill.State"], plant["Fill.Step"]) == ("Complete", "None")
    began = [event.time for event in events if "begins" in event.message]
    assert (began[2] - began[1]).total_seconds() == 300
    writes = [event for event in events if event.via == "sequence"]
    assert [event.user for event in writes] == ["Fill"] * 3  # the set, and the ramp's two ends
    assert (writes[0].new, writes[2].new) == ("50", "30")


def test_commands_follow_the_table_and_are_momentary():
    plant = plant_with({"wait": 2})
    refusal = plant.command("S.Command", "Hold")
    assert refusal.reason == "S is Idle, so it takes Start, not Hold"
    for command, state in [
        ("Start", "Running"),
        ("Hold", "Held"),
        ("Resume", "Running"),
        ("Abort", "Aborted"),
        ("Start", "Running"),
    ]:
        assert plant.command("S.Command", command).accepted
        assert (plant["S.State"], plant["S.Command"]) == (state, "None")
        assert plant.command("S.Command", command).status is Status.INVALID_STATE
    plant.run(3)
    assert (plant["S.State"], alarm(plant)) == ("Complete", "")
    assert plant.command("S.Command", "Start").accepted


def test_a_steps_parts_act_in_order():
    step = {"ask": "Lid on?", "wait": 2, "until": "on_delay(LIC1.SP >= 40, 1s)", "over": 2}
    plant = started(step | {"ramp": {"lic1": {"sp": "LIC1.SP + 10"}}, "set": {"LIC1.SP": 30}})
    assert not plant.command("S.Confirm", True).accepted
    assert [plant.scan()["LIC1.SP"] for _ in range(2)] == [35, 40]
    assert [plant.scan()["S.Prompt"] for _ in range(4)] == ["None"] * 3 + ["Lid on?"]
    assert plant["S.PromptAlarm.Active"]
    assert plant.command("S.Confirm", True).accepted
    assert plant.scan()["S.State"] == "Complete"
    assert not plant["S.PromptAlarm.Active"]


def test_repeats_nest_and_one_step_begins_in_a_scan():
    plant = started(
        {"name": "a", "wait": 0},
        {"name": "b", "repeat": {"from": "B", "times": 2}},
        {"name": "c", "repeat": {"from": "a", "times": 2}},
    )
    assert steps_seen(plant, 8) == [*"abbcabbc", "None"]


def test_a_formulas_memory_starts_with_its_step():
    step = {"until": "total(1, 1s) >= 3", "repeat": {"from": "step 1", "times": 2}}
    plant = started(step)
    assert [plant.scan()["S.StepTime"] for _ in range(5)] == [1, 2, 0, 1, 2]


def test_an_until_waits_for_a_rate_to_have_its_samples():
    plant = started({"until": "abs(rate(LT1.PV, 5s)) < 9"})
    plant.run(8)
    assert (plant["S.State"], alarm(plant)) == ("Complete", "")


def test_a_hold_pauses_a_ramp_and_resume_undoes_its_writes():
    on_hold = {"LIC1.Mode": "Manual", "LIC1.OP": 0, "LIC3.SP": 10}
    plant = started({"set": {"LIC1.SP": 20}, "ramp": {"LIC1.SP": 30}, "over": 10}, on_hold=on_hold)
    before = plant["LIC3.SP"]
    plant.run(4)
    plant.command("S.Command", "Hold")
    assert (plant["LIC1.OP"], plant["LIC3.SP"], alarm(plant)) == (0, 10, "")
    plant.run(20)
    assert plant.command("S.Command", "Resume").accepted
    assert (plant["LIC1.Mode"], plant["LIC1.SP"], plant["LIC3.SP"]) == (Mode.AUTO, 24, before)
    assert plant.scan()["LIC1.SP"] == 25


def test_a_timeout_holds_and_starts_again_at_resume():
    plant = started({"until": "LT1.PV > 70", "timeout": 3}, on_fault="hold")
    for _ in range(2):
        assert [plant.scan()["S.State"] for _ in range(3)] == ["Running", "Running", "Held"]
        assert alarm(plant) == 'S is Held in "step 1": timeout after 3 s of waiting for LT1.PV > 70'
        assert plant.command("S.Command", "Resume").accepted


def test_it_has_the_role_of_its_starter_whoever_resumes():
    step = {"set": {"LIC1.Mode": "Auto", "LIC1.Kc": 3}}
    plant = started(step, user=OPERATOR, on_fault="hold")
    assert "LIC1.Kc = 3 was refused: writing LIC1.Kc takes the role engineer" in alarm(plant)
    assert "takes the role engineer" in plant.command("S.Command", "Resume", ENGINEER).reason
    assert (plant["S.State"], plant["LIC1.Mode"], plant["LIC1.OP"]) == ("Held", Mode.MANUAL, 0)
    assert started(step)["LIC1.Kc"] == 3


def test_resume_makes_the_refused_write_and_not_those_before_it():
    plant = started({"set": {"LIC1.SP": "LIC1.SP + 1", "LIC3.OP": 7}, "wait": 9}, on_hold={})
    setpoint = plant["LIC1.SP"]
    assert "LIC3 is in Auto" in plant.command("S.Command", "Resume").reason
    plant.command("LIC3.Mode", "Manual")
    assert plant.command("S.Command", "Resume").accepted
    plant.run(2)
    assert (plant["S.State"], plant["LIC1.SP"], plant["LIC3.OP"]) == ("Running", setpoint, 7)


@pytest.mark.parametrize(("output", "state"), [(0, "Complete"), (5, "Aborted")])
def test_a_tripped_output_takes_only_the_value_that_it_has(output, state):
    trip = {"interlocks.Always": {"when": "LT1.PV >= 0", "output": "LV2", "value": 0}}
    plant = plant_with({"set": {"LIC1.OP": output}}, more=trip)
    plant.run(2)
    plant.command("S.Command", "Start")
    plant.run(2)
    assert plant["S.State"] == state


def test_each_abort_write_is_tried():
    plant = started({"wait": 9}, on_abort={"LIC1.OP": 0, "LIC3.SP": 11})
    assert plant.command("S.Command", "Abort").accepted
    assert plant["LIC3.SP"] == 11
    assert "LIC1.OP = 0 was refused" in alarm(plant)
    plant.command("S.Alarm.Acked", True)
    assert not plant.scan()["S.Alarm.Active"]


def test_with_no_table_it_stops_only_the_loops_that_it_closed():
    plant = started({"set": {"LIC1.Mode": "Auto", "LIC3.SP": 30}, "wait": 9})
    plant.command("S.Command", "Abort")
    assert (plant["LIC1.Mode"], plant["LIC1.OP"]) == (Mode.MANUAL, 0)
    assert (plant["LIC3.Mode"], plant["LIC3.SP"]) == (Mode.AUTO, 30)


def test_a_takeover_holds_and_spares_what_was_taken():
    plant = started({"set": {"LIC1.Mode": "Auto", "LIC3.Mode": "Auto"}, "wait": 9})
    plant.command("LIC1.Mode", "Auto", OPERATOR)
    assert plant.scan()["S.State"] == "Running"
    plant.command("LIC1.SP", 33, OPERATOR)
    assert plant.scan()["S.State"] == "Held"
    assert "olga took over by writing LIC1.SP" in alarm(plant)
    assert (plant["LIC1.Mode"], plant["LIC1.SP"], plant["LIC3.OP"]) == (Mode.AUTO, 33, 0)


def test_a_split_range_stops_where_both_outputs_are_safe():
    plant = started({"set": {"LIC1.Mode": "Manual", "LIC1.OP": 90}, "wait": 9}, more=SPLIT_RANGE)
    plant.command("S.Command", "Abort")
    assert (plant["LIC1.OP"], plant["LV1.Position"], plant["LV2.Position"]) == (50, 0, 0)


def test_a_cascade_is_claimed_stopped_and_restored_as_one():
    writes = {"LIC3.Mode": "Cascade", "LIC1.Mode": "Auto", "LIC1.SP": 30}
    plant = started({"set": writes, "wait": 99}, more=CASCADE)
    plant.command("S.Command", "Hold")
    assert (plant["LIC1.Mode"], plant["LIC3.Mode"], plant["LIC3.OP"]) == (0, 0, 0)
    plant.run(3)
    assert plant.command("S.Command", "Resume").accepted
    assert [plant[tag] for tag in writes] == [Mode.CASCADE, Mode.AUTO, 30]
    plant.command("LIC3.Mode", "Auto")
    assert plant.scan()["S.State"] == "Held"
    assert plant["LIC3.Mode"] == Mode.AUTO


def test_a_sequence_that_is_taken_over_leaves_the_other_ones_claim_alone():
    other = {"steps": [{"set": {"LIC1.SP": 5}, "wait": 5}, {"set": {"LIC3.SP": 5}}]}
    step = {"set": {"LIC1.Mode": "Auto", "LIC3.Mode": "Auto"}, "wait": 99}
    plant = started(step, more={"sequences.Drain": other})
    plant.command("Drain.Command", "Start")
    plant.run(2)
    assert (plant["S.State"], plant["LIC3.Mode"]) == ("Held", Mode.AUTO)
    assert "Drain is running" in plant.command("S.Command", "Resume").reason
    plant.run(6)
    assert plant["Drain.State"] == "Complete"
    assert plant.command("S.Command", "Resume").accepted


def test_sequences_that_command_each_other_come_to_rest():
    other = {"steps": [{"wait": 9}], "on_abort": {"S.Command": "Start"}}
    step = {"set": {"T.Command": "Start"}, "wait": 9}
    plant = started(step, on_abort={"T.Command": "Abort"}, more={"sequences.T": other})
    plant.command("S.Command", "Abort")
    assert (plant["S.State"], plant["T.State"]) == ("Aborted", "Aborted")
    assert "its own writes" in alarm(plant, "T")


def test_each_start_begins_the_named_run():
    plant = started({"wait": 0}, run="Batch")
    first = plant.scan().run
    plant.command("S.Command", "Start")
    assert (first.name, plant["Gateway.Run"]) == ("Batch", "Batch")
    assert plant.scan().run is not first


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"set": {"LIC1.SPP": 1}}, r'steps.0.set.LIC1.SPP: no tag .*did you mean "LIC1.SP"'),
        ({"set": {"LT1.PV": 1}}, "LT1.PV is read-only"),
        ({"set": {"LIC1.SP": 999}}, "LIC1.SP takes"),
        ({"set": {"LIC1.SP": float("nan")}}, "LIC1.SP takes"),
        ({"set": {"LIC1.SP": True}}, "takes a number"),
        ({"set": {"LIC1.SP": [1]}}, "should be a number"),
        ({"set": {"LIC1.SP": "LT9.PV"}}, "set.LIC1.SP: .*no tag"),
        ({"set": {"LIC1.SP": 1, "lic1": {"sp": 2}}}, "twice"),
        ({"set": {"LIC1.Mode": "Atuo"}}, 'did you mean "Auto"'),
        ({"set": {"S.Command": "Hold"}}, "cannot command itself"),
        ({"ramp": {"LIC1.Mode": 1}, "over": 1}, "not an analogue value"),
        ({"ramp": {"LIC1.SP": 1}}, "over: is missing"),
        ({"until": "LT9.PV > 1"}, "steps.0.until: .*no tag"),
        ({"wait": 1, "timeout": 1}, "needs until or ask"),
        ({"name": "empty"}, "a step needs"),
        ({"name": "a", "repeat": {"from": "b", "times": 2}}, "no step named"),
        ({"name": "a", "repeat": {"form": "a", "times": 2}}, 'did you mean "from"'),
        ({"name": "a", "repeat": {"from": "a", "times": 10**6}}, "100000"),
    ],
)
def test_a_wrong_step_is_refused_at_load(step, message):
    with pytest.raises(InputError, match=message):
        plant_with(step)


def test_steps_are_limited_and_have_names_of_their_own():
    with pytest.raises(InputError, match="1 to 200 steps"):
        plant_with(*[{"wait": 1}] * 201)
    with pytest.raises(InputError, match="two steps are named"):
        plant_with(*[{"name": "a", "wait": 1}] * 2)


def test_an_abort_that_would_be_refused_is_refused_at_load():
    with pytest.raises(InputError, match=r'on_abort.LIC1.OP: .*put "LIC1.Mode" = "Manual" before'):
        plant_with({"set": {"LIC1.Mode": "Auto"}}, on_abort={"LIC1.OP": 0})


def test_an_error_names_its_step():
    with pytest.raises(InputError, match=r'steps.1.untill: .*this is in "heat"'):
        plant_with({"wait": 1}, {"name": "heat", "untill": "LT1.PV > 1"})
