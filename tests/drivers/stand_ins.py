"""Devices on loopback, with the simulator as their plant. Each can be made to fail."""

import asyncio
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

import grpc
import numpy as np
from nidaqmx._stubs import nidaqmx_pb2 as messages
from nidaqmx._stubs import nidaqmx_pb2_grpc as service
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer

from tankscada.config.loading import load_plant
from tankscada.drivers.modbus.emulator import Emulator
from tankscada.drivers.simulator.driver import Simulator

PATIENT = {"driver.timeout": 1.0, "simulator.ideal": True}


class FlakyEmulator(Emulator):
    trouble = None

    async def serve(self, *request):
        if self.trouble == "hang":
            await asyncio.Event().wait()
        return ExcCodes.DEVICE_FAILURE if self.trouble == "error" else await super().serve(*request)

    async def fail(self, trouble):
        pulled, self.trouble = self.trouble == "pull", trouble
        if trouble == "pull" or pulled:
            await (self.unplug if trouble else self.plug)()


@asynccontextmanager
async def modbus_tcp(changes=None):
    plant = load_plant("four-tank-modbus", PATIENT | (changes or {}))
    device, port, server = FlakyEmulator(plant), 0, None

    async def plug():
        nonlocal server, port
        server = ModbusTcpServer(device.device(), address=("127.0.0.1", port))
        await server.listen()
        port = server.transport.sockets[0].getsockname()[1]

    device.plug, device.unplug = plug, lambda: server.shutdown()
    await plug()
    try:
        yield plant.changed({"driver.port": port}), device
    finally:
        await server.shutdown()


@asynccontextmanager
async def modbus_rtu():
    """Two pseudo-terminals joined like a null-modem cable."""
    import tty

    plant, loop = load_plant("four-tank-modbus", PATIENT), asyncio.get_running_loop()
    device, (near, ours), (far, theirs) = FlakyEmulator(plant), os.openpty(), os.openpty()

    def carry(source, target):
        data = os.read(source, 1024)
        if device.trouble not in ("pull", "hang"):
            os.write(target, data)

    device.plug = device.unplug = lambda: asyncio.sleep(0)
    for source, target, terminal in ((near, far, ours), (far, near, theirs)):
        tty.setraw(terminal)
        loop.add_reader(source, carry, source, target)
    server = ModbusSerialServer(device.device(), port=os.ttyname(theirs))
    await server.listen()
    try:
        yield plant.changed({"driver.serial": os.ttyname(ours)}), device
    finally:
        await server.shutdown()
        for descriptor in (near, far, ours, theirs):
            loop.remove_reader(descriptor)
            os.close(descriptor)


