"""Twelve hours of the four tanks over Modbus on a virtual clock, with and without lost replies."""

import random
from dataclasses import dataclass

import numpy as np

from benchmarks.harness import scratch
from benchmarks.results import Result, require
from tankscada.config.loading import load_plant
from tankscada.core.commands import Mode
from tankscada.core.frames import Frame
from tankscada.drivers.simulator.terminals import EmulatedProcess
from tests.drivers.plc import Plc
from tests.rigs import ListRecorder, running
from tests.virtual_time import run_virtually

HOURS, LOSS = 12, 0.01
STEP_EVERY = 900  # s between changes of both set points
TICKS_A_SECOND = 4
LOOPS = {"LIC1": 0, "LIC3": 2}  # and their tanks


@dataclass
class Night:
    iae: float = 0.0  # of the true levels, in cm·min
    sheds: int = 0
    requests: int = 0
    lost: int = 0


class Sheds(ListRecorder):
    def __init__(self, night: Night) -> None:
        super().__init__()
        self._night = night

    def record(self, frame: Frame) -> None:
        raised = (event for event in frame.events if event.alarm and event.alarm.active)
        self._night.sheds += sum(event.source.endswith("ShedAlarm") for event in raised)


async def one_night(framing: str, loss: float) -> Night:
    night, plc = Night(), await Plc(rtu=framing == "rtu").plug()
    plant = load_plant("four-tank-modbus", {"driver.port": plc.port, "driver.framing": framing})
    process, luck, steps = EmulatedProcess(plant), random.Random(1), random.Random(2)
    losses = plc.fail(when=lambda _: luck.random() < loss, drop=True)

    def sense() -> None:
        for address, level in enumerate(process.inputs.tolist()):
            plc["input", address] = round(4000 + 200 * level)

    sense()
    plc["holding", 0] = plc["holding", 1] = 12000
    with scratch() as folder:
        async with running(plant, folder, recorder=Sheds(night)) as rig:
            for loop in LOOPS:
                require((await rig.command(f"{loop}.Mode", Mode.AUTO)).accepted, "no Auto")
            await rig.run(0.1)
            for _ in range(HOURS * 3600 // STEP_EVERY):
                setpoints = [steps.uniform(15, 30) for _ in LOOPS]
                for loop, setpoint in zip(LOOPS, setpoints, strict=True):
                    await rig.command(f"{loop}.SP", setpoint)
                for _ in range(STEP_EVERY * TICKS_A_SECOND):
                    await rig.run(1 / TICKS_A_SECOND)
                    process.outputs[:] = [(plc["holding", i] - 4000) / 160 for i in (0, 1)]
                    process.advance(1 / TICKS_A_SECOND)
                    sense()
                    errors = process.simulator.state[list(LOOPS.values())] - setpoints
                    night.iae += float(np.abs(errors).sum()) / TICKS_A_SECOND / 60
                night.requests += len(plc.requests)
                plc.requests.clear()
            in_auto = all(rig[f"{loop}.Mode"] == Mode.AUTO for loop in LOOPS)
            require(in_auto == (night.sheds == 0), "the sheds were miscounted")
    night.lost = len(losses.used)
    return night


def run() -> list[Result]:
    clean, results = run_virtually(one_night("tcp", 0.0)), []
    for framing in ("tcp", "rtu"):
        lossy = run_virtually(one_night(framing, LOSS))
        require(lossy.lost > 0.9 * LOSS * lossy.requests, "too few replies were lost")
        ratio = lossy.iae / clean.iae
        results.append(
            Result(
                f"{HOURS} hours losing {LOSS:.0%} of replies, {framing.upper()}",
                f"{lossy.sheds} sheds; IAE {ratio:.3f} × a clean link's",
                "none; within 5 %",
                not lossy.sheds and abs(ratio - 1) <= 0.05,
                f"{lossy.lost:,} of {lossy.requests:,} lost; "
                f"{lossy.iae:.1f} against {clean.iae:.1f} cm·min",
            )
        )
    return results
