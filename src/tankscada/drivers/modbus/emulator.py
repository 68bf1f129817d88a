"""A simulated plant as the Modbus devices at one address."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tankscada.config.plant import Plant
from tankscada.core.arrays import FloatArray
from tankscada.drivers.modbus.layout import ModbusMap
from tankscada.drivers.modbus.settings import ADDRESSES, Point
from tankscada.drivers.simulator.terminals import EmulatedProcess, Terminals

_KINDS = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}  # by function; else holding


class ModbusEmulator:
    """Always on TCP: the devices of a serial port are served at their `port`."""

    def __init__(self, process: EmulatedProcess, plants: Sequence[Plant]) -> None:
        """Each of `plants` is one device, as its driver sees it."""
        self._devices: list[tuple[ModbusMap, Terminals]] = []
        self._memory: dict[tuple[int, str, int], int] = {}  # by unit, kind and address
        for plant in plants:
            layout = ModbusMap(plant, plant.driver)
            terminals = Terminals(process, plant, layout.input_wiring, layout.output_wiring)
            self._devices.append((layout, terminals))
            self._store(layout, layout.outputs, terminals.outputs())
        self._writable = set(self._memory)
        self._settings = self._devices[0][0].settings
        self.port = self._settings.port
        self._server: Any = None
        self._sense()

    async def start(self, host: str, port: int) -> str:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        framer = FramerType.RTU if self._settings.framing == "rtu" else FramerType.SOCKET
        self._server = ModbusTcpServer(self.units(), address=(host, port), framer=framer)
        if not await self._server.listen():
            raise OSError
        self.port = self._server.transport.sockets[0].getsockname()[1]
        return f"modbus://{host}:{self.port}"

    async def stop(self) -> None:
        await self._server.shutdown()

    def actuate(self) -> None:
        for layout, terminals in self._devices:
            signals = [point.decode(self._words(layout, point)) for point in layout.outputs]
            terminals.drive(np.array(signals))

    async def sense(self) -> None:
        self._sense()

    def units(self) -> list[SimDevice]:
        size = min(max(address for *_, address in self._memory) + 16, ADDRESSES - 1)

        def unit(number: int) -> SimDevice:
            bits = [[SimData(0, values=[False] * size, datatype=DataType.BITS)] for _ in range(2)]
            words = [[SimData(0, size, datatype=DataType.REGISTERS)] for _ in range(2)]
            tables = (bits[0], bits[1], words[0], words[1])
            return SimDevice(number, tables, action=partial(self.serve, number))

        return [unit(number) for number in sorted({number for number, *_ in self._memory})]

    async def serve(
        self,
        unit: int,
        function: int,
        first: int,
        address: int,
        count: int,
        table: list[int],
        written: Any,
    ) -> ExcCodes | None:
        """pymodbus calls this before it answers from `table`, which holds 16 bits a word."""
        kind = _KINDS.get(function, "holding")
        changes = {(unit, kind, at): int(word) for at, word in enumerate(written or (), address)}
        if not self._writable.issuperset(changes):
            return ExcCodes.ILLEGAL_ADDRESS
        self._memory |= changes
        for (its_unit, its_kind, at), word in self._memory.items():
            if (its_unit, its_kind) != (unit, kind):
                continue
            if kind in ("coil", "discrete"):
                table[at // 16] = table[at // 16] & ~(1 << at % 16) | word << at % 16
            else:
                table[at - first] = word
        return None

    def _sense(self) -> None:
        for layout, terminals in self._devices:
            self._store(layout, layout.inputs, terminals.inputs())

    def _words(self, layout: ModbusMap, point: Point) -> list[int]:
        unit, addresses = layout.settings.device, range(point.address, point.end)
        return [self._memory.get((unit, point.kind, at), 0) for at in addresses]

    def _store(self, layout: ModbusMap, points: Sequence[Point], signals: FloatArray) -> None:
        for point, signal in zip(points, np.nan_to_num(signals).tolist(), strict=True):
            words = point.encode(signal, self._words(layout, point)[0])
            for at, word in enumerate(words, point.address):
                self._memory[layout.settings.device, point.kind, at] = word


def with_plain_map(plant: Plant) -> Plant:
    """For a plant with no Modbus map of its own: registers from 0, in µA."""
    sides = {"inputs": ("input", [*plant.inputs]), "outputs": ("holding", [*plant.outputs])}
    points = {
        side: {
            name: {"kind": kind, "address": i, "signal": (4000, 20000)}
            for i, name in enumerate(names)
        }
        for side, (kind, names) in sides.items()
    }
    return plant.model_copy(update={"driver": {"type": "modbus", "port": 5020, **points}})
