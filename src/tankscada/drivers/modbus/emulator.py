"""A simulated plant as a Modbus device."""

from typing import Any

import numpy as np
from pymodbus.constants import ExcCodes
from pymodbus.simulator import DataType, SimData, SimDevice

from tankscada.config.plant import Plant
from tankscada.core.arrays import FloatArray
from tankscada.drivers.modbus.layout import ModbusMap, Point
from tankscada.drivers.scaling import Scaling
from tankscada.drivers.simulator.driver import Simulator

_KINDS = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}  # by function; else holding


class Emulator:
    """Uses the plant's own Modbus map if it has one; else registers from 0, in µA."""

    def __init__(self, plant: Plant) -> None:
        with plant.naming_the_file():
            self.simulator = simulator = Simulator(plant)
            own = plant.driver_type == "modbus"
            self.map = ModbusMap(plant, plant.driver if own else _plain_map(plant))
        inputs, outputs = plant.inputs.values(), plant.outputs.values()
        self._sensors = Scaling(inputs, simulator.inputs), Scaling(inputs, self.map.input_wiring)
        self._valves = Scaling(outputs, simulator.outputs), Scaling(outputs, self.map.output_wiring)
        self._memory: dict[tuple[str, int], int] = {}
        self._store(self.map.outputs, _convert(simulator.sample().outputs, *self._valves))
        self._writable = set(self._memory)
        self._sense()

    def advance(self, dt: float) -> None:
        signals = [
            point.decode([self._memory[point.kind, a] for a in range(point.address, point.end)])
            for point in self.map.outputs
        ]
        currents = _convert(np.nan_to_num(np.array(signals)), *self._valves[::-1])
        self.simulator.apply(currents.clip(4.0, 20.0))
        self.simulator.advance(dt)
        self._sense()

    def _sense(self) -> None:
        self._store(self.map.inputs, _convert(self.simulator.sample().inputs, *self._sensors))

    def _store(self, points: list[Point], signals: FloatArray) -> None:
        for point, signal in zip(points, np.nan_to_num(signals).tolist(), strict=True):
            words = point.encode(min(max(signal, point.limits[0]), point.limits[1]))
            self._memory |= {(point.kind, a): word for a, word in enumerate(words, point.address)}

    def device(self) -> SimDevice:
        size = max(address for _, address in self._memory) + 1
        bits = [[SimData(0, values=[False] * size, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, size, datatype=DataType.REGISTERS)] for _ in range(2)]
        tables = (bits[0], bits[1], words[0], words[1])
        return SimDevice(self.map.settings.device, tables, action=self.serve)

    async def serve(
        self, function: int, first: int, address: int, count: int, table: list[int], written: Any
    ) -> ExcCodes | None:
        """pymodbus calls this before it answers from `table`, which holds 16 bits a word."""
        kind = _KINDS.get(function, "holding")
        changes = {(kind, a): int(word) for a, word in enumerate(written or (), address)}
        if not self._writable.issuperset(changes):
            return ExcCodes.ILLEGAL_ADDRESS
        self._memory |= changes
        for (held_in, at), word in self._memory.items():
            if held_in == kind and kind in ("coil", "discrete"):
                table[at // 16] = table[at // 16] & ~(1 << at % 16) | word << at % 16
            elif held_in == kind:
                table[at - first] = word
        return None


def _convert(signals: FloatArray, source: Scaling, target: Scaling) -> FloatArray:
    return target.to_signals(source.to_values(signals))


def _plain_map(plant: Plant) -> dict[str, object]:
    sides = {"inputs": ("input", [*plant.inputs]), "outputs": ("holding", [*plant.outputs])}
    points = {
        side: {
            name: {"kind": kind, "address": i, "signal": (4000, 20000)}
            for i, name in enumerate(names)
        }
        for side, (kind, names) in sides.items()
    }
    return {"type": "modbus", "port": 5020, **points}
