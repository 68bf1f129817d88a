"""A gateway of 10,000 tags against one of 1,000."""

import time

import numpy as np
import psutil

from benchmarks.harness import farm_command, scratch, started
from benchmarks.results import Result, require
from tankscada.historian.queries import open_history


def costs(tags: int) -> dict[str, float]:
    with scratch() as folder:
        command, began = farm_command(folder, tags, 0.5), time.perf_counter()
        with started(*command, folder=folder) as (gateway, _):
            start_up = time.perf_counter() - began
            time.sleep(10)
            memory = psutil.Process(gateway.pid).memory_info().rss / 2**20
        with open_history(folder / "tankscada-data") as history:
            require(len(history.samples(f"LT{tags}.PV")) >= 19, "samples are missing")
            scan = float(np.median(history.samples("Gateway.ScanTime").values))
    return {"start-up (s)": start_up, "memory (MiB)": memory, "scan time (ms)": scan}


def run() -> list[Result]:
    small, large = costs(1000), costs(10_000)
    return [
        Result(
            f"1,000 to 10,000 tags: {name}",
            f"{large[name] / cost:.1f} ×",
            "at most 12 ×",
            large[name] <= 12 * cost,
            f"{cost:.3g} to {large[name]:.3g}",
        )
        for name, cost in small.items()
    ]