class NiDevice(service.NiDAQmxServicer):
    """As much of NI's gRPC Device Server as the driver uses. Volts are a quarter of the mA."""

    def __init__(self, plant):
        self.simulator = Simulator(plant)
        self.advance = self.simulator.advance
        self.trouble, self.released = None, threading.Event()
        self.tasks, self.lines, self.requests, self.expired = {}, {}, [], False

    async def fail(self, trouble):
        pulled, self.trouble = self.trouble == "pull", trouble
        self.released.clear() if trouble else self.released.set()
        if trouble == "pull":
            self.server.stop(None).wait()
        elif pulled:
            self.plug(self.port)

    def plug(self, port=0):
        self.server = grpc.server(ThreadPoolExecutor(8))
        service.add_NiDAQmxServicer_to_server(self, self.server)
        self.port = self.server.add_insecure_port(f"127.0.0.1:{port}")
        self.server.start()

    def check(self, context):
        if self.trouble == "hang":
            self.released.wait(60)
            context.abort(grpc.StatusCode.CANCELLED, "too late")
        if self.trouble == "error" or self.expired:
            context.set_trailing_metadata([("ni-error", "-88709")])
            context.abort(grpc.StatusCode.UNKNOWN, "The device was removed.")

    def create(self, request, response):
        new = request.session_name not in self.tasks
        self.tasks.setdefault(request.session_name, [])
        return response(task={"name": request.session_name}, new_session_initialized=new)

    def channels(self, request):
        return self.tasks[request.task.name]

    def CreateTask(self, request, context):
        return self.create(request, messages.CreateTaskResponse)

    def CreateWatchdogTimerTaskEx(self, request, context):
        return self.create(request, messages.CreateWatchdogTimerTaskExResponse)

    def ClearTask(self, request, context):
        self.tasks.pop(request.task.name, None)
        return messages.ClearTaskResponse()

    def GetTaskAttributeString(self, request, context):
        value = (
            ", ".join(self.channels(request))
            if request.attribute_raw == 0x1273
            else request.task.name
        )
        return messages.GetTaskAttributeStringResponse(value=value)

    def GetTaskAttributeUInt32(self, request, context):
        return messages.GetTaskAttributeUInt32Response(value=len(self.channels(request)))

    def GetReadAttributeString(self, request, context):
        return messages.GetReadAttributeStringResponse(value=", ".join(self.channels(request)))

    def GetChanAttributeInt32(self, request, context):
        kinds = {"ai": 10100, "ao": 10102, "di": 10151, "do": 10153}
        return messages.GetChanAttributeInt32Response(value=kinds[request.task.name[-2:]])

    def GetWatchdogAttributeBool(self, request, context):
        return messages.GetWatchdogAttributeBoolResponse(value=self.expired)

    def ControlWatchdogTask(self, request, context):
        self.expired &= request.action_raw != 1
        return messages.ControlWatchdogTaskResponse()

    def ReadAnalogF64(self, request, context):
        self.check(context)
        readings = self.simulator.sample()
        amperes = "Current" in type(self.requests[0]).__name__
        values = [
            (readings.outputs[int(name[8])] if "_ao" in name else readings.inputs[int(name[-1])])
            / (1000 if amperes and name.endswith("ai0") else 4)
            for name in self.channels(request)
        ]
        return messages.ReadAnalogF64Response(read_array=values, samps_per_chan_read=1)

    def WriteAnalogF64(self, request, context):
        self.check(context)
        self.simulator.apply(4 * np.array(request.write_array))
        return messages.WriteAnalogF64Response(samps_per_chan_written=1)

    def ReadDigitalLines(self, request, context):
        states = bytes(self.lines[name] for name in self.channels(request))
        return messages.ReadDigitalLinesResponse(
            read_array=states, samps_per_chan_read=1, num_bytes_per_samp=1
        )

    def WriteDigitalLines(self, request, context):
        self.lines.update(zip(self.channels(request), request.write_array, strict=True))
        return messages.WriteDigitalLinesResponse(samps_per_chan_written=1)


def _just_noting(call):
    def answer(self, request, context):
        self.requests.append(request)
        if call.startswith("Create"):
            self.channels(request).append(
                getattr(request, "physical_channel", None) or request.lines
            )
        return getattr(messages, f"{call}Response")()

    return answer


for _call in (
    *(f"Create{kind}Chan" for kind in ("AIVoltage", "AICurrent", "AOVoltage", "DI", "DO")),
    *("StartTask", "CfgWatchdogAOExpirStates", "CfgWatchdogDOExpirStates"),
):
    setattr(NiDevice, _call, _just_noting(_call))


@asynccontextmanager
async def nidaq(changes=None):
    device = NiDevice(load_plant("four-tank", {"simulator.ideal": True}))
    device.plug()
    readbacks = {f"driver.outputs.LV{i + 1}.readback": f"Dev1/_ao{i}_vs_aognd" for i in (0, 1)}
    where = {"driver.grpc": f"127.0.0.1:{device.port}"}
    try:
        yield load_plant("four-tank-nidaq", PATIENT | where | (changes or readbacks)), device
    finally:
        device.released.set()
        device.server.stop(None).wait()
