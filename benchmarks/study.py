"""A trial of the study against the same PI loop through python-control, each on one core."""

import time

import control
import numpy as np

from benchmarks.results import Result, require
from tankscada import load_plant, study

STEPS = {"setpoints": {"LIC1": 50, "LIC3": 50}, "duration": 240, "workers": 1}
PEER_TRIALS = 20


def peer_trial(model) -> float:
    """The plant every second and two PI controllers every fourth, as the gateway runs them."""
    calm = np.zeros(4)

    def pi(t, state, levels, _):
        bias, held = state[:2], state[2:]
        if t % 4:
            return state
        error = 50 - levels[[2, 0]]
        rest, integral = bias + 5 * error, 5 * error * 4 / 30
        bias = bias + integral.clip(np.minimum(-rest, 0), np.maximum(100 - rest, 0))
        held = (bias + 5 * error).clip(0, 100)
        return np.concatenate([bias, held])

    levels, valves = ["h1", "h2", "h3", "h4"], ["u1", "u2"]
    tanks = control.nlsys(
        lambda t, x, u, _: model.advance(x, u, calm, 1.0),
        lambda t, x, u, _: x,
        inputs=valves,
        outputs=levels,
        states=4,
        dt=1,
    )
    controller = control.nlsys(
        pi, lambda *given: pi(*given)[2:], inputs=levels, outputs=valves, states=4, dt=1
    )
    loop = control.interconnect([tanks, controller], inplist=[], outlist=levels)
    response = control.input_output_response(
        loop, np.arange(241.0), 0, [20, 40, 20, 40, 50, 50, 50, 50]
    )
    return float(np.trapezoid(np.abs(50 - response.outputs[[0, 2]]).sum(axis=0)))


def run() -> list[Result]:
    plant = load_plant(changes={"simulator.ideal": True})
    study(plant, mismatches=[0], trials=1, **STEPS)  # builds the table of regions
    began = time.perf_counter()
    found = study(plant, **STEPS)
    ours = (time.perf_counter() - began) / len(found.trials)
    began = time.perf_counter()
    expected = [peer_trial(plant.model()) for _ in range(PEER_TRIALS)]
    theirs = (time.perf_counter() - began) / PEER_TRIALS
    require(len(found.trials) == 2400, "trials are missing")
    require(abs(found.trials[0].iae / expected[0] - 1) < 1e-6, "python-control gives another IAE")
    measured, detail = (
        f"{theirs / ours:.1f} × faster than python-control",
        f"{1000 * ours:.1f} against {1000 * theirs:.1f} ms a trial",
    )
    return [Result("The 2,400-trial study", measured, "at least 5 ×", theirs >= 5 * ours, detail)]
