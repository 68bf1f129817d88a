"""The DAQmx tasks of one connection. Every call blocks."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx import constants, stream_readers, stream_writers
from nidaqmx.system import watchdog

from tankscada.core.arrays import FloatArray
from tankscada.drivers.nidaq.settings import InputLine, Line, OutputLine, WatchdogSettings

CALL_TIMEOUT = 2.0
TRANSFER_ERROR = -50405  # comes now and then on USB, and is gone at the next read


class Tasks:
    def __init__(
        self, inputs: Sequence[InputLine], outputs: Sequence[OutputLine], channel: Any, name: str
    ) -> None:
        """`channel` is a gRPC channel, or None for the local driver."""
        self._channel, self._name, self._outputs = channel, name, outputs
        readbacks = (
            InputLine(channel=line.readback, signal=line.span, terminal="diff", ne43=False)
            for line in outputs
            if line.readback
        )
        self._inputs = [*inputs, *readbacks]
        self._opened: list[Any] = []
        self._reads: list[tuple[Any, list[int], type]] = []
        self._writes: list[tuple[Any, list[int], type]] = []
        self._watchdog: Any = None
        self.expired = False

    def open_inputs(self) -> None:
        if analog := _places(self._inputs, digital=False):
            task = self._task("ai")
            for i in analog:
                _add_input(task, self._inputs[i])
            reader = stream_readers.AnalogMultiChannelReader(task.in_stream)
            reader.verify_array_shape = False  # it would ask the device before each read
            self._reads.append((reader.read_one_sample, analog, float))
            task.start()  # else each read starts and stops it
        if digital := _places(self._inputs, digital=True):
            task = self._task("di")
            for i in digital:
                task.di_channels.add_di_chan(self._inputs[i].channel)
            lines = stream_readers.DigitalMultiChannelReader(task.in_stream)
            lines.verify_array_shape = False
            self._reads.append((lines.read_one_sample_one_line, digital, bool))
            task.start()

    def open_outputs(self) -> None:
        if analog := _places(self._outputs, digital=False):
            task = self._task("ao")
            for line in (self._outputs[i] for i in analog):
                low, high = sorted(line.scale * end for end in line.span or ())
                adders = task.ao_channels
                add = adders.add_ao_voltage_chan if line.unit == "V" else adders.add_ao_current_chan
                add(line.channel, min_val=min(low, 0.0), max_val=high)
            writer = stream_writers.AnalogMultiChannelWriter(task.out_stream, auto_start=False)
            writer.verify_array_shape = False
            self._writes.append((writer.write_one_sample, analog, float))
            task.start()
        if digital := _places(self._outputs, digital=True):
            task = self._task("do")
            for i in digital:
                task.do_channels.add_do_chan(self._outputs[i].channel)
            lines = stream_writers.DigitalMultiChannelWriter(task.out_stream, auto_start=False)
            lines.verify_array_shape = False
            self._writes.append((lines.write_one_sample_one_line, digital, bool))
            task.start()

    def arm_watchdog(self, settings: WatchdogSettings, safe: FloatArray) -> None:
        def make(name: str, options: Any) -> Any:
            return watchdog.WatchdogTask(settings.device, name, settings.timeout, options)

        self._watchdog = task = self._fresh("watchdog", make)
        analog, digital = [], []
        for line, signal in zip(self._outputs, safe.tolist(), strict=True):
            if line.digital:
                level = constants.Level.HIGH if signal >= 0.5 else constants.Level.LOW
                digital.append(watchdog.DOExpirationState(line.channel, level))
            else:
                kind = constants.WatchdogAOExpirState["VOLTAGE" if line.unit == "V" else "CURRENT"]
                analog.append(watchdog.AOExpirationState(line.channel, signal * line.scale, kind))
        if analog:
            task.cfg_watchdog_ao_expir_states(analog)
        if digital:
            task.cfg_watchdog_do_expir_states(digital)
        self.expired = task.expired
        if self.expired:
            task.clear_expiration()
        task.start()

    def read(self) -> FloatArray:
        """The inputs, and then the readbacks."""
        signals = np.empty(len(self._inputs))
        for read, places, kind in self._reads:
            data: Any = np.zeros(len(places), kind)
            try:
                read(data, timeout=CALL_TIMEOUT)
            except nidaqmx.errors.DaqError as error:
                if error.error_code != TRANSFER_ERROR:
                    raise
                read(data, timeout=CALL_TIMEOUT)
            signals[places] = data
        return np.asarray(signals / [line.scale for line in self._inputs])

    def write(self, signals: FloatArray) -> None:
        scaled = signals * [line.scale for line in self._outputs]
        for write, places, kind in self._writes:
            write(scaled[places] >= 0.5 if kind is bool else scaled[places], timeout=CALL_TIMEOUT)
        if self._watchdog:
            self._watchdog.reset_timer()

    def close(self) -> None:
        while self._opened:
            with suppress(Exception):  # the device, or its gRPC channel, may be gone
                self._opened.pop().close()

    def _task(self, role: str) -> Any:
        return self._fresh(role, lambda name, options: nidaqmx.Task(name, grpc_options=options))

    def _fresh(self, role: str, make: Any) -> Any:
        name, options = "", None
        if self._channel:
            name = f"{self._name}-{role}"
            options = nidaqmx.GrpcSessionOptions(self._channel, name)
            # The server keeps the task of a lost connection, and with it the channels.
            make(name, options).close()
        self._opened.append(task := make(name, options))
        return task


def _places(lines: Sequence[Line], *, digital: bool) -> list[int]:
    return [i for i, line in enumerate(lines) if line.digital == digital]


def _add_input(task: Any, line: InputLine) -> None:
    """The range reaches past the span, so that NE43's failure signals can be seen."""
    low, high = sorted(line.scale * end for end in line.span or ())
    if line.wiring("").ne43:
        low, high = 0.0, high + (high - low) * 1.5 / 16
    terminal = constants.TerminalConfiguration[(line.terminal or "").upper()]
    settings: dict[str, Any] = {"terminal_config": terminal, "min_val": low, "max_val": high}
    if line.unit == "V":
        task.ai_channels.add_ai_voltage_chan(
            line.channel, **settings | {"max_val": min(high, max(10, *line.span or ()))}
        )
        return
    if line.shunt:
        settings["shunt_resistor_loc"] = constants.CurrentShuntResistorLocation.EXTERNAL
        settings["ext_shunt_resistor_val"] = line.shunt
    task.ai_channels.add_ai_current_chan(line.channel, **settings)
