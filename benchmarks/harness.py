"""Processes, folders and stored data for the cases."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import numpy as np

from benchmarks.plants import tank_farm
from benchmarks.results import require
from tankscada.core.stamps import SECOND
from tankscada.core.tags import Tag, TagTable
from tankscada.historian.database import Database
from tankscada.historian.records import Header, Record, ending, tag_rows
from tankscada.historian.store import store
from tests import released
from tests.historian.postgres import Postgres

HERE = Path(__file__).parent
Process = subprocess.Popen[str]


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@contextmanager
def databases(folder: Path) -> Iterator[dict[str, Callable[[], str]]]:
    """For each kind, a function that gives the URL of a new one."""
    server = Postgres(folder / "pg")
    try:
        yield {
            "SQLite": lambda: f"sqlite:///{folder}/{uuid4().hex}.db",
            "PostgreSQL": server.new_database,
        }
    finally:
        server.stop()


def released_python(folder: Path) -> Sequence[str]:
    """Runs the release that wrote format 1."""
    python = released.unpack(folder / "released")
    require(python is not None, "this case needs the git history")
    return python


@contextmanager
def started(*command: object, folder: Path) -> Iterator[tuple[Process, list[str]]]:
    """A process, and the words after "ready" on the line that it prints when it is."""
    packages = HERE.parent / "tests" / "opcua" / "node" / "node_modules"
    environment = os.environ | {"NODE_PATH": str(packages), "XDG_CONFIG_HOME": str(folder)}
    with subprocess.Popen(
        list(map(str, command)),
        cwd=folder,
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process, line_from(process, "ready")
        finally:
            process.kill()


def line_from(process: Process, first_word: str) -> list[str]:
    assert process.stdout
    while not (line := process.stdout.readline()).startswith(first_word):
        require(bool(line), f"{process.args} ended early")
    return line.split()[1:]


def counts(client: Process) -> list[int]:
    """What clients.js has seen: changes, history samples, logins."""
    print(file=client.stdin, flush=True)
    return [int(word) for word in line_from(client, "counts")]


def farm_command(
    folder: Path, tanks: int, period: float = 1.0, python: Sequence[str] = (sys.executable,)
) -> list[object]:
    (folder / "farm.toml").write_text(tank_farm(tanks, period))
    return [
        *python,
        "-m",
        "tankscada",
        "serve",
        "farm.toml",
        "--opc-port",
        0,
        "--web-port",
        0,
    ]


def fill(data_dir: Path, scans: int, width: int, url: str | None = None) -> np.ndarray:
    """Store a run at 1 Hz that ended an hour ago. Returns its first tag, LT1.PV."""
    first = (int(time.time()) // 900 * 900 - 3600 - scans) * SECOND
    tags = tag_rows(TagTable(Tag(f"LT{i + 1}.PV") for i in range(width)))
    header = Header(uuid4().hex, "gateway", "filled", "", "live", "", first, tags)
    database, good, step = Database(data_dir, url), np.zeros(width, np.uint8), 200_000 // width
    random, kept = np.random.default_rng(0), []
    for start in range(0, scans, step):
        rows = random.normal(50, 1, (min(step, scans - start), width))
        records = [
            Record(header.key, i, first + i * SECOND, i, row, good)
            for i, row in enumerate(rows, start)
        ]
        store(database, {header.key: header}, records)
        kept.append(rows[:, 0].copy())
    store(database, {header.key: header}, [ending(header, "interrupted")])
    database.close()
    return np.concatenate(kept)


def seconds_each(work: Callable[[], object], repeats: int) -> float:
    """The median."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times))
