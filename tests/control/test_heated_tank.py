"""The preset with a batch sequence, and every loop structure."""

import numpy as np
import pytest

from tests.rigs import simulated

# The wires whose loss must stop each step. A loop in Manual can do without its sensor.
ALWAYS = ("LT-101", "LS-101", "TT-101", "TT-102", "LT-102")
FEEDING = (*ALWAYS, "PDT-101", "FT-102", "XS-101", "ZSC-101")
WIRES = {
    "fill": FEEDING,
    "heat": (*ALWAYS, "ZSC-101"),
    "feed": FEEDING,
    "hold": (*ALWAYS, "ZSC-101"),
    "cool": (*ALWAYS, "ZSC-101"),
    "drain": (*ALWAYS, "ZSO-101"),
}


def until(rig, condition):
    """The frames up to the first that meets it."""
    frames = [rig.scan()]
    while not condition(frames[-1]):
        assert len(frames) < 2500, (rig["Batch.State"], rig["Batch.Step"])
        frames.append(rig.scan())
    return frames


def series(frames, tag):
    return np.array([frame[tag] for frame in frames])


def standing_alarms(rig):
    return [name for name, alarm in rig.engine.panel.alarms.items() if alarm.condition]


def is_shut_down(rig):
    outputs = [f"{name}.Position" for name in rig.plant.outputs if name != "XV-103"]
    return not any(rig[tag] for tag in (*outputs, "TY-101.Duty"))


def test_one_write_runs_a_batch_with_no_alarm_and_the_next_can_follow():
    rig = simulated("heated-tank", ideal=False)
    assert rig.run(15) == []
    assert rig.command("Batch.Command", "Start").accepted
    frames = until(rig, lambda frame: frame["Batch.State"] != "Running")
    assert (rig["Batch.State"], frames[-1].run.name) == ("Complete", "Batch")
    assert [e.message for frame in frames for e in frame.events if e.kind == "alarm"] == []
    assert is_shut_down(rig)

    holding = series(frames, "Batch.Step") == "hold"
    assert series(frames, "TT-101.PV")[holding] == pytest.approx(60, abs=1.5)
    assert series(frames, "LY-101.PV")[holding][-1] == pytest.approx(1.05 * 175, abs=2)
    assert series(frames, "TV-101.Position").max() > 50
    assert series(frames, "XV-103.Position").any()

    # The sheath's limit takes the heater over and gives it back, with no bump either way.
    heating = series(frames, "Batch.Step") == "heat"
    selected, output = (series(frames, t)[heating] for t in ("TIC-102.Selected", "TIC-101.OP"))
    handovers = np.flatnonzero(np.diff(selected))
    assert len(handovers) == 2
    assert np.abs(np.diff(output)[handovers]).max() < 1
    assert series(frames, "TY-102.PV").max() < 85 + 3

    rig.command("Batch.Command", "Start")
    until(rig, lambda frame: frame["Batch.Step"] == "heat")
    assert rig["FQ-101.PV"] == pytest.approx(155, abs=3)


def test_each_broken_wire_in_each_step_holds_the_batch_safely_until_it_is_mended():
    rig = simulated("heated-tank", {"gateway.scan_period": 2, "outputs.TY-101.cycle": 20})
    rig.command("Batch.Command", "Start")
    for step, wires in WIRES.items():
        until(rig, lambda frame, step=step: frame["Batch.Step"] == step)
        for wire in wires:
            rig.run(6)
            rig.command(f"Sim.{wire}.Fault", "Broken wire")
            assert len(until(rig, lambda frame: frame["Batch.State"] == "Held")) <= 8, (step, wire)
            assert (rig["Batch.Step"], is_shut_down(rig)) == (step, True), wire
            assert "Batch.Alarm" in standing_alarms(rig)
            rig.run(minutes=30 if (step, wire) == ("feed", "LT-101") else 0.2)
            assert (is_shut_down(rig), rig["Sim.Overflow"]) == (True, False), (step, wire)

            rig.command(f"Sim.{wire}.Fault", "None")
            rig.run(4)
            for interlock in rig.plant.interlocks:
                rig.command(f"{interlock}.Reset", True)
            answer = rig.command("Batch.Command", "Resume")
            assert answer.accepted, (step, wire, answer.reason)
    until(rig, lambda frame: frame["Batch.State"] == "Complete")
    assert (standing_alarms(rig), rig["TIC-102.Mode"], rig["LIC-102.Mode"]) == ([], 1, 1)


def error_after_a_step_in_the_feed(changes):
    """The IAE, in K·s, of 8 L/min of cold feed into a tank that is held at 60 °C."""
    hot = {"process.initial_level": 900, "process.ambient": 60, "loops.TIC-101.mode": "auto"}
    rig = simulated("heated-tank", hot | changes)
    for tag, value in {"P-101.Position": True, "FIC-101.Mode": "Auto", "FIC-101.SP": 8}.items():
        assert rig.command(tag, value).accepted
    return sum(abs(rig.scan()["TT-101.PV"] - 60) for _ in range(600))


def test_feedforward_at_least_halves_the_error_of_a_load_step():
    without = error_after_a_step_in_the_feed({"loops.TIC-101.feedforward.gain": 0})
    assert error_after_a_step_in_the_feed({}) < without / 2


def test_the_simulated_motor_and_valve_can_stick():
    rig = simulated("heated-tank")
    for output in ("P-101", "XV-101"):
        rig.command(f"Sim.{output}.Fault", "Stuck")
        rig.command(f"{output}.Position", True)
    rig.run(12)
    assert (rig["XS-101.PV"], rig["ZSO-101.PV"], rig["ZSC-101.PV"]) == (False, False, True)
    assert (rig["YS-101.Tripped"], "XV-101.FeedbackAlarm" in standing_alarms(rig)) == (True, True)
