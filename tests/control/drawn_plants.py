"""Seeded linear plants of each kind that a lab may meet, in any units and at any pace."""

from dataclasses import dataclass

import numpy as np
import tomli_w
from scipy.linalg import block_diag

from tankscada import Plant, load_plant

KINDS = ("stable", "integrating", "unstable", "oscillating", "inverse", "dead time")
PERIODS_A_TIME_CONSTANT = 8


@dataclass(frozen=True)
class Drawn:
    plant: Plant  # with a table for every strategy but PID, and no gains
    time_constant: float
    setpoints: dict[str, float]  # all begin at 0


def _element(kind, random):
    """A, B and C, with a time constant and a gain of about 1."""
    quick = random.uniform(2, 5)
    if kind == "oscillating":
        return [[0, 1], [-1, -2 * random.uniform(0.1, 0.5)]], [[0], [1]], [[1, 0]]
    if kind == "inverse":
        zero = random.uniform(0.7, 3)
        return [[0, 1], [-quick, -1 - quick]], [[0], [quick]], [[1, -1 / zero]]
    pole = {"stable": -1, "integrating": 0, "unstable": random.uniform(0.2, 0.6)}[kind]
    if random.random() < 0.5:
        return [[pole]], [[1]], [[1]]
    return [[pole, 1], [0, -quick]], [[0], [quick]], [[1, 0]]


def draw(kind, loops, seed, folder):
    random = np.random.default_rng([KINDS.index(kind), loops, seed])
    time = float(10 ** random.uniform(0, 2.5))
    pv_spans, op_spans = 10 ** random.uniform(0, 2.5, (2, loops))
    signs = random.choice([-1, 1], loops)
    coupling = np.where(np.eye(loops), 1, random.uniform(-0.6, 0.6, (loops, loops)))
    gains = coupling * signs * random.uniform(0.5, 2, loops)  # in shares of the spans
    numbers = range(loops)
    process = {
        "model": "linear",
        "measured": [f"Y{i}" for i in numbers],
        "manipulated": [f"U{i}" for i in numbers],
        "nominal_measured": [0] * loops,
        "nominal_manipulated": [0] * loops,
    }
    if kind == "dead time":
        process |= {
            "gains": (gains * pv_spans[:, None] / op_spans).tolist(),
            "time_constants": (time * random.uniform(0.5, 1.5, (loops, loops))).tolist(),
            "dead_times": (time * random.uniform(0.2, 2, (loops, loops))).tolist(),
        }
    else:
        elements = [_element(kind, random) for _ in numbers]
        a, b, c = (block_diag(*matrices) for matrices in zip(*elements, strict=True))
        process |= {
            "a": a.tolist(),
            "b": (b @ gains / op_spans).tolist(),
            "c": (pv_spans[:, None] * c).tolist(),
            "time_unit": time,
        }
    filter_time, tau = time * 10 ** random.uniform(-0.5, 0.4, 2)
    document = {
        "gateway": {"scan_period": time / PERIODS_A_TIME_CONSTANT},
        "process": process,
        "inputs": {f"Y{i}": {"range": [-pv_spans[i] / 2, pv_spans[i] / 2]} for i in numbers},
        "outputs": {f"U{i}": {"range": [-op_spans[i] / 2, op_spans[i] / 2]} for i in numbers},
        "loops": {
            f"C{i}": {"measurement": f"Y{i}", "valve": f"U{i}", "setpoint": 0} for i in numbers
        },
        "control": {
            "imc": {"filter_time": filter_time},
            "imc-pid": {"filter_time": filter_time},
            "gmc": {"tau": tau, "estimator": "ekf"},
        },
    }
    path = folder / "drawn.toml"
    path.write_text(tomli_w.dumps(document))
    steps = pv_spans * random.choice([-1, 1], loops) * random.uniform(0.01, 0.05, loops)
    return Drawn(load_plant(path), time, {f"C{i}": float(steps[i]) for i in numbers})
