"""10,000 changing tags to one subscriber: changes delivered for each second of the server's CPU."""

import socket
import sys
import time
from pathlib import Path

import psutil

from benchmarks.harness import HERE, counts, farm_command, released_python, scratch, started
from benchmarks.results import Result, require

TAGS = 10_000


def rate(command: list[object], folder: Path, seconds: float, least: float) -> float:
    with (
        started(*command, folder=folder) as (server, (url, *_)),
        started("node", HERE / "clients.js", url, 1, TAGS, folder=folder) as (client, _),
    ):
        time.sleep(5)
        readings = []
        for pause in (0, seconds):
            time.sleep(pause)
            readings.append((counts(client)[0], sum(psutil.Process(server.pid).cpu_times()[:2])))
    changes, cpu = (after - before for before, after in zip(*readings, strict=True))
    require(changes >= least * TAGS * seconds, f"only {changes} changes arrived from {command}")
    return changes / cpu


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def run() -> list[Result]:
    with scratch() as folder:
        # Whole minutes, since the historian does its heaviest work once in each.
        ours = rate(farm_command(folder, TAGS), folder, 180, 0.98)
        (elsewhere := folder / "before").mkdir()
        command = farm_command(elsewhere, TAGS, python=released_python(folder))
        before = rate(command, elsewhere, 180, 0.98)
        plain = rate([sys.executable, HERE / "peer_server.py", free_port(), TAGS], folder, 20, 0.1)
        node = rate(["node", HERE / "peer_server.js", free_port(), TAGS], folder, 20, 0.9)
    case = "10,000 tags, changes a CPU second"
    return [
        Result(
            case,
            f"{ours / plain:.1f} × plain asyncua",
            "at least 5 ×",
            ours >= 5 * plain,
            f"{ours:,.0f} against {plain:,.0f}",
        ),
        Result(
            case,
            f"{ours / before:.2f} × format 1's",
            "at least 0.9 ×",
            ours >= 0.9 * before,
            f"against {before:,.0f}",
        ),
        Result(case, f"{ours / node:.1f} × node-opcua", detail=f"against {node:,.0f}"),
    ]
