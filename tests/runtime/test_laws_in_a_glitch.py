"""Every law comes through a glitch as if little had happened."""

import numpy as np
import pytest

from tankscada.config.loading import load_plant
from tankscada.core.commands import Mode
from tankscada.core.quality import Quality
from tankscada.runtime.lockstep import Lockstep
from tankscada.runtime.simulation import Simulation
from tests.engine.test_modes import CASCADE


def play(monkeypatch, plant, step, missed):
    """The inputs at `missed` repeat their last value in scans 20 to 22."""
    rig, sample, seen = Simulation(plant), Lockstep.inputs, []

    def inputs(source):
        state = sample(source)
        if len(seen) in (20, 21, 22):
            state.qualities = state.qualities.copy()
            state.signals[missed] = seen[-1].signals[missed]
            state.qualities[missed] = Quality.UNCERTAIN_MISSED
        seen.append(state)
        return state

    with monkeypatch.context() as patch:
        patch.setattr(Lockstep, "inputs", inputs)
        assert rig.command(*step).accepted
        return [rig.scan() for _ in range(900)]


@pytest.mark.parametrize(
    ("preset", "strategy", "loop", "setpoint"),
    [
        *(("four-tank", law, "LIC1", 26) for law in ("pid", "imc", "imc-pid", "gmc", "mpc")),
        ("batch-reactor", "gmc", "TIC1", 40),
        ("batch-reactor", "dual-mode", "TIC1", 40),
    ],
)
def test_a_law_is_frozen_and_then_carries_on(monkeypatch, preset, strategy, loop, setpoint):
    plant = load_plant(preset, {"simulator.ideal": True, "control.strategy": strategy})
    clean, glitched = (
        play(monkeypatch, plant, (f"{loop}.SP", setpoint), missed) for missed in ([], [0])
    )
    assert len({frame[f"{loop}.OP"] for frame in glitched[19:23]}) == 1
    assert {frame[f"{loop}.Mode"] for frame in glitched} == {Mode.AUTO}
    apart = [
        one[f"{loop}.PV"] - other[f"{loop}.PV"] for one, other in zip(clean, glitched, strict=True)
    ]
    assert np.abs(apart[23:]).max() < 0.5  # of a step of 6 cm, or of 20 K


def test_a_cascades_primary_waits_with_its_secondary(monkeypatch):
    plant = load_plant("four-tank", CASCADE | {"simulator.ideal": True})
    frames = play(monkeypatch, plant, ("LIC2.SP", 45), [0])
    moves = np.diff([frame["LIC1.SP"] for frame in frames[12:29:4]])
    assert (moves != 0).tolist() == [True, False, True, True]
