"""The simulator and the hardware, behind one small protocol."""

from collections.abc import Callable

from tankscada.config.plant import Plant
from tankscada.core.registry import Registry
from tankscada.drivers.driver import Driver

DRIVERS: Registry[Callable[[Plant], Driver]] = Registry(
    "driver",
    "tankscada.drivers",
    {
        "simulator": "tankscada.drivers.simulator.driver:Simulator",
        "modbus": "tankscada.drivers.modbus.driver:Modbus",
        "nidaq": "tankscada.drivers.nidaq.driver:NiDaq",
        "opcua": "tankscada.drivers.opcua.driver:OpcUa",
    },
)
