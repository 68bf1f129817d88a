"""Whoever reads a gateway's output has no hold on it."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from tankscada.historian.queries import open_history
from tests.end_to_end.processes import FREE_PORTS, TANKSCADA, until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes and terminals")


def full_pipe():
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writer, b"x")
    os.set_blocking(writer, True)
    return reader, writer


@pytest.mark.parametrize(
    ("console", "closed", "stop"),
    [
        (full_pipe, False, "SIGTERM"),
        (full_pipe, True, "SIGTERM"),
        (getattr(os, "openpty", None), True, "SIGHUP"),
    ],
    ids=["a pipe that nobody reads", "a pipe whose reader has gone", "a closed terminal"],
)
async def test_it_runs_and_stops_with_status_0(tmp_path, console, closed, stop):
    far_end, near_end = console()
    (tmp_path / "spool.db").write_text("damaged, so that there is something to log")
    command = [*TANKSCADA, "serve", "single-tank", *FREE_PORTS, "--data-dir", tmp_path]

    def history_has(enough):
        async def holds():
            with open_history(
                tmp_path / "elsewhere", f"sqlite:///{tmp_path}/history.db"
            ) as history:
                return enough(history)

        return holds

    with subprocess.Popen(command, stdout=near_end, stderr=near_end) as process:  # noqa: ASYNC220
        try:
            await until(history_has(lambda history: history.runs()))
            if closed:
                os.close(far_end)
            await until(history_has(lambda history: len(history.samples("LT1.PV")) > 1))
            process.send_signal(getattr(signal, stop))
            assert process.wait(30) == 0
        finally:
            process.kill()
            for end in (near_end,) if closed else (near_end, far_end):
                os.close(end)
    with open_history(tmp_path) as history:
        assert history.events()[-1].message == "Stopped"
