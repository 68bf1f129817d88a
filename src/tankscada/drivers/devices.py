"""From a plant file's device tables to their drivers. No device is touched."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from tankscada.config.devices import SIDES, DeviceEntry, PaceSettings
from tankscada.config.documents import Table
from tankscada.config.plant import Plant
from tankscada.core.arrays import FloatArray, IndexArray
from tankscada.core.board import Board
from tankscada.core.settings import SettingError, under, validate
from tankscada.drivers import DRIVERS
from tankscada.drivers.driver import Driver, Readings
from tankscada.drivers.points import PointDriver, Site
from tankscada.drivers.whole import WholeDriver


@runtime_checkable
class Clocked(Driver, Protocol):
    """A device with a clock of its own, which stands still until the runtime advances it."""

    def add_tags(self, board: Board) -> None: ...
    def advance(self, dt: float) -> None: ...
    def sample(self) -> Readings: ...
    def apply(self, outputs: FloatArray) -> None: ...


@dataclass(frozen=True)
class Device:
    entry: DeviceEntry
    plant: Plant  # as its driver sees it
    driver: PointDriver | Clocked
    input_places: IndexArray  # where its points are among the whole plant's
    output_places: IndexArray


def build_devices(plant: Plant, site: Site | None = None) -> list[Device]:
    """Raises InputError for whatever is wrong in a device's table."""
    site = site or Site()
    inputs, outputs = (
        {name: i for i, name in enumerate(names)} for names in (plant.inputs, plant.outputs)
    )
    devices = []
    for entry in plant.device_entries:
        with blaming(plant, entry):
            driver = _build_driver(plant, entry)
            if isinstance(driver, PointDriver):
                driver.join(site)
        input_places = np.array([inputs[name] for name in entry.inputs], int)
        output_places = np.array([outputs[name] for name in entry.outputs], int)
        devices.append(Device(entry, _view(plant, entry), driver, input_places, output_places))
    return devices


def check_installed(plant: Plant, devices: list[Device]) -> None:
    for device in devices:
        if isinstance(device.driver, PointDriver):
            with blaming(plant, device.entry):
                device.driver.check_installed()


@contextmanager
def blaming(plant: Plant, entry: DeviceEntry) -> Iterator[None]:
    """A driver knows its table as [driver]; the user should be told its real name."""
    with plant.naming_the_file():
        try:
            yield
        except SettingError as error:
            first, dot, rest = error.key.partition(".")
            key = entry.key + dot + rest if first == "driver" else error.key
            raise SettingError(key, error.problem) from None


def _view(plant: Plant, entry: DeviceEntry, hidden: Collection[str] = ()) -> Plant:
    """The plant as if this were its only device, in [driver]."""
    return plant.model_copy(
        update={
            "driver": {key: v for key, v in entry.table.items() if key.casefold() not in hidden},
            "devices": {},
            "inputs": {name: plant.inputs[name] for name in entry.inputs},
            "outputs": {name: plant.outputs[name] for name in entry.outputs},
        }
    )


def _build_driver(plant: Plant, entry: DeviceEntry) -> PointDriver | Clocked:
    with under("driver.type"):
        factory = DRIVERS[entry.type]
    # In [driver], a third party's driver may have had a `period` or a `timeout` of its own.
    ours = set(PaceSettings.model_fields) if plant.devices else {"ride_through"}
    built_in = _speaks_in_points(factory)
    driver = factory(_view(plant, entry)) if built_in else _foreign(factory, plant, entry, ours)
    if isinstance(driver, Clocked):
        return driver
    if isinstance(driver, PointDriver) and _speaks_in_points(type(driver)):
        return driver

    for side in SIDES:
        if (has := len(getattr(driver, side))) != (wired := len(getattr(entry, side))):
            raise SettingError(
                "driver", f"its driver has {has} {side}, but {wired} are wired to it"
            )
    given: Table = {"timeout": getattr(driver, "timeout", None) or None}
    given |= {key.casefold(): v for key, v in entry.table.items() if key.casefold() in ours}
    with under("driver"):
        return WholeDriver(driver, validate(PaceSettings, given).pace(plant.gateway.scan_period))


def _foreign(
    factory: Callable[[Plant], Driver], plant: Plant, entry: DeviceEntry, ours: set[str]
) -> Driver:
    """It may need the keys that are also the gateway's, or it may refuse them as unknown."""
    try:
        return factory(_view(plant, entry, ours - {"timeout"}))
    except ValueError:
        if plant.devices:
            for hidden in (ours, {*ours, *SIDES} - {"timeout"}, {*ours, *SIDES}):
                with suppress(ValueError, KeyError):
                    return factory(_view(plant, entry, hidden))
        raise


def _speaks_in_points(kind: object) -> bool:
    """A subclass of ours that has its own `read` or `write` expects them to be called."""
    methods = ("read", "write")
    return all(getattr(kind, name, None) is getattr(PointDriver, name) for name in methods)
