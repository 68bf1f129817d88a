"""How late a 100 ms scan starts while the servers are busy."""

import time

import numpy as np

from benchmarks.harness import HERE, counts, farm_command, fill, scratch, started
from benchmarks.results import Result, require
from tankscada.access.accounts import Accounts
from tankscada.core.users import Role
from tankscada.historian.queries import open_history

SAMPLES = 1_000_000
CLIENTS, TAGS_A_CLIENT = 20, 100


def run() -> list[Result]:
    with scratch() as folder:
        fill(data := folder / "tankscada-data", SAMPLES, 1)
        Accounts(data).add("olga", Role.OPERATOR, "correct horse")
        with (
            started(*farm_command(folder, 1000, 0.1), folder=folder) as (_, (url, _)),
            started(
                "node", HERE / "clients.js", url, CLIENTS, TAGS_A_CLIENT, "busy", folder=folder
            ) as (client, _),
        ):
            began = time.time()
            while time.time() - began < 30 or counts(client)[1] < SAMPLES:
                require(time.time() - began < 240, "the history read did not end")
                time.sleep(1)
            changes, samples, logins = counts(client)
        with open_history(data) as history:
            scans = history.samples("Gateway.Overruns", int(began * 1e6))
    require(samples == SAMPLES and logins > 0 and changes > 0, "the load was not carried")
    missed, since = int(scans.values[-1] - scans.values[0]), scans.stamps - scans.stamps[0]
    late = (since - np.round(since / 1e5) * 1e5) / 1000
    p99, worst = np.percentile(late - late.min(), [99, 100])
    detail = f"worst {worst:.1f} ms in {len(scans)} scans; {logins} logins"
    return [
        Result(
            "Scan lateness at 100 ms",
            f"p99 {p99:.1f} ms, {missed} missed",
            "under 10 ms, none",
            bool(p99 < 10 and not missed),
            detail,
        )
    ]
