"""`tankscada serve` as a user runs it, in a process of its own."""

import asyncio
import subprocess
import sys
import time
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass

TANKSCADA = (sys.executable, "-m", "tankscada")
FREE_PORTS = ("--opc-port", "0", "--web-port", "0")


@dataclass
class Served:
    process: subprocess.Popen
    banner: str
    opc_url: str
    web_url: str


@contextmanager
def serving(folder, *arguments, command=TANKSCADA):
    with (
        (folder / "stderr.txt").open("a") as errors,
        subprocess.Popen(
            [*command, "serve", *FREE_PORTS, *arguments],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        ) as process,
    ):
        try:
            banner = ""
            while not (line := process.stdout.readline()).startswith("ready"):
                assert line, (folder / "stderr.txt").read_text()
                banner += line
            yield Served(process, banner, *line.split()[1:])
        finally:
            process.kill()


@asynccontextmanager
async def serving_beside(folder, *arguments):
    """Leaves the event loop free for the test's own devices, and stops as Ctrl-C would."""
    served = serving(folder, *arguments)
    gateway = await asyncio.to_thread(served.__enter__)
    try:
        yield gateway
        gateway.process.terminate()
        assert await asyncio.to_thread(gateway.process.wait, 60) == 0
    finally:
        served.__exit__(None, None, None)


@contextmanager
def emulating(*arguments):
    """Gives the process, and the URL of each device."""
    command = [*TANKSCADA, "emulate", "--port", "0", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().split()[1:]
        finally:
            process.kill()


def run(folder, *arguments):
    return subprocess.run(
        [*TANKSCADA, *arguments], cwd=folder, capture_output=True, text=True, timeout=120
    )


async def until(condition, patience=40):
    deadline = time.monotonic() + patience
    while not await condition():
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.02)
