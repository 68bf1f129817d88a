"""The peak memory of exporting 10 million samples, against 1 million."""

import subprocess
import sys
import time
from contextlib import suppress

import psutil

from benchmarks.harness import fill, scratch
from benchmarks.results import Result, require

WIDTH = 100


def peak(samples: int) -> float:
    with scratch() as folder:
        fill(folder, samples // WIDTH, WIDTH)
        command = [
            sys.executable,
            "-m",
            "tankscada",
            "export",
            "1",
            "--out",
            "run.csv",
            "--data-dir",
            ".",
        ]
        most = 0
        with (
            psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as export,
            suppress(psutil.NoSuchProcess),
        ):
            while export.poll() is None:
                most = max(most, export.memory_info().rss)
                time.sleep(0.01)
        with (folder / "run.csv").open() as file:
            require(sum(1 for _ in file) == samples // WIDTH + 1, "rows are missing")
    return most / 2**20


def run() -> list[Result]:
    small, large = peak(10**6), peak(10**7)
    measured, detail = f"{large / small:.2f} × 1 million's", f"{large:.0f} against {small:.0f} MiB"
    return [
        Result(
            "Memory to export 10 million", measured, "at most 1.2 ×", large <= 1.2 * small, detail
        )
    ]
