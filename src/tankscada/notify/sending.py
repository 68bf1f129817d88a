"""Sends a message, by running `courier.py`. The gateway itself never imports Apprise."""

import asyncio
import json
import os
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from tankscada.config.notify_urls import fill_in
from tankscada.config.plant import Plant
from tankscada.core.settings import SettingError, under
from tankscada.notify.messages import Message

COURIER = Path(__file__).with_name("courier.py")
LONGEST_LOADING = 60.0  # s for Python and Apprise to start, on a small and busy machine


@dataclass
class Outcome:
    """Both are set if only some of a URL's addresses have the message."""

    arrived: bool = False
    problem: str = ""

    def describe(self) -> str:
        """What went wrong, or ""."""
        partly = self.arrived and self.problem
        return f"sent only in part: {self.problem}" if partly else self.problem


async def usable_urls(plant: Plant, names: Iterable[str]) -> dict[str, str]:
    """These recipients' URLs, with their secrets. No server is contacted.

    Raises InputError for a variable that is not set, or a URL that Apprise cannot use.
    """
    assert plant.notify
    urls: dict[str, str] = {}
    findings: dict[str, Any] = {}
    with plant.naming_the_file():
        for name in names:
            with under(f"notify.recipients.{name}.url"):
                urls[name] = fill_in(plant.notify.recipients[name].url, os.environ)
        # Should the courier itself fail, the plant must still run. A message will raise the alarm.
        await _run_courier({"check": urls}, LONGEST_LOADING, findings)
        for name, problem in findings.get("unusable", {}).items():
            raise SettingError(f"notify.recipients.{name}.url", problem)
    return urls


async def send(url: str, message: Message, patience: float, outcome: Outcome) -> None:
    """One try. `outcome` is filled in even if this is cancelled, which ends the try at once."""
    findings: dict[str, Any] = {"problem": "the program that sends it ended with no answer"}
    request = {"url": url, "timeout": patience, **asdict(message)}
    try:
        await _run_courier(request, patience + LONGEST_LOADING, findings)
    finally:
        outcome.arrived, outcome.problem = findings.get("arrived", False), findings["problem"]


async def _run_courier(request: object, patience: float, findings: dict[str, Any]) -> None:
    """The request goes through a pipe, since other users can read a command line."""
    try:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-Wignore", COURIER),  # Apprise imports deprecated modules
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            # Ctrl-C is for the gateway, which then gives the courier its last moments.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    except OSError as error:
        findings["problem"] = f"the program that sends it cannot be started: {error.strerror}"
        return
    assert process.stdin
    assert process.stdout
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                process.stdin.write(json.dumps(request).encode())
                process.stdin.close()
                async for line in process.stdout:
                    with suppress(ValueError, TypeError):  # a library may print, too
                        findings.update(json.loads(line))
                await process.wait()
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
