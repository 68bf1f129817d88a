"""On any plant, each strategy and each tuning method settles, or is refused with a reason."""

import re

import numpy as np
import pytest

from tankscada import InputError, tune
from tankscada.analysis.trials import planned, play
from tests.control.drawn_plants import KINDS, draw

UNSTABLE = ("integrating", "unstable")
# What is tried, on how many plants of each kind and size, and the kinds that it may refuse.
TRIED = {
    "imc": (4, UNSTABLE),
    "imc-pid": (4, (*UNSTABLE, "oscillating", "inverse")),
    "gmc": (4, ("oscillating", "inverse", "dead time")),
    "mpc": (4, ()),
    "explicit-mpc": (1, ()),
    "nmpc": (1, ()),
    "tune imc": (4, ()),
    "tune ziegler-nichols": (4, ("unstable", "oscillating")),
    "tune search": (1, ()),
}


def outcome(tried, drawn):
    """Returns the reason for a refusal, or "" once the plant has been seen to settle."""
    time, setpoints = drawn.time_constant, drawn.setpoints
    try:
        if method := tried.partition("tune ")[2]:
            plant = tune(drawn.plant, method, setpoints=setpoints, duration=8 * time).plant
        else:
            plant = drawn.plant.changed({"control.strategy": tried})
        run = play(plant, planned(plant, setpoints, None, 50 * time))
    except InputError as refusal:
        return str(refusal)
    for loop, setpoint in setpoints.items():
        assert run[loop][-40:] == pytest.approx(setpoint, rel=0.02)
        assert run[f"{loop}.Mode"].all()
    return ""


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tried", TRIED)
def test_it_settles_or_is_refused_with_what_to_try(tried, kind, tmp_path):
    seeds, may_refuse = TRIED[tried]
    plants = [draw(kind, loops, seed, tmp_path) for loops in (1, 2) for seed in range(seeds)]
    refusals = [(each, reason) for each in plants if (reason := outcome(tried, each))]
    assert all(re.search(r"; .*\b(use|lengthen)\b", reason) for _, reason in refusals)
    if tried == "gmc" and kind not in may_refuse:
        # It may refuse exactly those whose valves do not act at once.
        indirect = [each for each in plants if len(each.plant.process["a"]) > len(each.setpoints)]
        assert [each for each, _ in refusals] == indirect
    elif kind not in may_refuse:
        assert len(refusals) <= np.floor(len(plants) / 8)
