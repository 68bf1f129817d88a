"""[devices]: the plant file, mixed types, and third parties' drivers."""

import asyncio
import json
import threading

import numpy as np
import pytest

import tankscada
from tankscada.config.loading import load_plant
from tankscada.core.commands import Mode
from tankscada.core.errors import InputError
from tankscada.core.quality import Quality
from tankscada.runtime.rig import dry_engine
from tests.drivers.plc import Plc
from tests.rigs import running, stepped
from tests.runtime.pilot import plant_of
from tests.virtual_time import virtual

SPLIT = """
name = "split"

[devices.levels]
type = "modbus"
inputs.LT1 = { kind = "input", address = 0 }
outputs.P1 = { kind = "coil", address = 0 }

[devices.valves]
type = "modbus"
port = 503
inputs.FT1 = { kind = "input", address = 0 }
outputs.LV1 = { kind = "holding", address = 0 }
outputs.FV1 = { kind = "holding", address = 1 }

[inputs]
FT1.range = [0, 100]
LT1.range = [0, 100]

[outputs]
LV1 = {}
P1.digital = true
FV1 = {}

[loops]
LIC1 = { measurement = "LT1", valve = "LV1", kc = 1, ti = "20s" }
FIC1 = { measurement = "FT1", valve = "FV1", kc = 1, ti = "20s" }
"""


@virtual
async def test_a_hung_device_delays_neither_the_scan_nor_another_device(tmp_path):
    levels, valves = await Plc().plug(), await Plc().plug()
    levels["input", 0], valves["input", 0], levels["coil", 0] = 30, 60, 1
    ports = {"devices.levels.port": levels.port, "devices.valves.port": valves.port}
    async with running(plant_of(SPLIT, ports | {"devices.levels.timeout": 8}), tmp_path) as rig:
        for loop, setpoint in (("LIC1", 40), ("FIC1", 65)):
            await rig.command(f"{loop}.Mode", Mode.AUTO)
            await rig.command(f"{loop}.SP", setpoint)
        await rig.run(4.5)
        assert (valves["holding", 0], valves["holding", 1]) == (12, 6)

        levels.fail(ignore=True)
        stuck = asyncio.create_task(rig.command("P1.Position", False))
        frames = await rig.run(20)
        assert np.diff([frame.time.timestamp() for frame in frames]) == pytest.approx(1, abs=1e-4)
        assert {frame.quality(tag) for frame in frames for tag in ("FT1.PV", "LV1.Position")} == {0}
        assert (rig["LIC1.Mode"], rig["FIC1.Mode"]) == (Mode.MANUAL, Mode.AUTO)
        assert rig["Gateway.Devices.levels.Alarm.Active"]
        assert not rig["Gateway.Devices.valves.Alarm.Active"]

        began = rig.clock.monotonic()
        assert (await rig.command("LIC1.OP", 77)).accepted
        stopping = asyncio.create_task(rig.stop())
        await asyncio.sleep(0.1)
        assert (valves["holding", 0], rig.clock.monotonic() - began < 0.2) == (0, True)
        assert (await stopping).startswith("The outputs were NOT made safe: P1")
        assert not (await stuck).accepted


@virtual
async def test_a_device_is_kept_fresh_while_the_start_waits_for_another(tmp_path):
    levels, valves = await Plc().plug(), await Plc().plug()
    levels.fail(ignore=True)
    ports = {"devices.levels.port": levels.port, "devices.valves.port": valves.port}
    async with running(plant_of(SPLIT, ports | {"devices.levels.timeout": 8}), tmp_path) as rig:
        await rig.run(3)
        assert {frame.quality("FT1.PV") for frame in rig.recorder.frames} == {Quality.GOOD}
        assert not [event for event in rig.recorder.events if "valves" in event.source]
        written = [request.time for request in valves.requests if request.writes]
        assert len(written) >= 6  # which a watchdog may be counting on
        assert np.diff(written).max() < 1.5


async def test_a_simulator_can_stand_beside_a_real_device(tmp_path):
    plc = await Plc().plug()
    plc["input", 0] = 21
    pump = {"type": "modbus", "port": plc.port, "timeout": 10}
    pump["inputs"] = {"TT1": {"kind": "input", "address": 0}}
    changes = {
        "inputs.TT1.range": [0, 50],
        "devices": {"pump": pump, "tanks": {"type": "simulator"}},
    }
    plant = load_plant("four-tank", changes | {"simulator.ideal": True})
    async with stepped(plant, tmp_path) as rig:
        assert (plant.simulated, rig["LIC1.Mode"], rig["LIC1.OP"]) == (False, Mode.MANUAL, 50)
        await rig.command("LIC1.OP", 80)
        await rig.scan(30)
        assert (rig["LT1.PV"] > 25, rig["TT1.PV"], rig["Sim.Overflow"]) == (True, 21, False)
    plc.unplug()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"devices.valves.hots": "x"}, r'devices.valves.hots: .*did you mean "host"'),
        ({"devices.valves.type": None}, "devices.valves.type: is missing"),
        ({"devices.valves.ride_through": -1}, "devices.valves.ride_through: should be greater"),
        ({"devices.valves.inputs.LT1": {}}, "valves.inputs.LT1: is wired to devices.levels"),
        ({"devices.valves.inputs.LT2": {}}, 'valves.inputs.LT2: no input named "LT2"'),
        ({"devices.valves.inputs.FT1.kind": "x"}, "devices.valves.inputs.FT1.kind: no choice"),
        ({"devices.valves.outputs": 3}, "devices.valves.outputs: should be a table"),
        ({"devices.valves.outputs.FV1": None}, "outputs.FV1: is wired to no device"),
        ({"devices.spare.type": "modbus"}, "devices.spare: has no inputs and no outputs"),
        ({"devices.a b.type": "modbus"}, "a name is a letter"),
        ({"driver.timeout": 1}, r"driver: this plant has \[devices\]"),
    ],
)
def test_a_wrong_table_is_refused_by_its_own_name(changes, message):
    with pytest.raises(InputError, match=message):
        dry_engine(plant_of(SPLIT, changes))


