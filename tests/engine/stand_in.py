"""A stand-in process for the loop structures, which shares no code with the product's models."""

import math
from contextlib import asynccontextmanager

import numpy as np
import tomli_w

from tankscada.config.loading import load_plant
from tankscada.drivers.driver import Readings, Wiring
from tests.rigs import stepped

INPUTS = ("Y", "P", "D")
OUTPUTS = {"U": {}, "V": {}, "Relay": {"digital": True}}


def stand_in_plant(folder, loops, changes=None):
    document = {
        "driver": {"type": "stand-in"},
        "inputs": {name: {"range": [-200, 200]} for name in INPUTS},
        "outputs": OUTPUTS,
        "loops": loops,
    }
    (folder / "rig.toml").write_text(tomli_w.dumps(document))
    return load_plant(folder / "rig.toml", changes or {})


class StandIn:
    """Holds each signal by name. Those in `lags` follow (time constant, function of them all)."""

    inputs = (Wiring(),) * len(INPUTS)
    outputs = (Wiring(),) * len(OUTPUTS)

    def __init__(self, lags=None, **signals):
        self.lags = lags or {}
        self.signals = dict.fromkeys((*INPUTS, *OUTPUTS), 0.0) | signals
        self.broken = set()

    async def connect(self):
        pass

    async def read(self):
        signals = self.signals
        for name, (lag, settles_at) in self.lags.items():
            signals[name] += (settles_at(signals) - signals[name]) * -math.expm1(-1 / lag)
        inputs = [math.nan if name in self.broken else signals[name] for name in INPUTS]
        outputs = [signals[name] for name in OUTPUTS]
        return Readings(np.array(inputs, float), np.zeros(3, np.uint8), np.array(outputs, float))

    async def write(self, outputs):
        written = zip(OUTPUTS, outputs.tolist(), strict=True)
        self.signals |= {name: value for name, value in written if not math.isnan(value)}

    async def close(self):
        pass


@asynccontextmanager
async def on_stand_in(folder, process, loops, changes=None):
    """With a scan a second, and every loop in Manual."""
    async with stepped(stand_in_plant(folder, loops, changes), folder, driver=process) as rig:
        yield rig


async def write(rig, writes):
    for tag, value in writes.items():
        answer = await rig.command(tag, value)
        assert answer.accepted, answer.reason


async def trace(rig, scans, *tags):
    """One array a tag, from the latest frame on."""
    rows = [[rig[tag] for tag in tags]]
    for _ in range(scans):
        await rig.scan()
        rows.append([rig[tag] for tag in tags])
    columns = np.array(rows, float).T
    return columns if len(tags) > 1 else columns[0]


def largest_move(values):
    return np.abs(np.diff(values)).max()
