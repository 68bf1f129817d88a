"""Nonlinear models as a user would write them, from the literature. None is a preset."""

import math

import numpy as np
import tomli_w

import tankscada
from tankscada import JacketedVessel, ProcessModel, Settings


class Own(ProcessModel):
    Parameters = Settings
    measured, manipulated, disturbances = ("Y",), ("U",), ("Load",)
    pv_range = op_range = (0, 100)
    period = 1.0


class VanDeVusse(Own):
    """A → B → C and 2A → D. B first moves the wrong way, and A is not measured."""

    states, pv_range, op_range, period = ("A", "B"), (0, 2), (0, 1.2), 5.0

    def initial(self):
        return np.array([3.0, 1.117]), np.array([0.5714])

    def derivative(self, x, u, d):
        a, b = x
        made = 5 / 6 * a
        return (
            np.array([u[0] * (10 + 10 * d[0] - a) - made - a**2 / 6, made - (5 / 3 + u[0]) * b])
            / 60
        )

    def measure(self, x):
        return x[1:]


class Chemostat(Own):
    """With substrate inhibition, at its unstable steady state. Only the biomass is measured."""

    states, pv_range, op_range, period, longest_step = ("X", "S"), (0, 2), (0, 0.6), 360.0, 120.0

    def initial(self):
        return np.array([0.9951, 1.5122]), np.array([0.3])

    def derivative(self, x, u, d):
        biomass, substrate = x
        growth = 0.53 * substrate / (0.12 + substrate + 0.4545 * substrate**2)
        feed = u[0] * (4 + 4 * d[0] - substrate)
        return np.array([(growth - u[0]) * biomass, feed - growth * biomass / 0.4]) / 3600

    def measure(self, x):
        return x[:1]

    def confine(self, x):
        return np.maximum(x, 0.0)


class Neutraliser(Own):
    """pH in a buffered tank: the sensor is the nonlinear part."""

    states, pv_range, period = ("excess",), (0, 14), 2.0

    def initial(self):
        return np.zeros(1), np.array([50.0])

    def derivative(self, x, u, d):
        return (2e-5 * (u - 50 - 50 * d) - x) / 60

    def measure(self, x):
        return 7 + np.arcsinh(x / 2e-5) / math.log(10)


class Cone(Own):
    """A conical tank, whose model raises below zero, behind a valve that is far faster."""

    states, period, longest_step = ("h", "flow"), 2.0, 0.2

    def initial(self):
        return np.array([25.0, 5.0]), np.array([50.0])

    def derivative(self, x, u, d):
        level, flow = x
        net = flow * (1 + d[0]) - math.sqrt(level)
        return np.array([net / (1 + level**2 / 100), (u[0] / 10 - flow) / 0.3])

    def measure(self, x):
        return x[:1]


class BallOnBeam(Own):
    """Two integrators, with nothing to brake them."""

    states, pv_range, op_range, period = ("place", "speed"), (-1, 1), (-0.3, 0.3), 0.05

    def initial(self):
        return np.zeros(2), np.zeros(1)

    def derivative(self, x, u, d):
        return np.array([x[1], 7 * math.sin(u[0] + 0.1 * d[0])])

    def measure(self, x):
        return x[:1]


class Kettle(Own):
    """A jacketed vessel with a steady source of heat that its model does not tell GMC of."""

    states, measured, period = ("inside", "jacket"), ("Y", "Jacket"), 5.0

    def initial(self):
        return np.array([30.0, 30.0]), np.array([30.0])

    def derivative(self, x, u, d):
        taken_in = 0.5 * (x[1] - x[0])
        return np.array([(taken_in + 20 * d[0]) / 200, (u[0] - x[1]) / 40 - taken_in / 100])

    def jacketed_vessel(self):
        return JacketedVessel("Y", "Jacket", 200, 0.5, 100, 40)


def plant_of(model, folder, strategy="nmpc", **options):
    tankscada.MODELS.register(name := model.__name__.lower(), model)
    own = model(Settings())
    start = float(own.measure(own.initial()[0])[0])
    document = {
        "gateway": {"scan_period": model.period},
        "process": {"model": name},
        "inputs": {each: {"range": model.pv_range} for each in model.measured},
        "outputs": {"U": {"range": model.op_range}},
        "loops": {"C": {"measurement": "Y", "valve": "U", "setpoint": start}},
        "control": {"strategy": strategy, strategy: options},
    }
    (folder / "own.toml").write_text(tomli_w.dumps(document))
    return tankscada.load_plant(folder / "own.toml")
