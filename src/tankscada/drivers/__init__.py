"""The simulator and the hardware, behind one small protocol."""

from collections.abc import Callable

from tankscada.config.plant import Plant
from tankscada.core.registry import Registry
from tankscada.core.settings import under
from tankscada.drivers.driver import Driver

DRIVERS: Registry[Callable[[Plant], Driver]] = Registry(
    "driver",
    "tankscada.drivers",
    {
        "simulator": "tankscada.drivers.simulator.driver:Simulator",
        "modbus": "tankscada.drivers.modbus.driver:Modbus",
        "nidaq": "tankscada.drivers.nidaq.driver:NiDaq",
    },
)


def build_driver(plant: Plant) -> Driver:
    """Check the plant's [driver] table and make its driver. No device is touched."""
    with plant.naming_the_file():
        with under("driver.type"):
            factory = DRIVERS[plant.driver_type]
        return factory(plant)


def usable_driver(plant: Plant, *, observing: bool = False) -> Driver:
    """Like `build_driver`, and also calls the optional methods that come before connecting."""
    driver = build_driver(plant)
    for optional in ("check_installed", "observe_only")[: 1 + observing]:
        if method := getattr(driver, optional, None):
            method()
    return driver
