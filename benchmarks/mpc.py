"""One MPC step on the four tanks, P = 20 and M = 4, against do-mpc on the same problem."""

import ctypes
import subprocess
import time
import warnings

import numpy as np

from benchmarks.harness import scratch
from benchmarks.results import Result, require
from tankscada import Simulation, load_plant
from tankscada.control.mpc.explicit.c_code import c_source

MOVE_WEIGHT = 0.03
REPEAT = """
void repeat(const double *thetas, int count, double *u)
{ int i; for (i = 0; i < 100 * count; i++) empc_look_up(thetas + i % count * PARAMETERS, u); }
"""


def peer(model):
    """do-mpc has no control horizon, so a switch that varies with time stops the moves."""
    with warnings.catch_warnings(action="ignore"):
        import casadi
        import do_mpc

    plant = do_mpc.model.Model("discrete")
    x, d, u, r = (
        plant.set_variable("_x", name, (size, 1))
        for name, size in zip("xdur", (4, 4, 2, 2), strict=True)
    )
    move, free = plant.set_variable("_u", "move", (2, 1)), plant.set_variable("_tvp", "free")
    following = u + free * move
    for name, value in zip(
        "xdur", (model.a @ x + model.b @ following + model.e @ d, d, following, r), strict=True
    ):
        plant.set_rhs(name, value)
    plant.setup()
    mpc = do_mpc.controller.MPC(plant)
    mpc.settings.n_horizon, mpc.settings.t_step, mpc.settings.use_terminal_bounds = 20, 4, True
    mpc.settings.supress_ipopt_output()
    error = casadi.sumsqr(x[[0, 2]] - r)
    mpc.set_objective(mterm=error, lterm=error + MOVE_WEIGHT * casadi.sumsqr(move))
    mpc.set_rterm(move=0)
    mpc.bounds["lower", "_x", "u"], mpc.bounds["upper", "_x", "u"] = -50, 50
    switches = mpc.get_tvp_template()
    switches["_tvp", :4, "free"] = 1
    mpc.set_tvp_fun(lambda _: switches)
    mpc.setup()
    mpc.set_initial_guess()
    return lambda theta: (theta[8:10] + mpc.make_step(theta).ravel())[::-1]


def timed(work, inputs):
    began = time.perf_counter()
    results = [work(each) for each in inputs]
    return (time.perf_counter() - began) / len(inputs), results


def run() -> list[Result]:
    # The peer's problem has no terminal cost. A step takes as long with one.
    changes = {"control.strategy": "explicit-mpc", "control.explicit-mpc.terminal_cost": False}
    rig = Simulation(load_plant(changes=changes))
    laws, moments, thetas = rig.engine.controllers[0].laws, [], []
    law = laws["explicit-mpc"]
    step, theta = law.step, law.theta
    law.step = lambda now: moments.append(now) or step(now)
    law.theta = lambda *given: thetas.append(theta(*given)) or thetas[-1]
    for setpoint in (50, 30, 45, 20):
        rig.command("LIC1.SP", setpoint)
        rig.command("LIC3.SP", 70 - setpoint)
        rig.run(200)

    ours, _ = timed(laws["mpc"].step, moments * 10)  # with its estimator and its soft limits
    theirs, expected = timed(peer(law.sampled), thetas)
    table, hint = law.table(), 0

    def look_up(theta):
        nonlocal hint
        hint, outputs = table.look_up(theta, hint)
        return outputs

    in_python, found = timed(look_up, thetas)
    require(np.abs(np.array(found) - expected).max() < 0.01, "do-mpc gives other moves")
    with scratch() as folder:
        (folder / "empc.c").write_text(c_source(law) + REPEAT)
        subprocess.run(
            ["gcc", "-O2", "-shared", "-fPIC", "empc.c", "-o", "empc.so"], cwd=folder, check=True
        )
        c, points, u = ctypes.CDLL(str(folder / "empc.so")), np.array(thetas), np.zeros(2)
        in_c = (
            timed(lambda _: c.repeat(points.ctypes, len(points), u.ctypes), [0])[0]
            / 100
            / len(points)
        )
    require(np.allclose(u - 50, found[-1]), "the C gives another move")
    detail = f"{1e6 * ours:.0f} µs against {1e6 * theirs:,.0f} µs"
    return [
        Result(
            "One MPC step",
            f"{theirs / ours:.0f} × faster than do-mpc",
            "at least 20 ×",
            theirs >= 20 * ours,
            detail,
        ),
        Result(
            "Explicit look-up",
            f"{1e6 * in_python:.0f} µs in Python, {1e6 * in_c:.1f} µs in C",
            detail=f"{len(table)} regions",
        ),
    ]
