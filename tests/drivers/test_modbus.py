"""Modbus as it is met: codings, limits, serial lines, and several devices on one."""

import asyncio
import os
import struct
import sys

import pytest
from pymodbus.client import ModbusTcpClient

from tankscada.config.loading import load_plant
from tankscada.core.commands import Mode
from tankscada.core.errors import InputError
from tankscada.core.quality import Quality
from tankscada.drivers.devices import build_devices
from tankscada.drivers.modbus.layout import blocks
from tankscada.drivers.modbus.settings import Point
from tests.drivers.plc import Plc, reads
from tests.rigs import running, stepped
from tests.runtime.pilot import (
    LEVEL,
    VALVE,
    in_auto,
    microamps,
    pilot_plant,
    pilot_plc,
    plant_of,
)
from tests.virtual_time import virtual

TWO_UNITS = """
name = "two units"

[devices.one]
type = "modbus"
device = 1
inputs.LT1 = { kind = "input", address = 0 }
outputs.LV1 = { kind = "holding", address = 0 }

[devices.two]
type = "modbus"
device = 2
inputs.LT2 = { kind = "input", address = 0 }
inputs.TT2 = { kind = "input", address = 9 }
outputs.LV2 = { kind = "holding", address = 0 }

[inputs]
LT1.range = [0, 100]
LT2.range = [0, 100]
TT2.range = [0, 100]

[outputs]
LV1 = {}
LV2 = {}

[loops]
LIC1 = { measurement = "LT1", valve = "LV1", kc = 1, ti = "20s" }
"""


def two_units(**line):
    changes = {f"devices.{name}": line for name in ("one", "two")}
    return plant_of(TWO_UNITS, changes)


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize(
    ("form", "number"),
    [
        *(("int16", -3), ("uint16", 65000), ("int32", -70000), ("uint32", 3 * 10**9)),
        *(("int64", -(2**50) - 5), ("uint64", 2**63 + 2**20), ("float32", 1.5), ("float64", 0.1)),
    ],
)
def test_numbers_are_coded_as_pymodbus_codes_them(form, number, order):
    point = Point(kind="holding", address=0, format=form, word_order=order)
    words = ModbusTcpClient.convert_to_registers(
        number, ModbusTcpClient.DATATYPE[form.upper()], order
    )
    assert (point.encode(number), point.decode(words)) == (words, number)


@pytest.mark.parametrize(
    ("letters", "word_order", "byte_order"),
    [
        ("ABCD", "big", "big"),
        ("CDAB", "little", "big"),
        ("BADC", "big", "little"),
        ("DCBA", "little", "little"),
    ],
)
def test_the_four_orders_of_a_devices_manual(letters, word_order, byte_order):
    point = Point(
        kind="input", address=0, format="float32", word_order=word_order, byte_order=byte_order
    )
    named = dict(zip("ABCD", struct.pack(">f", 123456.0), strict=True))
    words = list(struct.unpack(">2H", bytes(named[letter] for letter in letters)))
    assert (point.decode(words), point.encode(123456.0)) == (123456.0, words)


def test_neighbours_share_a_request():
    points = [Point(kind="input", address=a, format="float32") for a in (*range(0, 130, 2), 200)]
    assert [(b.start, b.end) for b in blocks(enumerate(points))] == [
        (0, 122),
        (122, 130),
        (200, 202),
    ]


@pytest.mark.parametrize("single_writes", [False, True])
@virtual
async def test_bits_of_a_register_leave_its_other_bits_alone(tmp_path, single_writes):
    changes = {
        "outputs.P2.digital": True,
        "inputs.LS1.digital": True,
        "driver.inputs.LS1": {"kind": "input", "address": 1, "bit": 15},
        "driver.outputs.P1": {"kind": "holding", "address": 2, "bit": 0},
        "driver.outputs.P2": {"kind": "holding", "address": 2, "bit": 9},
        "driver.single_writes": single_writes,
    }
    plc = await pilot_plc()
    plc["input", 1], plc["holding", 2] = 0x8000, 0x0F00
    async with in_auto(tmp_path, changes, plc=plc) as (rig, _):
        assert (rig["LS1.PV"], rig["P1.Position"], rig["P2.Position"]) == (True, False, True)
        plc["holding", 2] |= 0x0030
        await rig.command("P1.Position", True)
        await rig.run(2)
        assert plc["holding", 2] == 0x0F31
    assert plc["holding", 2] == 0x0D30
    assert {each.function for each in plc.requests if each.writes} == {6 if single_writes else 16}


TWO_PUMPS = {
    "outputs.P2.digital": True,
    "driver.outputs.P1": {"kind": "holding", "address": 2, "bit": 0},
    "driver.outputs.P2": {"kind": "holding", "address": 2, "bit": 1},
    "interlocks.LSHH1.output": "P1",
}
PUMPS = ("holding", 2)