def test_devices_take_the_place_of_what_they_inherit():
    def devices(source, changes):
        return {entry.name: entry.type for entry in load_plant(source, changes).device_entries}

    mixed = load_plant("four-tank-mixed").devices
    assert devices("four-tank-modbus", {"devices": mixed}) == {"levels": "modbus", "plc": "opcua"}
    extra = {"TYPE": "OPCUA", "url": "opc.tcp://plc", "Inputs": {"TT1": {"node": "i=1"}}}
    added = {"inputs.TT1.range": [0, 1], "devices.extra": extra}
    assert devices("four-tank-modbus", added) == {"driver": "modbus", "extra": "opcua"}
    assert "Gateway.Devices.driver.State" in dry_engine(load_plant("four-tank-modbus", added)).tags
    assert load_plant("four-tank-mixed", {"driver.type": "simulator"}).simulated
    retyped = {"devices.plc": {"type": "nidaq", "outputs": {"LV1": {}, "LV2": {}}}}
    assert "url" not in load_plant("four-tank-mixed", retyped).devices["plc"]


def test_check_and_simulate_take_devices(cli):
    assert (
        "devices.plc: opcua, 0 inputs, 2 outputs; period 1 s" in cli("check", "four-tank-mixed").out
    )
    loops = json.loads(cli("simulate", "four-tank-mixed", "--sp", "LIC1=30", "--json").out)["loops"]
    assert abs(loops["LIC1"]["final_error"]) < 0.3


class ArduinoOptions(tankscada.Settings):
    type: str
    period: int = 100  # its own, in ms


class Arduino:
    """Written against the public protocol alone. It refuses keys that it does not know."""

    made = ()

    def __init__(self, plant):
        self.options = ArduinoOptions.model_validate(plant.driver)
        self.inputs = [tankscada.Wiring((0, 1023)) for _ in plant.inputs]
        self.outputs = [tankscada.Wiring((0, 255)) for _ in plant.outputs]
        self.pins, self.troubles, self.calls = np.full(len(self.outputs), 51.0), [], []
        self.unblocked = threading.Event()
        self.unblocked.set()
        Arduino.made += (self,)

    async def connect(self):
        self.calls.append("connect")

    async def read(self):
        self.unblocked.wait(60)
        if self.troubles:
            raise self.troubles.pop()
        count = len(self.inputs)
        return tankscada.Readings(np.full(count, 255.75), np.zeros(count, np.uint8), self.pins)

    async def write(self, outputs):
        assert np.isfinite(outputs).all()
        self.pins = outputs.round()

    async def close(self):
        self.calls.append("close")


@pytest.fixture
def arduino():
    Arduino.made = ()
    tankscada.DRIVERS.register("arduino", Arduino)


@pytest.mark.parametrize(
    "trouble", [tankscada.DeviceError("checksum"), OSError("gone"), asyncio.CancelledError()]
)
async def test_a_third_partys_driver_keeps_its_keys_and_rides_through(arduino, tmp_path, trouble):
    table = {"type": "arduino", "period": 250, "ride_through": "4s"}
    async with stepped(load_plant("four-tank", {"driver": table}), tmp_path) as rig:
        (board,) = Arduino.made
        assert (board.options.period, rig["LT1.PV"], rig["LV1.Position"]) == (250, 20, 20)
        await rig.command("LIC1.Mode", Mode.AUTO)
        board.troubles.append(trouble)
        await rig.scan()
        assert rig.quality("LT1.PV") is Quality.UNCERTAIN_MISSED
        await rig.scan(6)
        assert (rig["LIC1.Mode"], rig.alarms) == (Mode.AUTO, {})
        reconnected = not isinstance(trouble, tankscada.DeviceError)
        assert board.calls == ["connect", *["close", "connect"] * reconnected]

        board.troubles = [trouble] * 1000  # its reads fail for good, but its writes work
        await rig.scan(6)
        assert (rig["LIC1.Mode"], board.pins.tolist()) == (Mode.MANUAL, [51, 51])
        assert await rig.stop() == ""
    assert (board.pins.tolist(), board.calls[-1]) == ([0, 0], "close")


async def test_two_of_a_third_partys_and_one_that_blocks(arduino, tmp_path):
    left = {"type": "arduino", "inputs": ["LT1", "LT2"], "outputs": ["LV2"], "timeout": 30}
    changes = {"devices": {"left": left, "right": {"type": "arduino", "timeout": 30}}}
    async with stepped(load_plant("four-tank", changes), tmp_path) as rig:
        left, right = Arduino.made
        assert (len(left.inputs), len(right.inputs), len(right.outputs)) == (2, 2, 1)
        left.unblocked.clear()
        blocked = asyncio.create_task(rig.pollers[0].read_inputs())
        assert (await rig.command("LIC3.OP", 100)).accepted
        assert (right.pins, blocked.done()) == ([255], False)
        left.unblocked.set()
        await blocked
