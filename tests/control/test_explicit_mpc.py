import ctypes
import shutil
import subprocess

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from tankscada.config.loading import load_plant
from tankscada.control.mpc.explicit import cache as region_cache
from tankscada.control.mpc.explicit import law as explicit_mpc
from tankscada.core.clock import VirtualClock
from tankscada.drivers.devices import build_devices
from tankscada.runtime.rig import Rig
from tankscada.runtime.simulation import Simulation, simulate
from tests.end_to_end.processes import until
from tests.rigs import missing

BOTH = np.ones(2, bool)
EXPLICIT = {"control.strategy": "explicit-mpc"}


def law_of(changes=None, cache_dir=None):
    simulation = Simulation(
        load_plant("four-tank", EXPLICIT | (changes or {})), cache_dir=cache_dir
    )
    return simulation.engine.controllers[0].laws["explicit-mpc"]


def points(law, count):
    low, high = law.box()
    return np.random.default_rng(1).uniform(low, high, (count, len(low)))


@pytest.mark.parametrize("later_moves", [0, 40])
def test_the_condensed_problem_is_the_stated_one(later_moves):
    """The terminal cost stands for moves that go on after the horizon, with no limits."""
    law = law_of({"control.explicit-mpc.terminal_cost": bool(later_moves)})
    model = law.sampled

    def residuals(moves, theta):
        (x, d, u, r), moves = np.split(theta, [4, 8, 10]), moves.reshape(-1, 2)
        found = [0.03**0.5 * np.diff([u[::-1], *moves], axis=0).ravel()]
        for move in [*moves[:4], *[moves[3]] * 16, *moves[4:]]:
            x = model.a @ x + model.b @ move[::-1] + model.e @ d
            found.append(x[[0, 2]] - r)
        return np.concatenate(found)

    limit = np.repeat([50, np.inf], [8, 2 * later_moves])
    for theta in points(law, 3) / 10:
        at_zero = residuals(0 * np.sign(limit), theta)
        slope = np.array([residuals(unit, theta) - at_zero for unit in np.eye(len(limit))]).T
        best = lsq_linear(slope, -at_zero, (-limit, limit), "bvls")
        assert law.program(BOTH).solve(theta)[0] == pytest.approx(best.x[:2], abs=0.01)


@pytest.mark.parametrize(
    ("changes", "count"),
    [({}, 10_000), ({"loops.LIC1.rate_limit": 2, "control.explicit-mpc.moves": 3}, 2000)],
)
def test_the_table_gives_the_online_move(changes, count):
    law = law_of(changes)
    table, program = law.table(), law.program(BOTH)
    errors = [table.look_up(theta)[1] - program.solve(theta)[0] for theta in points(law, count)]
    assert np.abs(errors).max() < 1e-6
    assert table.look_up(1.01 * law.box()[1]) is None


def test_the_table_is_cached_on_disk_and_a_damaged_file_is_rebuilt(tmp_path, monkeypatch):
    regions = len(law_of(cache_dir=tmp_path).table())
    (file,) = tmp_path.glob("*.npz")
    file.write_bytes(file.read_bytes()[:500])
    region_cache._recent.clear()
    assert len(law_of(cache_dir=tmp_path).table()) == regions
    region_cache._recent.clear()
    monkeypatch.setattr(explicit_mpc, "solve_for_box", None)
    assert len(law_of(cache_dir=tmp_path).table()) == regions


async def test_a_live_plant_uses_the_online_solver_until_the_table_is_ready():
    plant = load_plant("four-tank", EXPLICIT | {"control.explicit-mpc.horizon": 21})
    rig = Rig(plant, build_devices(plant), VirtualClock())
    engine, seen = rig.build_engine(live=True), []

    async def from_the_table():
        engine.scan(rig.latest()[0], 4.0)
        seen.append(engine.tags["Control.Solver"].show(engine.frame()["Control.Solver"]))
        return seen[-1] == "Table"

    await until(from_the_table)
    engine.close()
    assert set(seen) == {"Online: building", "Table"}


def test_the_emitted_c_agrees(cli, tmp_path):
    if not shutil.which("gcc"):
        missing("gcc is not installed")
    assert cli("compile", "four-tank", "--emit-c", "empc.c", "--plot", "regions.png").status == 0
    flags = ("-std=c89", "-pedantic", "-Wall", "-Werror", "-O2", "-shared", "-fPIC")
    subprocess.run(["gcc", *flags, "empc.c", "-o", "empc.so"], check=True)
    c, law, u = ctypes.CDLL(str(tmp_path / "empc.so")), law_of(), np.zeros(2)
    for theta in points(law, 10_000):
        assert c.empc_look_up(theta.ctypes, u.ctypes) >= 0
        assert np.abs(u - 50 - law.program(BOTH).solve(theta)[0]).max() < 1e-6

    run = simulate(load_plant(changes=EXPLICIT), setpoints={"LIC1": 50}, duration=200, ideal=True)
    levels = np.column_stack([run[f"LT{i}"] for i in (1, 2, 3, 4)])[::4].copy()
    valves = np.column_stack([run["LV1"], run["LV2"]])[::4].copy()
    estimate, setpoints = np.zeros(8), np.array([50.0, 20.0])
    for now, before, after in zip(levels, [np.full(2, 50.0), *valves], valves, strict=False):
        c.empc_step(estimate.ctypes, now.ctypes, before.ctypes, setpoints.ctypes, u.ctypes)
        assert u[::-1] == pytest.approx(after, abs=1e-5)
