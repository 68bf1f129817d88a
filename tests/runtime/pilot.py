"""A small rig that is no preset, on one Modbus PLC: a level loop, a heater, a pump and a trip."""

import struct
import tomllib
from contextlib import asynccontextmanager

from tankscada.config.plant import Plant
from tankscada.core.commands import Mode
from tests.drivers.plc import Plc
from tests.rigs import running

PLANT = """
name = "pilot"

[driver]
type = "modbus"
inputs.LT1 = { kind = "input", address = 0, signal = [4000, 20000] }
inputs.TT1 = { kind = "input", address = 10, format = "float32" }
outputs.LV1 = { kind = "holding", address = 0, signal = [4000, 20000] }
outputs.TY1 = { kind = "holding", address = 1, signal = [4000, 20000] }
outputs.P1 = { kind = "coil", address = 0 }

[inputs]
LT1 = { unit = "%", range = [0, 100] }
TT1 = { unit = "°C", range = [0, 150] }

[outputs]
LV1 = {}
TY1 = {}
P1 = { digital = true }

[loops]
LIC1 = { measurement = "LT1", valve = "LV1", kc = 1, ti = "20s" }
TIC1 = { measurement = "TT1", valve = "TY1", kc = 1, ti = "20s" }

[interlocks]
LSHH1 = { when = "LT1.PV > 90", output = "LV1" }
"""
LEVEL, VALVE, HEATER, PUMP = ("input", 0), ("holding", 0), ("holding", 1), ("coil", 0)


def microamps(percent):
    return round(4000 + 160 * percent)


def percent(microamps):
    return (microamps - 4000) / 160


def plant_of(text, changes=None):
    document = tomllib.loads(text)
    return Plant.from_document(document, (("rig.toml", document),)).changed(changes or {})


def set_temperature(plc, value):
    plc["input", 10], plc["input", 11] = struct.unpack(">2H", struct.pack(">f", value))


async def pilot_plc(**options):
    """Half full, with the valve at 40 %, the heater at 30 % and the pump on."""
    plc = await Plc(**options).plug()
    plc[LEVEL], plc[VALVE], plc[HEATER], plc[PUMP] = microamps(50), microamps(40), microamps(30), 1
    set_temperature(plc, 60)
    return plc


def pilot_plant(plc, changes=None):
    link = {"driver.port": plc.port, "driver.framing": "rtu" if plc.rtu else "tcp"}
    return plant_of(PLANT, link | (changes or {}))


@asynccontextmanager
async def in_auto(folder, changes=None, *, plc=None, rtu=False):
    """Both loops are in Auto at their set points. It is a fifth of a second after a scan."""
    plc = plc or await pilot_plc(rtu=rtu)
    async with running(pilot_plant(plc, changes), folder) as rig:
        for loop in ("LIC1", "TIC1"):
            answer = await rig.command(f"{loop}.Mode", Mode.AUTO)
            assert answer.accepted, answer.reason
        await rig.run(2 * rig.live.period + 0.2)
        yield rig, plc
