"""A plant's model, served as the devices that its plant file describes."""

from collections import defaultdict
from typing import Protocol

from tankscada.config.plant import Plant
from tankscada.core.settings import validate
from tankscada.drivers.devices import build_devices
from tankscada.drivers.modbus.emulator import ModbusEmulator, with_plain_map
from tankscada.drivers.modbus.settings import ModbusSettings
from tankscada.drivers.opcua.settings import OpcUaSettings
from tankscada.drivers.simulator.terminals import EmulatedProcess


class Server(Protocol):
    """The devices at one address."""

    port: int

    async def start(self, host: str, port: int) -> str:
        """Returns its URL. Raises OSError if it cannot listen."""

    def actuate(self) -> None:
        """Pass what has been written to the process."""

    async def sense(self) -> None:
        """Show the process's latest values."""

    async def stop(self) -> None: ...


class Emulation:
    """Modbus and OPC UA devices are served. A plant with neither gets a plain Modbus map."""

    def __init__(self, plant: Plant) -> None:
        self.process = process = EmulatedProcess(plant)
        modbus: dict[object, list[Plant]] = defaultdict(list)
        opcua: dict[object, list[Plant]] = defaultdict(list)
        self.left_out: list[str] = []
        servable = any(entry.type in ("modbus", "opcua") for entry in plant.device_entries)
        for device in build_devices(plant) if servable else ():
            if device.entry.type == "modbus":
                modbus[validate(ModbusSettings, device.plant.driver).where].append(device.plant)
            elif device.entry.type == "opcua":
                opcua[validate(OpcUaSettings, device.plant.driver).url].append(device.plant)
            else:
                self.left_out.append(device.entry.name)
        groups = list(modbus.values()) if servable else [[with_plain_map(plant)]]
        self.servers: list[Server] = [ModbusEmulator(process, group) for group in groups]
        if opcua:
            from tankscada.drivers.opcua.emulator import OpcUaEmulator  # slow to import

            self.servers += [OpcUaEmulator(process, group) for group in opcua.values()]

    async def advance(self, dt: float) -> None:
        for server in self.servers:
            server.actuate()
        self.process.advance(dt)
        for server in self.servers:
            await server.sense()
