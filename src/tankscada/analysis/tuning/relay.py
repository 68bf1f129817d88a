"""A relay test on a running loop, as an ordinary client with the loop in Remote.

So any change of mode by an operator ends it, and if this process dies the loop sheds to Manual.
"""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np

from tankscada.config.loops import LoopSettings
from tankscada.config.plant import Plant
from tankscada.core.commands import Mode
from tankscada.core.errors import InputError, TankscadaError

CYCLES = 4  # the first is not used
LONGEST_PAUSE = 0.5  # s of real time between writes, to keep the loop in Remote


class Connection(Protocol):
    def read(self, tags: list[str]) -> Mapping[str, Any]:
        """Waits a moment first. A bad value is None."""

    def write(self, tag: str, value: object) -> None: ...


@dataclass(frozen=True)
class Relay:
    step: float  # of the output, either way
    band: float  # the test ends if the PV strays this far
    hysteresis: float
    longest: float  # s of plant time


def takes_relay_test(loop: LoopSettings) -> bool:
    return loop.valve is not None and not loop.hysteresis


def relay_test(gateway: Connection, plant: Plant, loop: str, relay: Relay) -> tuple[float, float]:
    """Ku, with the sign of the loop's gain, and Pu. The loop should be steady at the start."""
    pv, sp, op, mode, beat = tags = [
        *(f"{loop}.{p}" for p in ("PV", "SP", "OP", "Mode")),
        "Gateway.Heartbeat",
    ]
    settings, first = plant.loops[loop], gateway.read(tags)
    if first[mode] not in (Mode.MANUAL, Mode.AUTO) or None in first.values():
        raise InputError(f"{loop} should be in Manual or Auto, with good values")
    low, high = settings.output_limits or plant.outputs[settings.valve or ""].drive_range
    if not low <= first[op] - relay.step < first[op] + relay.step <= high:
        raise InputError(f"a step of ±{relay.step:g} from {first[op]:g} leaves {low:g} to {high:g}")
    sign = -1.0 if (settings.action == "direct") != ((settings.kc or 1) < 0) else 1.0
    scan, period = plant.gateway.scan_period, plant.period_of(loop)
    side, decided, trace, ours = 1.0, 0.0, [], True
    rises: list[tuple[float, int]] = []  # when, and where in the trace
    gateway.write(mode, Mode.REMOTE)
    try:
        while len(rises) <= CYCLES:
            now = gateway.read(tags)
            if not (ours := now[mode] == Mode.REMOTE and now[pv] is not None):
                raise TankscadaError(f"the test was aborted: {loop} left Remote")
            elapsed, error = (now[beat] - first[beat]) * scan, first[pv] - now[pv]
            if abs(error) > relay.band:
                raise TankscadaError(
                    f"the test was stopped: {pv} strayed by more than {relay.band:g}"
                )
            if elapsed > relay.longest:
                raise TankscadaError(
                    f"the test was stopped: no steady cycle in {relay.longest:g} s"
                )
            trace.append(error)
            if elapsed >= decided + period:  # as seldom as the controller will act
                decided = elapsed - (elapsed - decided) % period
                if side * error < -relay.hysteresis and (side := -side) > 0:
                    rises.append((elapsed, len(trace)))
            gateway.write(op, first[op] + sign * side * relay.step)
    finally:
        if ours:
            for tag in (op, sp, mode):
                gateway.write(tag, first[tag])
    swing = np.mean([np.ptp(trace[a:b]) / 2 for (_, a), (_, b) in pairwise(rises[1:])])
    return float(sign * 4 * relay.step / (np.pi * swing)), (rises[-1][0] - rises[1][0]) / (
        CYCLES - 1
    )


class HttpConnection:
    def __init__(self, url: str, user: str | None = None, password: str = "") -> None:
        if not url.startswith(("http://", "https://")):
            raise InputError("--url is the gateway's web address, as in http://127.0.0.1:8080")
        self._url, self._headers = url.rstrip("/"), {"Content-Type": "application/json"}
        self._opener = build_opener(ProxyHandler({}))
        if user:
            token = self._ask("login", {"name": user, "password": password})["token"]
            self._headers["Authorization"] = f"Bearer {token}"
        self.about = self._ask("plant")

    def read(self, tags: list[str]) -> Mapping[str, Any]:
        time.sleep(min(self.about["period"] / 2, LONGEST_PAUSE))
        found = self._ask(f"values?{urlencode({'tag': tags}, doseq=True)}")["values"]
        return {name: each["value"] for name, each in found.items()}

    def write(self, tag: str, value: object) -> None:
        self._ask("commands", {"tag": tag, "value": value, "comment": "relay test"})

    def _ask(self, path: str, body: object = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        try:
            with self._opener.open(
                Request(f"{self._url}/api/{path}", data, self._headers), timeout=10
            ) as answer:
                return json.load(answer)
        except HTTPError as error:
            with error:
                raise TankscadaError(
                    f"the gateway refused: {error.read(300).decode(errors='replace')}"
                ) from None
        except (OSError, ValueError) as error:
            raise TankscadaError(f"no gateway answers at {self._url}: {error}") from None