@pytest.mark.parametrize("takes_masks", [False, True])
@pytest.mark.parametrize("away", [6, 6.2, 6.4, 6.6, 6.8])
@pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])
@virtual
async def test_a_trip_of_one_bit_restores_no_other_after_a_restart(
    tmp_path, rtu, away, takes_masks
):
    plc = await pilot_plc(rtu=rtu)
    plc[PUMPS], plc.takes_masks = 0x8003, takes_masks
    changes = TWO_PUMPS | {"interlocks.LSHH1.on_bad": "trip"}
    async with in_auto(tmp_path, changes, plc=plc) as (rig, _):
        plc.fail(ignore=True)
        await rig.run(away)
        plc[PUMPS] = 0
        plc.mend()
        await rig.run(6)
        assert (plc[PUMPS], rig["LSHH1.Tripped"], rig["P2.Position"]) == (0, True, False)
        assert "P2.FaultAlarm" in rig.alarms


@pytest.mark.parametrize(("takes_masks", "left"), [(True, 0x4002), (False, 0x8000)])
@virtual
async def test_a_trip_reaches_a_bit_of_a_register_that_cannot_be_read(tmp_path, takes_masks, left):
    plc = await pilot_plc()
    plc[PUMPS], plc.takes_masks = 0x8003, takes_masks
    async with in_auto(tmp_path, TWO_PUMPS, plc=plc) as (rig, _):
        plc.fail(when=reads("holding"), ignore=True)
        await rig.run(6)
        plc[PUMPS], plc[LEVEL] = 0x4003, microamps(95)
        await rig.run(5)
        assert plc[PUMPS] == left
        assert (await rig.stop(), plc[PUMPS] & 3, plc[VALVE]) == ("", 0, 4000)


@pytest.mark.parametrize("declared", [False, True])
@virtual
async def test_bits_of_a_write_only_register_keep_each_other(tmp_path, declared):
    plc = await pilot_plc()
    plc.fail(when=lambda r: not r.writes and r.touches(*PUMPS), exception=2)
    changes = {f"driver.outputs.{name}.readback": not declared for name in ("P1", "P2")}
    async with in_auto(tmp_path, TWO_PUMPS | changes, plc=plc) as (rig, _):
        for pump, on, register in (("P1", True, 1), ("P2", True, 3), ("P1", False, 2)):
            assert (await rig.command(f"{pump}.Position", on)).accepted
            await rig.run(2)
            assert plc[PUMPS] == register


@virtual
async def test_a_wait_after_connecting_is_given_up_if_the_device_hangs_up_on_it(tmp_path):
    plc = await pilot_plc()
    plc.fail(times=2, ignore=True)  # as if it were deaf at first
    async with in_auto(tmp_path, plc=plc) as (rig, _):
        plc.idle_timeout = 0.15
        await rig.run(15)
        assert (rig["LIC1.Mode"], rig.alarms) == (Mode.AUTO, {})


@virtual
async def test_a_lost_reply_of_a_seldom_polled_neighbour_sheds_nothing(tmp_path):
    plc = await Plc(rtu=True).plug()
    changes = {"devices.two.period": 10, "gateway.scan_period": 0.5}
    async with running(two_units(port=plc.port, framing="rtu").changed(changes), tmp_path) as rig:
        await rig.command("LIC1.Mode", Mode.AUTO)
        lost = plc.fail(when=lambda request: request.unit == 2, times=1, drop=True)
        await rig.run(30)
        assert (len(lost.used), rig["LIC1.Mode"], rig.alarms) == (1, Mode.AUTO, {})


def test_check_warns_of_likely_mistakes(cli, tmp_path):
    changes = {"devices.two.timeout": 500, "devices.one.inputs.LT1.address": 30001}
    (tmp_path / "rig.toml").write_text(two_units().changed(changes).to_toml())
    notes = [line for line in cli("check", "rig.toml").out.splitlines() if line.startswith("note")]
    assert [note.split(": ")[1] for note in notes] == ["devices.one", "devices.one", "devices.two"]
    assert ("address = 0" in notes[0], "500 s" in notes[1]) == (True, True)
    assert "note" not in cli("check", "four-tank-mixed").out


@pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])
@virtual
async def test_the_largest_block_and_the_gap_are_kept(tmp_path, rtu):
    changes = {"driver.largest_block": 2, "driver.request_gap": "50ms"}
    changes |= {"driver.inputs.TT1.address": 1}
    async with in_auto(tmp_path, changes, rtu=rtu) as (rig, plc):
        await rig.run(5)
        assert max(request.count for request in plc.requests) == 2
        assert min(plc.silences) >= 0.05
        assert rig["Gateway.DriverErrors"] == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
