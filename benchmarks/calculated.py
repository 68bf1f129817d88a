"""What calculated tags add to the scan's logic, at 1,000 and at 10,000 of them."""

import statistics
import time

from benchmarks.results import Result, require
from tankscada.config.loading import load_plant
from tankscada.runtime.simulation import Simulation

PERIOD = 0.1  # s
SCANS = 200
# In equal shares. Each has its own numbers, and the second reads the tag before it.
KINDS = (
    "LT1.PV - LT3.PV + {n} / 1000",
    "0.5 * C{before}.PV + 0.1 * LT2.PV",
    "3.2 * sqrt(max(LT2.PV - LT1.PV, 0)) + {n} / 1000",
    "if(LT1.PV > 10 and LT3.PV < {n}, LT2.PV, LT4.PV)",
    "lookup(LT1.PV, [0, 20, 40, 80], [0, 5, 30, {n}])",
    "total(LT1.PV / {n}, 1min)",
    "average(LT3.PV, 10s)",
    "on_delay(LT1.PV > {n} / 1000, 5s)",
)


def plant_with(count: int) -> Simulation:
    calculated = {
        f"C{n}": {
            "expression": KINDS[(n - 1) % len(KINDS)].format(n=n, before=n - 1),
            "range": [-1e5, 1e5],
        }
        for n in range(1, count + 1)
    }
    changes = {"calculated": calculated, "gateway.scan_period": PERIOD}
    simulation = Simulation(load_plant("four-tank", changes), switchable=False)
    simulation.run(11)  # until the windows are full
    return simulation


def run() -> list[Result]:
    plants = {count: plant_with(count) for count in (0, 1000, 10_000)}
    times: dict[int, list[float]] = {count: [] for count in plants}
    for _ in range(SCANS):  # by turns, so that all meet the same machine
        for count, simulation in plants.items():
            began = time.perf_counter()
            frame = simulation.scan()
            times[count].append(time.perf_counter() - began)
    expected = 0.5 * (frame["LT1.PV"] - frame["LT3.PV"] + 9.993) + 0.1 * frame["LT2.PV"]
    require(abs(frame["C9994.PV"] - expected) < 1e-9, "a calculated tag is wrong")
    require(not any(frame.quality(f"C{n}.PV") for n in range(1, 10_001)), "a tag is not good")
    base, small, large = (statistics.median(each) for each in times.values())
    small, large = small - base, large - base
    return [
        Result(
            "1,000 calculated tags",
            f"{100 * small / PERIOD:.1f} % of a 100 ms scan",
            "at most 5 %",
            small <= 0.05 * PERIOD,
            f"{1000 * small:.2f} ms",
        ),
        Result(
            "1,000 to 10,000 calculated tags",
            f"{large / small:.1f} ×",
            "at most 12 ×",
            large <= 12 * small,
            f"{1000 * large:.1f} ms",
        ),
    ]
