"""As much of NI's gRPC Device Server as the driver uses, with a cDAQ's rules and a USB's faults."""

import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import grpc
from nidaqmx._stubs import nidaqmx_pb2 as messages
from nidaqmx._stubs import nidaqmx_pb2_grpc as service
from nidaqmx.utils import unflatten_channel_string

REMOVED, GARBLED, EXPIRED, RESERVED, OTHER_TASKS = -88709, -50405, -201478, -50103, -201477
HANG = "hang"
_RESET_TIMER, _CLEAR_EXPIRATION = 0, 1


class NiDevice(service.NiDAQmxServicer):
    """`signals` has each channel's volts, amperes or state."""

    def __init__(self):
        self.signals = defaultdict(float)
        self.writes, self.requests = [], []
        self.tasks, self._running, self._dead = {}, set(), set()
        self.armed, self.expired, self.feeds, self.disarmings = None, False, 0, 0
        self._expiration_states = {}
        self.faults = {}  # the start of a call's name → [an error code or HANG, how many times]
        self.unplugged, self._released = False, threading.Event()
        self.port = 0

    def start(self):
        self._server = grpc.server(ThreadPoolExecutor(16))
        service.add_NiDAQmxServicer_to_server(self, self._server)
        self.port = self._server.add_insecure_port(f"127.0.0.1:{self.port}")
        self._server.start()

    def stop(self):
        self._released.set()
        self._server.stop(None).wait()

    def fail(self, calls, how, times=float("inf")):
        self._released.clear()
        self.faults[calls] = [how, times]

    def mend(self):
        self.faults, self.unplugged = {}, False
        self._released.set()

    def unplug(self):
        """Its tasks die, and its outputs lose power."""
        self.unplugged, self._dead = True, set(self.tasks)
        self.signals |= {name: 0.0 for name in self.signals if "/ao" in name}

    def expire(self):
        if self.armed:
            self.expired = True
            self.signals |= self._expiration_states

    def _check(self, call, request, context):
        how = None
        for calls, fault in list(self.faults.items()):
            if call.startswith(calls) and fault[1] > 0:
                how, fault[1] = fault[0], fault[1] - 1
        if how == HANG:
            self._released.wait(60)
            context.abort(grpc.StatusCode.CANCELLED, "too late")
        if self.unplugged or request.task.name in self._dead:
            how = REMOVED
        elif (
            self.expired and request.task.name != self.armed and "watchdog" not in request.task.name
        ):
            how = EXPIRED
        if how:
            _refuse(context, how)

    def _create(self, request, response):
        new = request.session_name not in self.tasks
        self.tasks.setdefault(request.session_name, [])
        return response(task={"name": request.session_name}, new_session_initialized=new)

    def _channels(self, request):
        return self.tasks.get(request.task.name, [])

    def GetSystemInfoAttributeUInt32(self, request, context):
        return messages.GetSystemInfoAttributeUInt32Response(value=25)

    def CreateTask(self, request, context):
        return self._create(request, messages.CreateTaskResponse)

    def CreateWatchdogTimerTaskEx(self, request, context):
        return self._create(request, messages.CreateWatchdogTimerTaskExResponse)

    def StartTask(self, request, context):
        self._check("StartTask", request, context)
        name, others = request.task.name, self._running - {request.task.name}
        if name.endswith("watchdog"):
            if others:
                _refuse(context, OTHER_TASKS)
            self.armed = name
        elif any(set(self.tasks[other]) & set(self.tasks[name]) for other in others):
            _refuse(context, RESERVED)
        self._running.add(name)
        return messages.StartTaskResponse()

    def ClearTask(self, request, context):
        name = request.task.name
        self._running.discard(name)
        self._dead.discard(name)
        self.tasks.pop(name, None)
        if name == self.armed:
            self.armed, self.disarmings = None, self.disarmings + 1
        return messages.ClearTaskResponse()

    def GetTaskAttributeString(self, request, context):
        channels = request.attribute_raw == 0x1273
        value = ", ".join(self._channels(request)) if channels else request.task.name
        return messages.GetTaskAttributeStringResponse(value=value)

    def GetTaskAttributeUInt32(self, request, context):
        return messages.GetTaskAttributeUInt32Response(value=len(self._channels(request)))

    def GetReadAttributeString(self, request, context):
        return messages.GetReadAttributeStringResponse(value=", ".join(self._channels(request)))

    def GetChanAttributeInt32(self, request, context):
        kinds = {"ai": 10100, "ao": 10102, "di": 10151, "do": 10153}
        return messages.GetChanAttributeInt32Response(value=kinds[request.task.name[-2:]])

    def CfgWatchdogAOExpirStates(self, request, context):
        names = unflatten_channel_string(request.channel_names)
        self._expiration_states |= zip(names, request.expir_state_array, strict=True)
        return messages.CfgWatchdogAOExpirStatesResponse()

    def CfgWatchdogDOExpirStates(self, request, context):
        levels = (level == 10192 for level in request.expir_state_array)
        names = unflatten_channel_string(request.channel_names)
        self._expiration_states |= zip(names, levels, strict=True)
        return messages.CfgWatchdogDOExpirStatesResponse()

    def GetWatchdogAttributeBool(self, request, context):
        self._check("GetWatchdog", request, context)
        return messages.GetWatchdogAttributeBoolResponse(value=self.expired)

    def ControlWatchdogTask(self, request, context):
        self._check("ControlWatchdog", request, context)
        self.expired &= request.action_raw != _CLEAR_EXPIRATION
        self.feeds += request.action_raw == _RESET_TIMER
        return messages.ControlWatchdogTaskResponse()

    def ReadAnalogF64(self, request, context):
        self._check("ReadAnalog", request, context)
        names = (
            name.replace("/_", "/").removesuffix("_vs_aognd") for name in self._channels(request)
        )
        values = [self.signals[name] for name in names]
        return messages.ReadAnalogF64Response(read_array=values, samps_per_chan_read=1)

    def ReadDigitalLines(self, request, context):
        self._check("ReadDigital", request, context)
        states = bytes(int(self.signals[name]) for name in self._channels(request))
        return messages.ReadDigitalLinesResponse(
            read_array=states, samps_per_chan_read=1, num_bytes_per_samp=1
        )

    def WriteAnalogF64(self, request, context):
        self._write("WriteAnalog", request, context)
        return messages.WriteAnalogF64Response(samps_per_chan_written=1)

    def WriteDigitalLines(self, request, context):
        self._write("WriteDigital", request, context)
        return messages.WriteDigitalLinesResponse(samps_per_chan_written=1)

    def _write(self, call, request, context):
        self._check(call, request, context)
        self.writes += (
            pairs := list(zip(self._channels(request), request.write_array, strict=True))
        )
        self.signals.update(pairs)


def _refuse(context, code):
    context.set_trailing_metadata([("ni-error", str(code))])
    context.abort(grpc.StatusCode.UNKNOWN, "The device has a complaint.")


def _adding_a_channel(call):
    def answer(self, request, context):
        self.requests.append(request)
        self._channels(request).append(getattr(request, "physical_channel", None) or request.lines)
        return getattr(messages, f"{call}Response")()

    return answer


for _kind in ("AIVoltage", "AICurrent", "AOVoltage", "DI", "DO"):
    setattr(NiDevice, f"Create{_kind}Chan", _adding_a_channel(f"Create{_kind}Chan"))