async def test_devices_take_turns_on_a_serial_port_with_3_5_characters_between_frames(tmp_path):
    import tty

    plc, (master, terminal) = Plc(rtu=True), os.openpty()
    tty.setraw(terminal)
    plc.serve_terminal(master)
    plc.latency = 0.1  # as long as a request would take to arrive
    plc["input", 0, 1], plc["input", 0, 2] = 11, 22
    try:
        plant = two_units(serial=os.ttyname(terminal), baudrate=1200, timeout=10)
        async with stepped(plant, tmp_path) as rig:
            assert (rig["LT1.PV"], rig["LT2.PV"]) == (11, 22)
            await rig.command("LV2.Position", 7)
            assert (plc["holding", 0, 1], plc["holding", 0, 2]) == (0, 7)
    finally:
        asyncio.get_running_loop().remove_reader(master)
        os.close(master)
        os.close(terminal)
    assert min(plc.silences) >= 3.5 * 11 / 1200 - 1e-3


@pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])
@pytest.mark.parametrize("how", [{"ignore": True}, {"exception": 11, "delay": 0.3}])
@virtual
async def test_a_dead_device_behind_a_gateway_leaves_its_neighbour_alone(tmp_path, how, rtu):
    plc = await Plc(rtu=rtu).plug()
    plc.latency, plc["input", 0, 1] = 0.03, 50
    plant = two_units(port=plc.port, framing="rtu" if rtu else "tcp")
    async with running(plant, tmp_path) as rig:
        await rig.command("LIC1.Mode", Mode.AUTO)
        await rig.command("LIC1.SP", 55)
        dead = plc.fail(when=lambda request: request.unit == 2, **how)
        frames = await rig.run(100)
        assert {frame.quality(tag) for frame in frames for tag in ("LT1.PV", "LV1.Position")} == {0}
        assert (rig["LIC1.Mode"], plc["holding", 0, 1]) == (Mode.AUTO, 30)
        assert len(dead.used) < 70  # it is given a rest
        states = [rig[f"Gateway.Devices.{name}.State"] for name in ("one", "two")]
        assert (states, rig["Gateway.Devices.one.Errors"]) == (["Connected", "Disconnected"], 0)
        assert set(rig.alarms) == {"Gateway.Devices.two.Alarm", "Gateway.DriverAlarm"}

        plc.mend()
        await rig.run(5)
        assert (rig.alarms, rig.quality("TT2.PV")) == ({}, Quality.GOOD)
    assert plc.most_connections == 1


@virtual
async def test_the_wrong_framing_is_named(tmp_path):
    plc = await pilot_plc()
    plc.fail(garble=lambda reply: reply[6:] + b"\xab\xcd")
    async with running(pilot_plant(plc), tmp_path) as rig:
        assert 'framing = "rtu"' in rig.alarms["Gateway.DriverAlarm"]
        plc.mend()
    assert plc[VALVE] == microamps(0)


@pytest.mark.parametrize(
    ("preset", "changes", "message"),
    [
        ("modbus", {"driver.outputs.LV2.address": 0}, "overlaps LV1"),
        ("modbus", {"driver.outputs.LV2": {"address": 0, "bit": 3}}, "overlaps LV1"),
        ("modbus", {"driver.outputs.LV2.signal": [0, 1e5]}, "do not fit in uint16"),
        ("modbus", {"driver.outputs.LV2.bit": 1}, "do not fit in a bit"),
        ("modbus", {"driver.inputs.LT1": {"bit": 1, "format": "int32"}}, "LT1.bit: is for one"),
        ("modbus", {"driver.inputs.LT1": {"address": 65534, "format": "int64"}}, "past the last"),
        ("modbus", {"driver.largest_block": 1, "driver.inputs.LT4.format": "int32"}, "LT4 alone"),
        ("modbus", {"driver.host": "plc:502"}, "host: give the port apart"),
        ("modbus", {"driver.Slave_ID": 2}, 'Slave_ID: the unit number is called "device"'),
        ("modbus", {"inputs.LT5.range": [0, 1]}, "driver.inputs.LT5: is missing"),
        ("nidaq", {"driver.inputs.LT1.channel": "Dev1/ai0:3"}, "name one channel"),
    ],
)
def test_wrong_wiring_is_refused(preset, changes, message):
    with pytest.raises(InputError, match=message):
        build_devices(load_plant(f"four-tank-{preset}", changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"devices.two.baudrate": 9600}, "devices.two.baudrate: another device on COM3 has 19200"),
        (
            {
                "devices.two": {"write": "on-change", "inputs": None},
                "devices.two.outputs.LV2.readback": False,
                "inputs": {"LT2": None, "TT2": None},
            },
            "devices.two.write: .* its loss would go unnoticed",
        ),
        ({"devices.two.device": 1}, "devices.two.outputs.LV2.address: overlaps LV1"),
    ],
)
def test_wrong_devices_on_one_line_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        build_devices(two_units(serial="COM3").changed(changes))
