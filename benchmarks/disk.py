"""The disk that history takes: for a day of four tanks, and for tags that never stand still."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.harness import databases, released_python, scratch
from benchmarks.results import Result, require
from tests.historian.conftest import size_of, sql

MOST_MEGABYTES = {"SQLite": 20, "PostgreSQL": 90}
SCANS, WIDTH = 7200, 200


def stored_by(python: Sequence[str], folder: Path, url: str, *arguments: str) -> int:
    command = [*python, "-m", "tankscada", *arguments, "--db", url]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return size_of(url)


def a_day(folder: Path, kind: str, url: str) -> Result:
    steps = (f"[[steps]]\nat = {600 * i}\nset.LIC1.SP = {(45, 30)[i % 2]}\n" for i in range(144))
    (folder / "day.toml").write_text("".join(steps))
    simulate = ("simulate", "four-tank", "--scenario", "day.toml", "--duration", "24h")
    megabytes = stored_by([sys.executable], folder, url, *simulate) / 1e6
    ((samples,),), most = sql(url, "SELECT samples FROM runs"), MOST_MEGABYTES[kind]
    require(sql(url, "SELECT count(*) FROM scans") == [(86401,)], "scans are missing")
    return Result(
        f"A day of four-tank, {kind}",
        f"{megabytes:.1f} MB",
        f"at most {most} MB",
        megabytes <= most,
        f"{samples:,} samples",
    )


def run() -> list[Result]:
    results = []
    with scratch() as folder, databases(folder) as kinds:
        noise = np.random.default_rng(0).normal(size=(SCANS, WIDTH))
        header = ",".join(["time (s)", *(f"T{i}" for i in range(WIDTH))])
        table = np.column_stack([np.arange(SCANS), noise])
        np.savetxt(folder / "noise.csv", table, "%.17g", ",", header=header, comments="")
        pythons = ([sys.executable], released_python(folder))
        for kind, new in kinds.items():
            ours, before = (
                stored_by(each, folder, new(), "import", "noise.csv") for each in pythons
            )
            results += [
                a_day(folder, kind, new()),
                Result(
                    f"Every tag changing, {kind}",
                    f"{ours / before:.2f} × format 1's size",
                    "at most 1.2 ×",
                    ours <= 1.2 * before,
                    f"{ours / noise.size:.0f} against {before / noise.size:.0f} bytes a sample",
                ),
            ]
    return results
