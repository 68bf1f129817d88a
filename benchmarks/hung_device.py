"""How late a 100 ms scan starts with one of two devices hung, against both well."""

import sys
import time

import numpy as np
import psutil

from benchmarks.harness import scratch, started
from benchmarks.results import Result, require
from tankscada.core.quality import BAD
from tankscada.historian.queries import open_history

PERIOD = 0.1
ROUNDS, SECONDS_EACH, SETTLING = 8, 12.0, 2.0  # the two states take turns, as the machine drifts
TANKSCADA = (sys.executable, "-m", "tankscada")


def measure(hung: str) -> Result:
    with (
        scratch() as folder,
        started(*TANKSCADA, "emulate", "four-tank-mixed", "--port", 0, folder=folder) as first,
        started(*TANKSCADA, "emulate", "four-tank-mixed", "--port", 0, folder=folder) as second,
    ):
        emulators = {"levels": first[0], "plc": second[0]}
        changes = {
            "gateway.scan_period": PERIOD,
            "devices.levels.port": first[1][0].rpartition(":")[2],
            "devices.plc.url": second[1][1],
        }
        serve = [*TANKSCADA, "serve", "four-tank-mixed", "--opc-port", 0, "--web-port", 0]
        serve += [f"--set={key}={value}" for key, value in changes.items()]
        victim, windows = psutil.Process(emulators[hung].pid), []
        with started(*serve, folder=folder):
            for _ in range(ROUNDS):
                for is_hung in (True, False):
                    victim.suspend() if is_hung else victim.resume()
                    time.sleep(SETTLING)
                    began = time.time()
                    time.sleep(SECONDS_EACH)
                    windows.append((is_hung, began, time.time()))
            time.sleep(SETTLING)
        with open_history(folder / "tankscada-data") as history:
            scans = history.samples("Gateway.Overruns")
            tags = {"levels": "LT1.PV", "plc": "LV1.Position"}
            bad = {name: history.samples(tag).qualities >= BAD for name, tag in tags.items()}

    seconds = scans.stamps / 1e6
    late = 1000 * (seconds - seconds[0] - PERIOD * (np.arange(len(scans)) + scans.values))
    late -= late.min()
    within = {state: np.zeros(len(scans), bool) for state in (True, False)}
    for is_hung, began, ended in windows:
        within[is_hung] |= (seconds >= began) & (seconds < ended)
    other = next(name for name in bad if name != hung)
    require(bad[hung][within[True]].all(), "the device was not seen to hang")
    require(bad[hung][within[False]].mean() < 0.1, "the device did not come back")
    require(not bad[other][within[True]].any(), "the other device suffered")
    ill, well = (np.percentile(late[within[state]], [50, 99]) for state in (True, False))
    ratio = float(ill[1] / well[1])
    return Result(
        f"Scan lateness with the {'Modbus' if hung == 'levels' else 'OPC UA'} device hung",
        f"p99 {ratio:.2f} × that with both well",
        "at most 1.5 ×",
        ratio <= 1.5,
        f"{ill[1]:.1f} against {well[1]:.1f} ms; medians {ill[0]:.1f} and {well[0]:.1f} ms",
    )


def run() -> list[Result]:
    return [measure("levels"), measure("plc")]
