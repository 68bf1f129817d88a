"""Modbus TCP and RTU."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient

from tankscada.config.plant import Plant
from tankscada.core.arrays import FloatArray
from tankscada.core.quality import Quality
from tankscada.drivers.driver import DeviceError, Readings, Wiring
from tankscada.drivers.modbus.layout import Block, ModbusMap, blocks

# It logs each failed try, and there is one a second for as long as a device is off.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_READS = {
    "input": "read_input_registers",
    "holding": "read_holding_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
_EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}


class Modbus:
    def __init__(self, plant: Plant) -> None:
        layout = ModbusMap(plant, plant.driver)
        self._settings, self.timeout = layout.settings, layout.settings.timeout
        self.inputs: Sequence[Wiring] = layout.input_wiring
        self.outputs: Sequence[Wiring] = layout.output_wiring
        self._reads, self._writes = (
            blocks([*layout.inputs, *layout.outputs]),
            blocks(layout.outputs),
        )
        self._client: Any = None

    async def connect(self) -> None:
        settings = self._settings
        # The link sets the deadlines and reconnects; a retry here could repeat a stale write.
        plain: dict[str, Any] = {"retries": 0, "reconnect_delay": 0, "timeout": 30}
        if settings.serial:
            line = settings.model_dump(include={"baudrate", "parity", "stopbits"})
            self._client = AsyncModbusSerialClient(settings.serial, **line, **plain)
        else:
            self._client = AsyncModbusTcpClient(settings.host, port=settings.port, **plain)
        if not await self._client.connect():
            where = settings.serial or f"{settings.host}:{settings.port}"
            raise ConnectionError(f"cannot reach {where}")

    async def read(self) -> Readings:
        count = len(self.inputs)
        signals = np.full(count + len(self.outputs), np.nan)
        qualities = np.full(len(signals), Quality.BAD_DEVICE, np.uint8)
        for block in self._reads:
            answer = await self._ask(_READS[block.kind], block.start, count=block.end - block.start)
            words = [] if answer.isError() else answer.registers or answer.bits
            for i, point in block.points if len(words) >= block.end - block.start else ():
                signals[i] = point.decode(
                    words[point.address - block.start : point.end - block.start]
                )
                qualities[i] = Quality.GOOD
        return Readings(signals[:count], qualities[:count], signals[count:])

    async def write(self, outputs: FloatArray) -> None:
        """One block that is refused does not keep the others, such as a trip, from the device."""
        problems = [
            problem for block in self._writes if (problem := await self._write(block, outputs))
        ]
        if problems:
            raise DeviceError(problems[0])

    async def _write(self, block: Block, outputs: FloatArray) -> str:
        words = [word for i, point in block.points for word in point.encode(outputs[i])]
        method = "write_coil" if block.kind == "coil" else "write_register"
        if self._settings.single_writes:
            answers = [await self._ask(method, *each) for each in enumerate(words, block.start)]
        else:
            answers = [await self._ask(f"{method}s", block.start, words)]
        for code in (answer.exception_code for answer in answers if answer.isError()):
            return f"{block.kind} {block.start}: {_EXCEPTIONS.get(code, f'exception {code}')}"
        return ""

    async def _ask(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        if not self._client.connected:  # it would reconnect unseen, perhaps to a restarted device
            raise ConnectionError("the device closed the connection")
        return await getattr(self._client, method)(
            *arguments, device_id=self._settings.device, **keywords
        )

    async def close(self) -> None:
        if self._client:
            self._client.close()
