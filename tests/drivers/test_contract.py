"""What every driver must do, through the real libraries."""

import sys
from contextlib import asynccontextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from tankscada.config.loading import load_plant
from tankscada.core.commands import Mode
from tankscada.core.quality import BAD, Quality
from tankscada.drivers import build_driver
from tankscada.drivers.scaling import Scaling
from tankscada.drivers.simulator.driver import Simulator
from tankscada.runtime import link
from tests.drivers.stand_ins import modbus_rtu, modbus_tcp, nidaq
from tests.end_to_end.processes import until
from tests.rigs import stepped


@asynccontextmanager
async def simulator():
    plant = load_plant("four-tank", {"simulator.ideal": True})
    yield plant, SimpleNamespace(simulator=Simulator(plant), advance=lambda dt: None)


HARDWARE = [modbus_tcp, nidaq] + [modbus_rtu] * (sys.platform != "win32")
every_driver = pytest.mark.parametrize("path", [simulator, *HARDWARE])


@pytest.fixture(autouse=True)
def _eager(monkeypatch):
    monkeypatch.setattr(link, "RETRY_PAUSE", 0.05)
    monkeypatch.setattr(link, "CONNECT_TIMEOUT", 2.0)


@asynccontextmanager
async def running(path, folder):
    async with path() as (plant, device):
        driver = device.simulator if plant.simulated else None
        async with stepped(plant, folder, driver=driver) as rig:

            async def run(scans):
                for _ in range(scans):
                    device.advance(1.0)
                    await rig.scan()

            def valves():
                device.advance(1e-9)
                return (device.simulator.sample().outputs - 4) * 6.25

            rig.run, rig.device, rig.valves = run, device, valves
            yield rig


@every_driver
async def test_reads_writes_and_reads_back(path):
    async with path() as (plant, _):
        driver = build_driver(plant)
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
async def test_holds_50_cm_sheds_on_a_broken_wire_and_stops_safe(path, tmp_path):
    async with running(path, tmp_path) as rig:
        assert rig["LIC1.Mode"] == (Mode.AUTO if path is simulator else Mode.MANUAL)
        assert rig.valves() == pytest.approx([50, 50])
        await rig.command("LIC1.Mode", Mode.AUTO)
        await rig.command("LIC1.SP", 50)
        await rig.run(240)
        assert rig.device.simulator.state[0] == pytest.approx(50, abs=0.1)

        held, wire = rig.valves(), rig.device.simulator.knobs["LT1.Fault"]
        wire.write(1)
        await rig.run(1)
        assert rig.live.frame.quality("LT1.PV") is Quality.BAD_SENSOR
        assert rig.live.alarms["LT1.FaultAlarm"].active
        wire.write(0)
        await rig.run(8)
        assert (rig["LT1.PV"], rig["LIC1.Mode"]) == (pytest.approx(50, abs=0.1), Mode.MANUAL)
        assert rig.valves() == pytest.approx(held, abs=0.01)

        await rig.scanner.stop()
        assert rig.valves() == pytest.approx([0, 0])


# nidaqmx warns of a task that it could not close, because its device had gone.
@pytest.mark.filterwarnings("ignore::nidaqmx.errors.DaqResourceWarning")
@pytest.mark.parametrize("trouble", ["pull", "hang", "error"])
@pytest.mark.parametrize("path", HARDWARE)
async def test_trouble_shows_at_once_moves_nothing_and_heals(path, trouble, tmp_path):
    async with running(path, tmp_path) as rig:
        await rig.command("LIC1.Mode", Mode.AUTO)
        await rig.command("LIC1.SP", 25)
        await rig.run(20)
        held = rig.valves()

        await rig.device.fail(trouble)
        await rig.run(1)
        assert all(rig.live.frame.quality(tag) >= BAD for tag in ("LT1.PV", "LV2.Position"))
        assert any(alarm.active for alarm in rig.live.alarms.values())
        assert not (await rig.command("LIC1.OP", 5)).accepted
        await rig.device.fail(None)

        async def healed():
            await rig.scan()
            return rig.live.frame.quality("LT1.PV") is Quality.GOOD

        await until(healed)
        await rig.run(8)
        assert rig["LIC1.Mode"] == Mode.MANUAL
        assert rig.valves() == pytest.approx(held, abs=0.01)
