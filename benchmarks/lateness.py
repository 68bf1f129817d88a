"""How late a 100 ms scan starts while the servers are busy."""

import os
import time

import numpy as np
import psutil

from benchmarks.harness import HERE, counts, farm_command, fill, scratch, started
from benchmarks.results import Result, require
from tankscada.access.accounts import Accounts
from tankscada.core.users import Role
from tankscada.historian.queries import open_history

SAMPLES = 1_000_000
PERIOD, SCANS = 0.1, 600
CLIENTS, TAGS_A_CLIENT = 20, 100


def step_aside(pid: int) -> None:
    """Real clients have machines of their own, so these get only the CPU that is left over."""
    for thread in psutil.Process(pid).threads():
        os.sched_setscheduler(thread.id, os.SCHED_IDLE, os.sched_param(0))


def run() -> list[Result]:
    with scratch() as folder:
        fill(data := folder / "tankscada-data", SAMPLES, 1)
        Accounts(data).add("olga", Role.OPERATOR, "correct horse")
        with (
            started(*farm_command(folder, 1000, PERIOD), folder=folder) as (_, (url, _)),
            started(
                "node", HERE / "clients.js", url, CLIENTS, TAGS_A_CLIENT, "busy", folder=folder
            ) as (client, _),
        ):
            step_aside(client.pid)
            began, idle = time.time(), []
            while len(idle) < SCANS or counts(client)[1] < SAMPLES:
                require(len(idle) < 4 * SCANS, "the history read did not end")
                time.sleep(max((due := began + PERIOD * (len(idle) + 1)) - time.time(), 0))
                idle.append(1000 * (time.time() - due))
            changes, samples, logins = counts(client)
        with open_history(data) as history:
            scans = history.samples("Gateway.Overruns", int(began * 1e6))
    require(samples == SAMPLES and logins > 0 and changes > 0, "the load was not carried")
    beats = np.arange(len(scans)) + scans.values
    late = (scans.stamps - scans.stamps[0]) / 1000 - 1000 * PERIOD * beats
    p99, worst = np.percentile(late - late.min(), [99, 100])
    missed, floor = int(np.ptp(scans.values)), np.percentile(idle, 99)
    detail = f"worst {worst:.1f} ms of {len(scans)}; an idle timer's p99 is {floor:.1f} ms"
    measured, met = f"p99 {p99:.1f} ms, {missed} missed", bool(p99 < 10 and not missed)
    return [Result("Scan lateness at 100 ms", measured, "under 10 ms, none", met, detail)]
