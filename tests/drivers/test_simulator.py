import math

import numpy as np
import pytest

from tankscada.core.commands import Mode, Status
from tests.rigs import simulated


@pytest.fixture
def manual(rig):
    for loop in ("LIC1", "LIC3"):
        rig.command(f"{loop}.Mode", Mode.MANUAL)
    return rig


def test_a_step_in_the_feed_moves_the_level_by_its_square(manual):
    manual.command("Sim.Feed1.Step", 20)
    manual.run(minutes=25)
    assert manual["LT1.PV"] == pytest.approx(20 * 1.2**2, abs=0.01)
    manual.command("Sim.Reset", True)
    manual.run(1)
    assert (manual["LT1.PV"], manual["Sim.Feed1.Step"]) == (pytest.approx(20), 0)


def test_a_pulse_ends_by_itself(manual):
    manual.command("Sim.Feed1.PulseLength", 10)
    manual.command("Sim.Feed1.Pulse", 50)
    levels = [manual.scan()["LT1.PV"] for _ in range(30)]
    assert (np.argmax(levels), manual["Sim.Feed1.Pulse"]) == (10, 0)


def test_random_disturbances_are_seeded():
    def level(seed):
        rig = simulated(changes={"simulator.seed": seed})
        rig.command("Sim.Feed1.Random", 30)
        rig.run(100)
        return rig["LT1.PV"]

    assert level(1) == level(1) != level(2)


def test_faults(manual):
    manual.command("Sim.LT2.Fault", "Broken wire")
    manual.command("Sim.LT3.Fault", "Frozen")
    manual.command("Sim.LT4.Bias", 0)
    manual.command("Sim.LV1.Fault", "Air loss")
    manual.command("Sim.LV2.Fault", "Stuck")
    manual.command("LIC1.OP", 100)
    manual.run(minutes=5)
    assert math.isnan(manual["LT2.PV"])
    assert (manual["LT1.PV"], manual["LT3.PV"]) == pytest.approx((20, 20))
    assert manual.simulator.state[2] == pytest.approx(0, abs=0.1)


def test_a_sticky_valve_ignores_small_moves():
    rig = simulated(
        changes={"simulator.valves.LV2.stiction": 3, "loops.LIC1.mode": "manual"}, ideal=False
    )
    for output, moves in ((52, False), (54, True)):
        rig.command("LIC1.OP", output)
        rig.run(60)
        assert (rig.simulator.state[0] > 20.5) == moves


def test_a_process_parameter_changes_the_plant(manual):
    assert manual.command("Sim.Process.outlets_1", -1).status is Status.OUT_OF_RANGE
    manual.command("Sim.Process.outlets_1", 8.5824 * 2)
    manual.run(minutes=10)
    assert manual["LT1.PV"] == pytest.approx(5, abs=0.01)


def test_the_trip_prevents_an_overflow_that_is_otherwise_reported(manual):
    manual.command("LIC1.OP", 100)
    manual.run(minutes=5)
    assert (manual["LSHH1.Tripped"], manual["Sim.Overflow"]) == (True, False)
    manual.command("Sim.LT3.Fault", "Frozen")
    manual.command("Sim.LT4.Fault", "Frozen")
    manual.command("LIC3.OP", 100)
    assert "A tank overflows" in [event.message for event in manual.run(minutes=5)]
    assert manual.simulator.state[2] == 90
