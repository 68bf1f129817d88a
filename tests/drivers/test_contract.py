"""What every driver must do, through the real libraries and against other people's servers."""

import sys
from contextlib import asynccontextmanager

import numpy as np
import pytest

from tankscada import DRIVERS
from tankscada.core.commands import Mode
from tankscada.core.quality import BAD, Quality
from tankscada.drivers.opcua.subscription import Subscription
from tankscada.drivers.scaling import Scaling
from tests.drivers.stand_ins import (
    modbus_rtu,
    modbus_rtu_over_tcp,
    modbus_tcp,
    nidaq,
    opcua,
    simulator,
)
from tests.end_to_end.processes import until
from tests.rigs import stepped

HARDWARE = [modbus_tcp, modbus_rtu_over_tcp, nidaq] + [modbus_rtu, opcua] * (
    sys.platform != "win32"
)
every_driver = pytest.mark.parametrize("path", [simulator, *HARDWARE])


@asynccontextmanager
async def running(path, folder):
    async with path(folder) as (plant, device), stepped(plant, folder) as rig:
        if plant.simulated:
            device.simulator = rig.rig.sources[0][0].driver

        async def run(scans):
            for _ in range(scans):
                await device.advance(1.0)
                await rig.scan()

        async def run_until(condition):
            async def holds():
                await run(1)
                return condition()

            await until(holds)

        rig.run, rig.run_until, rig.device = run, run_until, device
        yield rig


@every_driver
async def test_reads_writes_and_reads_back_by_the_public_protocol(path, tmp_path):
    async with path(tmp_path) as (plant, _):
        driver = DRIVERS[plant.driver_type](plant)
        inputs = Scaling(plant.inputs.values(), driver.inputs)
        outputs = Scaling(plant.outputs.values(), driver.outputs)
        for wanted in ([0.0, 100.0], [12.5, 63.0]):  # the second time after a reconnection
            await driver.connect()
            await driver.write(outputs.to_signals(np.array(wanted)))
            readings = await driver.read()
            await driver.close()
            assert inputs.to_values(readings.inputs) == pytest.approx([20, 40, 20, 40])
            assert outputs.to_values(readings.outputs) == pytest.approx(wanted)
            assert not readings.qualities.any()


@every_driver
async def test_holds_50_cm_sheds_on_a_broken_wire_and_stops_safe(path, tmp_path, monkeypatch):
    # Plant time runs a hundred times faster here than a server samples, so each poll reads.
    monkeypatch.setattr(Subscription, "current", lambda _: {})
    async with running(path, tmp_path) as rig:
        assert rig["LIC1.Mode"] == (Mode.AUTO if path is simulator else Mode.MANUAL)
        assert rig.device.valves() == pytest.approx([50, 50])
        await rig.command("LIC1.Mode", Mode.AUTO)
        await rig.command("LIC1.SP", 50)
        await rig.run(240)
        assert rig.device.simulator.state[0] == pytest.approx(50, abs=0.1)

        held, wire = rig.device.valves(), rig.device.simulator.knobs["LT1.Fault"]
        wire.write(1)
        if path is opcua:  # a PLC judges the current itself
            rig.device.plc.set({"LT1": "BadSensorFailure"})
        await rig.run(1)
        assert rig.quality("LT1.PV") is Quality.BAD_SENSOR
        assert "LT1.FaultAlarm" in rig.alarms
        wire.write(0)
        if path is opcua:
            rig.device.plc.set({"LT1": "Good"})
        await rig.run(8)
        assert (rig["LT1.PV"], rig["LIC1.Mode"]) == (pytest.approx(50, abs=0.1), Mode.MANUAL)
        assert rig.device.valves() == pytest.approx(held, abs=0.01)

        assert await rig.stop() == ""
        assert rig.device.valves() == pytest.approx([0, 0])


@pytest.mark.parametrize("trouble", ["pull", "hang", "error"])
@pytest.mark.parametrize("path", HARDWARE)
async def test_lasting_trouble_turns_bad_moves_nothing_and_heals(path, trouble, tmp_path):
    async with running(path, tmp_path) as rig:
        await rig.command("LIC1.Mode", Mode.AUTO)
        await rig.command("LIC1.SP", 25)
        await rig.run(21)  # the law has just acted
        held = rig.device.valves()

        await rig.device.fail(trouble)
        await rig.run_until(lambda: rig.quality("LT1.PV") is not Quality.GOOD)
        if (path, trouble) != (opcua, "error"):  # a server's own word counts at once
            assert (rig.quality("LT1.PV"), rig["LIC1.Mode"]) == (
                Quality.UNCERTAIN_MISSED,
                Mode.AUTO,
            )
        rig.clock.advance(0.9)
        await rig.run(3)
        assert all(rig.quality(tag) >= BAD for tag in ("LT1.PV", "LV2.Position"))
        assert len(rig.alarms) > 1
        assert not (await rig.command("LIC1.OP", 5)).accepted

        await rig.device.fail(None)
        await rig.run_until(lambda: max(map(rig.quality, ("LT1.PV", "LV2.Position"))) == 0)
        await rig.run(8)
        assert (rig["LIC1.Mode"], list(rig.alarms)) == (Mode.MANUAL, ["LIC1.ShedAlarm"])
        assert rig.device.valves() == pytest.approx(held, abs=0.01)
        assert (await rig.command("LIC1.OP", 5)).accepted
        assert rig.device.valves()[1] == pytest.approx(5)
