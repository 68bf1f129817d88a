"""The DAQmx tasks of one device. Every call blocks, and raises Failure."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import nidaqmx
import numpy as np
from nidaqmx import constants, stream_readers, stream_writers
from nidaqmx.system import watchdog

from tankscada.core.arrays import FloatArray
from tankscada.drivers.nidaq.settings import InputLine, Line, WatchdogSettings

T = TypeVar("T")

TRANSFER_ERROR = -50405  # comes now and then on USB, and is gone at the next call
# The device has been unplugged or reset, or its task has died with it.
REMOVAL_ERRORS = {-88705, -88708, -88709, -88710, -200088, -200220, -201003, -201401}


class Failure(Exception):
    """An error from DAQmx or from gRPC, sorted by what it means for the task."""

    def __init__(self, error: Exception) -> None:
        code = getattr(error, "error_code", None)
        first_line = (getattr(error, "description", "") or str(error)).strip().partition("\n")[0]
        super().__init__(f"{first_line} (NI-DAQmx {code})" if code else first_line)
        rpc_code = getattr(getattr(error, "rpc_code", None), "name", "")
        self.garbled = code == TRANSFER_ERROR
        self.unreachable = rpc_code in ("UNAVAILABLE", "DEADLINE_EXCEEDED")
        self.removed = code in REMOVAL_ERRORS
        self.answered = not (self.garbled or self.unreachable or self.removed)


@contextmanager
def _failures() -> Iterator[None]:
    try:
        yield
    except nidaqmx.errors.Error as error:
        raise Failure(error) from None


def _twice_if_garbled(call: Callable[[], T]) -> T:
    try:
        with _failures():
            return call()
    except Failure as failure:
        if not failure.garbled:
            raise
    with _failures():
        return call()


class Session(ABC):
    """One task. A gRPC server keeps it, and its channels, when the client has gone."""

    def __init__(self, channel: Any, name: str) -> None:
        """`channel` is a gRPC channel, or None for the local driver."""
        self._name = name if channel else ""
        self._options = nidaqmx.GrpcSessionOptions(channel, name) if channel else None
        self._task: Any = None

    @abstractmethod
    def _make(self) -> Any:
        """On a gRPC server, this attaches to a task of the same name."""

    def close(self) -> None:
        task, self._task = self._task, None
        with suppress(Exception):  # the device, or its gRPC server, may be gone
            if task is not None:
                task.close()

    def clear(self) -> None:
        """Also clears what an earlier connection has left on the server."""
        self.close()
        with _failures():
            if self._options:
                self._make().close()


class Channels(Session):
    """The lines of one kind. After an error the task is built anew, and no other is touched."""

    def __init__(
        self, channel: Any, prefix: str, role: str, lines: Sequence[Line], timeout: float
    ) -> None:
        """`role` is "ai", "di", "ao" or "do"; it takes those of `lines` that fit."""
        super().__init__(channel, f"{prefix}-{role}")
        self._role, self._timeout = role, timeout
        self.places = [i for i, line in enumerate(lines) if line.digital == role.startswith("d")]
        self._lines = [lines[i] for i in self.places]
        self._scales = np.array([line.scale for line in self._lines])
        self._transfer: Callable[..., object] | None = None

    def read(self) -> FloatArray:
        data = np.zeros(len(self._lines), bool if self._role == "di" else float)
        self._use(data)
        return np.asarray(data / self._scales)

    def write(self, signals: FloatArray) -> None:
        self._use(signals >= 0.5 if self._role == "do" else signals * self._scales)

    def close(self) -> None:
        self._transfer = None
        super().close()

    def _use(self, data: Any) -> None:
        transfer = self._transfer or self._open()
        try:
            _twice_if_garbled(lambda: transfer(data, timeout=self._timeout))
        except Failure as failure:
            self._transfer = transfer if failure.unreachable else None
            raise

    def _make(self) -> Any:
        return nidaqmx.Task(self._name, grpc_options=self._options)

    def _open(self) -> Callable[..., object]:
        self.clear()
        with _failures():
            self._task = task = self._make()
            stream, method = _SET_UP[self._role](task, self._lines)
            stream.verify_array_shape = False  # it would ask the device before each call
            task.start()  # else each call starts and stops it
        transfer: Callable[..., object] = getattr(stream, method)
        self._transfer = transfer
        return transfer


class Watchdog(Session):
    """Closing it disarms it."""

    def __init__(self, channel: Any, prefix: str, settings: WatchdogSettings) -> None:
        super().__init__(channel, f"{prefix}-watchdog")
        self._settings = settings

    def arm(self, lines: Sequence[Line], safe: FloatArray) -> bool:
        """A cDAQ allows this only while it has no other task. Returns whether it had expired."""
        analog, digital = [], []
        for line, signal in zip(lines, safe.tolist(), strict=True):
            if line.digital:
                level = constants.Level.HIGH if signal >= 0.5 else constants.Level.LOW
                digital.append(watchdog.DOExpirationState(line.channel, level))
            else:
                kind = constants.WatchdogAOExpirState["VOLTAGE" if line.unit == "V" else "CURRENT"]
                analog.append(watchdog.AOExpirationState(line.channel, signal * line.scale, kind))
        self.clear()
        with _failures():
            self._task = task = self._make()
            if analog:
                task.cfg_watchdog_ao_expir_states(analog)
            if digital:
                task.cfg_watchdog_do_expir_states(digital)
            if expired := bool(task.expired):
                task.clear_expiration()
            task.start()
        return expired

    def has_expired(self) -> bool:
        return _twice_if_garbled(lambda: bool(self._task.expired))

    def feed(self) -> None:
        _twice_if_garbled(self._task.reset_timer)

    def _make(self) -> Any:
        settings = self._settings
        return watchdog.WatchdogTask(settings.device, self._name, settings.timeout, self._options)


def _analog_inputs(task: Any, lines: Sequence[InputLine]) -> tuple[Any, str]:
    for line in lines:
        _add_input(task, line)
    return stream_readers.AnalogMultiChannelReader(task.in_stream), "read_one_sample"


def _digital_inputs(task: Any, lines: Sequence[Line]) -> tuple[Any, str]:
    for line in lines:
        task.di_channels.add_di_chan(line.channel)
    return stream_readers.DigitalMultiChannelReader(task.in_stream), "read_one_sample_one_line"


def _analog_outputs(task: Any, lines: Sequence[Line]) -> tuple[Any, str]:
    for line in lines:
        low, high = sorted(line.scale * end for end in line.span or ())
        adders = task.ao_channels
        add = adders.add_ao_voltage_chan if line.unit == "V" else adders.add_ao_current_chan
        add(line.channel, min_val=min(low, 0.0), max_val=high)
    writer = stream_writers.AnalogMultiChannelWriter(task.out_stream, auto_start=False)
    return writer, "write_one_sample"


def _digital_outputs(task: Any, lines: Sequence[Line]) -> tuple[Any, str]:
    for line in lines:
        task.do_channels.add_do_chan(line.channel)
    writer = stream_writers.DigitalMultiChannelWriter(task.out_stream, auto_start=False)
    return writer, "write_one_sample_one_line"


_SET_UP: dict[str, Callable[[Any, Any], tuple[Any, str]]] = {
    "ai": _analog_inputs,
    "di": _digital_inputs,
    "ao": _analog_outputs,
    "do": _digital_outputs,
}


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
