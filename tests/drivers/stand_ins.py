"""The four tanks behind each kind of device, on loopback. Each can be made to fail."""

import asyncio
import os
from contextlib import asynccontextmanager

import numpy as np
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer

from tankscada.config.loading import load_plant
from tankscada.drivers.modbus.emulator import ModbusEmulator
from tankscada.drivers.simulator.terminals import EmulatedProcess
from tests.drivers.ni_device import HANG, NiDevice
from tests.drivers.node_plc import node_plc

PATIENT = {"driver.timeout": 1.0, "simulator.ideal": True}


class Tanks:
    """`fail` takes "pull", "hang", "error", or None to mend."""

    def __init__(self):
        self.process = EmulatedProcess(load_plant("four-tank", {"simulator.ideal": True}))
        self.simulator, self.trouble = self.process.simulator, None

    async def advance(self, dt):
        self.actuate()
        self.process.advance(dt)
        await self.sense()

    def valves(self):
        self.actuate()
        return self.process.outputs.copy()

    async def fail(self, trouble):
        before, self.trouble = self.trouble, trouble
        await getattr(self, before or trouble)(trouble is not None)

    async def hang(self, failing):
        """Unless overridden, `trouble` is looked at when a request comes."""

    error = pull = hang


class ModbusTanks(Tanks):
    """Behind pymodbus's server."""

    def __init__(self, plant):
        super().__init__()
        self.emulator = emulator = ModbusEmulator(self.process, [plant])
        self.actuate, self.sense, serve = emulator.actuate, emulator.sense, emulator.serve

        async def serve_or_not(*request):
            if self.trouble == "hang":
                await asyncio.Event().wait()
            return ExcCodes.DEVICE_FAILURE if self.trouble == "error" else await serve(*request)

        emulator.serve = serve_or_not


@asynccontextmanager
async def modbus_tcp(folder, changes=None):
    plant = load_plant("four-tank-modbus", PATIENT | (changes or {}))
    device = ModbusTanks(plant)
    server = device.emulator
    device.pull = lambda out: server.stop() if out else server.start("127.0.0.1", server.port)
    await server.start("127.0.0.1", 0)
    try:
        yield plant.changed({"driver.port": server.port}), device
    finally:
        await server.stop()


def modbus_rtu_over_tcp(folder):
    return modbus_tcp(folder, {"driver.framing": "rtu"})


@asynccontextmanager
async def modbus_rtu(folder):
    """Two pseudo-terminals joined like a null-modem cable."""
    import tty

    plant, loop = load_plant("four-tank-modbus", PATIENT), asyncio.get_running_loop()
    device, (near, ours), (far, theirs) = ModbusTanks(plant), os.openpty(), os.openpty()

    def carry(source, target):
        data = os.read(source, 1024)
        if device.trouble not in ("pull", "hang"):
            os.write(target, data)

    for source, target, terminal in ((near, far, ours), (far, near, theirs)):
        tty.setraw(terminal)
        loop.add_reader(source, carry, source, target)
    server = ModbusSerialServer(device.emulator.units(), port=os.ttyname(theirs))
    await server.listen()
    try:
        yield plant.changed({"driver.serial": os.ttyname(ours), "driver.baudrate": 115200}), device
    finally:
        await server.shutdown()
        for descriptor in (near, far, ours, theirs):
            loop.remove_reader(descriptor)
            os.close(descriptor)


class NiTanks(Tanks):
    def __init__(self):
        super().__init__()
        self.ni = NiDevice()
        self.ni.signals |= {f"Dev1/ao{i}": 3.0 for i in (0, 1)}

    def actuate(self):
        self.process.outputs[:] = [(self.ni.signals[f"Dev1/ao{i}"] - 1) * 25 for i in (0, 1)]

    async def sense(self):
        self.ni.signals |= {f"Dev1/ai{i}": 1 + cm / 20 for i, cm in enumerate(self.process.inputs)}

    async def pull(self, out):
        self.ni.stop() if out else self.ni.start()

    async def hang(self, failing):
        self.ni.fail("", HANG) if failing else self.ni.mend()

    async def error(self, failing):
        self.ni.fail("", -200279) if failing else self.ni.mend()


@asynccontextmanager
async def nidaq(folder, changes=None):
    device = NiTanks()
    await device.sense()
    device.ni.start()
    readbacks = {f"driver.outputs.LV{i + 1}.readback": f"Dev1/_ao{i}_vs_aognd" for i in (0, 1)}
    changes = {"driver.grpc": f"127.0.0.1:{device.ni.port}"} | (
        readbacks if changes is None else changes
    )
    try:
        yield load_plant("four-tank-nidaq", PATIENT | changes), device
    finally:
        device.ni.stop()


class OpcUaTanks(Tanks):
    """Behind node-opcua's server, in several types. Pulling it restarts it, renumbered."""

    def __init__(self, plc):
        super().__init__()
        self.plc = plc

    def actuate(self):
        if self.trouble != "hang":
            held = self.plc.set()
            self.process.outputs[:] = held["LV1"] / 276.48, held["LV2"]

    async def sense(self):
        if self.trouble not in ("hang", "pull"):
            one, two, three, four = self.process.inputs.tolist()
            self.plc.set(LT1=one, LT2=two, LT3=round(345.6 * three), LT4=round(1000 * four))

    async def pull(self, out):
        self.plc.stop() if out else self.plc.start(shift=2)

    async def hang(self, failing):
        self.plc.freeze(failing)

    async def error(self, failing):
        status = "BadDeviceFailure" if failing else "Good"
        self.plc.set(dict.fromkeys(("LT1", "LT2", "LT3", "LT4", "LV1", "LV2"), status))
        self.plc.run("plc.writeStatus = status", status=status)


def opcua_table(url):
    def at(name, **details):
        return {name: {"node": f"nsu=urn:plc;s={name}", **details}}

    inputs = at("LT1") | at("LT2") | at("LT3", signal=[0, 27648]) | at("LT4", signal=[0, 80000])
    outputs = at("LV1", signal=[0, 27648]) | at("LV2")
    return {"type": "opcua", "url": url, "inputs": inputs, "outputs": outputs}


@asynccontextmanager
async def opcua(folder, changes=None, **options):
    with node_plc(folder) as plc:
        device = OpcUaTanks(plc.start(**options))
        plc.set(LV1=13824, LV2=50)
        await device.sense()
        table = {"driver": opcua_table(plc.url), "driver.timeout": 2.0}
        yield load_plant("four-tank", table | (changes or {})), device


class SimulatedTanks(Tanks):
    """The gateway advances the simulator itself."""

    async def advance(self, dt):
        pass

    def valves(self):
        return (np.array(self.simulator.sample().outputs) - 4) * 6.25


@asynccontextmanager
async def simulator(folder):
    yield load_plant("four-tank", {"simulator.ideal": True}), SimulatedTanks()
