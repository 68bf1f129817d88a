"""What only one kind of device has."""

import json
import subprocess

import numpy as np
import pytest
from pymodbus.client import ModbusTcpClient

from tankscada.config.loading import load_plant
from tankscada.core.errors import InputError
from tankscada.core.quality import Quality
from tankscada.drivers import build_driver
from tankscada.drivers.conditioning import Conditioner
from tankscada.drivers.driver import Readings, Wiring
from tankscada.drivers.modbus.layout import Point, blocks
from tests.drivers.stand_ins import modbus_tcp, nidaq
from tests.end_to_end.processes import TANKSCADA, until
from tests.rigs import stepped

OWN_RIG = """
[driver]
type = "modbus"
port = {port}
inputs.FT1 = {{ kind = "input", address = 0, table = [[4000, 0], [8000, 3], [20000, 5]] }}
outputs.P1 = {{ kind = "coil", address = 17 }}

[inputs.FT1]
range = [0, 5]

[outputs.P1]
digital = true
"""


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize(
    ("form", "number"),
    [("int16", -3), ("uint16", 65000), ("int32", -70000), ("uint32", 3 * 10**9), ("float32", 1.5)],
)
def test_numbers_are_coded_as_pymodbus_codes_them(form, number, order):
    point = Point(kind="holding", address=0, format=form, word_order=order)
    words = ModbusTcpClient.convert_to_registers(
        number, ModbusTcpClient.DATATYPE[form.upper()], order
    )
    assert (point.encode(number), point.decode(words)) == (words, number)


def test_neighbours_share_a_request():
    points = [Point(kind="input", address=a, format="float32") for a in (*range(0, 130, 2), 200)]
    assert [(b.start, b.end) for b in blocks(points)] == [(0, 122), (122, 130), (200, 202)]


async def test_a_rig_of_ones_own_needs_no_model(tmp_path):
    pump = {"outputs.P1.digital": True, "driver.outputs.P1": {"kind": "coil", "address": 17}}
    async with modbus_tcp(pump) as (emulated, device):
        (tmp_path / "rig.toml").write_text(OWN_RIG.format(port=emulated.driver["port"]))
        plant = load_plant(tmp_path / "rig.toml", {"driver.timeout": 10})
        async with stepped(plant, tmp_path) as rig:
            assert rig["FT1.PV"] == pytest.approx(3)
            assert (await rig.command("P1.Position", True)).accepted
            assert (await rig.driver.read()).outputs == [1]
            device.advance(1)
            assert device.simulator.sample().outputs[2] == 20


@pytest.mark.filterwarnings("ignore::nidaqmx.errors.DaqResourceWarning")
async def test_currents_lines_and_the_watchdog(tmp_path):
    changes = {
        "driver.watchdog.device": "cDAQ1",
        "driver.inputs.LT1": {"unit": "mA", "signal": [4, 20]},
        "inputs.LS1.digital": True,
        "driver.inputs.LS1.channel": "Dev1/port0/line0",
        "outputs.P1.digital": True,
        "driver.outputs.P1.channel": "Dev1/port0/line1",
    }
    async with nidaq(changes) as (plant, device):
        device.lines["Dev1/port0/line0"] = 1
        async with stepped(plant, tmp_path) as rig:
            assert (rig["LT1.PV"], rig["LS1.PV"]) == (pytest.approx(20), True)
            assert device.requests[0].max_val > 0.021
            assert rig["LV2.Position"] == 0  # it cannot be read, so it starts safe
            await rig.command("P1.Position", True)
            await rig.command("LIC1.OP", 60)
            assert device.lines["Dev1/port0/line1"] == 1
            (armed,) = (r for r in device.requests if "AOExpir" in type(r).__name__)
            assert list(armed.expir_state_array) == [1, 1]

            device.expired = True
            await rig.scan()

            async def back():
                await rig.scan()
                return rig.link.connected

            await until(back)
            assert rig["LV2.Position"] == 0  # where the watchdog left it


@pytest.mark.parametrize(
    ("milliamps", "quality"),
    [
        (3.6, "BAD_SENSOR"),
        (3.7, "UNCERTAIN_RANGE"),
        (3.8, "GOOD"),
        (20.5, "GOOD"),
        (21, "BAD_SENSOR"),
    ],
)
def test_ne43_on_currents_and_voltages(milliamps, quality):
    wires = [Wiring((4, 20), ne43=True), Wiring((1, 5), ne43=True)]
    conditioner = Conditioner([load_plant().inputs["LT1"]] * 2, wires)
    readings = Readings(np.array([milliamps, milliamps / 4]), np.zeros(2, np.uint8), np.empty(0))
    assert conditioner.condition(readings, 1.0)[1].tolist() == [Quality[quality]] * 2


def test_a_spike_is_held_over_and_a_lasting_jump_is_filtered():
    settings = load_plant(changes={"inputs.LT1.spike": 2, "inputs.LT2.filter": 1}).inputs
    conditioner = Conditioner([settings["LT1"], settings["LT2"]], [Wiring()] * 2)
    seen = [
        conditioner.condition(Readings(np.full(2, level), np.zeros(2, np.uint8), np.empty(0)), 1)[0]
        for level in (20.0, 26.0, 20.0, 30.0, 30.0)
    ]
    assert [values[0] for values in seen] == [20, 20, 20, 20, 30]
    assert seen[1][1] == pytest.approx(26 - 6 / np.e)


@pytest.mark.parametrize(
    ("preset", "changes", "message"),
    [
        ("modbus", {"driver.outputs.LV2.address": 0}, "overlaps LV1"),
        ("modbus", {"driver.outputs.LV2.signal": [0, 1e5]}, "do not fit in uint16"),
        ("modbus", {"inputs.LT5.range": [0, 1]}, "driver.inputs.LT5: is missing"),
        ("nidaq", {"driver.inputs.LT1.channel": "Dev1/ai0:3"}, "name one channel"),
    ],
)
def test_wrong_wiring_is_refused(preset, changes, message):
    with pytest.raises(InputError, match=message):
        build_driver(load_plant(f"four-tank-{preset}", changes))


def test_without_the_driver_of_ni_it_says_what_to_install(cli):
    outcome = cli("io", "four-tank-nidaq")
    assert outcome.status == 2
    assert "installdriver" in outcome.err


def test_io_reads_the_emulator_and_writes_nothing(cli):
    command = [*TANKSCADA, "emulate", "four-tank", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            port = f"driver.port={emulator.stdout.readline().rpartition(':')[2]}"
            for _ in range(2):
                outcome = cli(
                    "io", "four-tank-modbus", "--set", port, "--set", "driver.timeout=20", "--json"
                )
        finally:
            emulator.terminate()
    values = [row["value"] for row in json.loads(outcome.out)]
    assert values == pytest.approx([20, 40, 20, 40, 50, 50], abs=0.4)
    assert cli("io", "four-tank-modbus", "--set", port).status == 1
