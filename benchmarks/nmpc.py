"""Nonlinear MPC on the jacketed CSTR, against do-mpc on the same problem and the same plant."""

import time
import warnings

import numpy as np

from benchmarks.results import Result, require
from tankscada import Simulation, load_plant

PERIOD, HORIZON, MOVE_WEIGHT = 30.0, 20, 0.01
SETPOINTS = np.repeat([66.0, 55.0, 62.0], 80)  # each step drives the valve to a limit
SAME_PROBLEM = {
    "simulator.ideal": True,
    "gateway.scan_period": PERIOD,
    "loops.TIC1.setpoint_ramp": None,
    "control.strategy": "nmpc",
    # do-mpc has neither a terminal cost of this kind nor moves that span several periods.
    "control.nmpc": {
        "horizon": HORIZON,
        "moves": HORIZON,
        "move_weight": MOVE_WEIGHT,
        "terminal_cost": False,
    },
}


def peer(model):
    """With its defaults: collocation and IPOPT, warm-started. It is given the true state."""
    warnings.simplefilter("ignore")  # its own, and CasADi's
    import casadi
    import do_mpc

    p, reactor = model.parameters, do_mpc.model.Model("continuous")
    t, tj, ca = (reactor.set_variable("_x", name) for name in model.states)
    valve, setpoint = reactor.set_variable("_u", "valve"), reactor.set_variable("_tvp", "setpoint")
    dilution, coolant = p.flow / 6e4 / p.volume, p.coolant_flow / 6e4 * valve / 100
    reacting = p.rate_constant * casadi.exp(-p.activation_temperature / (t + 273.15)) * ca
    removed = p.heat_transfer * (t - tj)
    heating = (-p.heat_of_reaction * reacting - removed / p.volume) / p.heat_capacity
    jacket = removed / p.coolant_heat_capacity + coolant * (p.coolant_temperature - tj)
    reactor.set_rhs("T", dilution * (p.feed_temperature - t) + heating)
    reactor.set_rhs("Tj", jacket / p.jacket_volume)
    reactor.set_rhs("CA", dilution * (p.feed_concentration - ca) - reacting)
    reactor.setup()

    mpc = do_mpc.controller.MPC(reactor)
    mpc.settings.n_horizon, mpc.settings.t_step = HORIZON, PERIOD
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(mterm=(t - setpoint) ** 2, lterm=(t - setpoint) ** 2)
    mpc.set_rterm(valve=MOVE_WEIGHT)
    mpc.bounds["lower", "_u", "valve"], mpc.bounds["upper", "_u", "valve"] = 0, 100
    wanted = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda _: wanted)
    mpc.setup()
    mpc.x0, mpc.u0 = model.initial()
    mpc.set_initial_guess()

    def step(x, value):
        wanted["_tvp", :, "setpoint"] = value
        return mpc.make_step(x).ravel()

    return step


def cost(temperatures, openings, first_opening):
    """Each temperature is the one that its period's opening was chosen at."""
    moves = np.diff(openings, prepend=first_opening)
    return ((temperatures - SETPOINTS) ** 2).sum() + MOVE_WEIGHT * (moves**2).sum()


def run() -> list[Result]:
    rig = Simulation(load_plant("cstr", SAME_PROBLEM))
    model, law = rig.plant.model(), rig.engine.controllers[0].laws["nmpc"]
    (x, first), their_step, our_step = model.initial(), peer(model), law.step
    ours, theirs, our_times, their_times = [], [], [], []

    def timed(times, work, *given):
        began = time.perf_counter()
        found = work(*given)
        times.append(time.perf_counter() - began)
        return found

    law.step = lambda now: timed(our_times, our_step, now)  # with its estimator
    for stage in np.split(SETPOINTS, 3):  # by turns, so that both meet the same machine
        for setpoint in stage:
            rig.command("TIC1.SP", setpoint)
            rig.scan()
            ours.append((rig["TT1.PV"], rig["TIC1.OP"]))
        for setpoint in stage:
            u = timed(their_times, their_step, x, setpoint)
            theirs.append((x[0], u[0]))
            x = model.advance(x, u, np.zeros(2), PERIOD)
    require(abs(x[0] - SETPOINTS[-1]) < 0.01, "do-mpc does not reach the set point")

    our_cost, their_cost = (cost(*np.transpose(each), first) for each in (ours, theirs))
    excess, speed = our_cost / their_cost - 1, np.mean(their_times) / np.mean(our_times)
    moving = np.abs(np.transpose(theirs)[0] - SETPOINTS) > 0.1
    in_transients = np.mean(their_times, where=moving) / np.mean(our_times, where=moving)
    return [
        Result(
            "Nonlinear MPC's closed-loop cost",
            f"{100 * excess:+.2f} % of do-mpc's",
            "within 2 %",
            bool(abs(excess) <= 0.02),
            f"{our_cost:.1f} against {their_cost:.1f}",
        ),
        Result(
            "One nonlinear MPC step",
            f"{speed:.1f} × faster than do-mpc",
            "at least 5 ×",
            bool(speed >= 5),
            f"{1e3 * np.mean(our_times):.2f} ms against {1e3 * np.mean(their_times):.1f} ms; "
            f"{in_transients:.1f} × while more than 0.1 K off",
        ),
    ]
