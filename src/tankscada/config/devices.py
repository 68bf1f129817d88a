"""The tables [driver] and [devices.NAME]: which devices there are, and what is wired to each."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from pydantic import Field

from tankscada.config.documents import Table, merge
from tankscada.core.errors import spelled_as, unknown
from tankscada.core.settings import Duration, Period, SettingError, Settings

SIMULATOR = "simulator"
SIDES = ("inputs", "outputs")
MOST_DEVICES = 500
SCANS_RIDDEN_THROUGH = 3
TIMEOUT_SHARE = 0.4  # of the period, so that a read and a write both fit in one
PATIENT_TIMEOUT = 1.0  # s; a period longer than the scan's raises the default no further


@dataclass(frozen=True)
class Pace:
    """How the gateway treats one device, with every default filled in. Times are in seconds."""

    scan_period: float
    period: float
    timeout: float
    ride_through: float
    on_change: bool


class PaceSettings(Settings):
    """The keys that every device has, whatever its type."""

    period: Annotated[Period, Field(ge=0.01, le=3600)] | None = None
    timeout: Period | None = None
    ride_through: Annotated[Duration, Field(le=3 * 3600)] | None = None
    write: Literal["every-period", "on-change"] = "every-period"

    def pace(self, scan_period: float, shortest_timeout: float = 0.0) -> Pace:
        period = self.period or scan_period
        usual_ride = max(SCANS_RIDDEN_THROUGH * scan_period, period)  # so a lost reply is retried
        longest = max(TIMEOUT_SHARE * scan_period, PATIENT_TIMEOUT)
        return Pace(
            scan_period,
            period,
            self.timeout or max(min(TIMEOUT_SHARE * period, longest), shortest_timeout),
            usual_ride if self.ride_through is None else self.ride_through,
            self.write == "on-change",
        )


@dataclass(frozen=True)
class DeviceEntry:
    """One device of a plant file. Its driver checks the rest of `table`."""

    name: str
    key: str  # "driver" or "devices.NAME"
    table: Table
    inputs: tuple[str, ...] = ()  # in the order of [inputs]
    outputs: tuple[str, ...] = ()

    @property
    def type(self) -> str:
        return _type_of(self.table)


def find_devices(
    driver: Table, devices: Mapping[str, Table], inputs: Collection[str], outputs: Collection[str]
) -> list[DeviceEntry]:
    """Every input and output belongs to exactly one of these."""
    entries = [DeviceEntry(name, f"devices.{name}", table) for name, table in devices.items()]
    if driver or not devices:
        entries.insert(0, DeviceEntry("driver", "driver", driver))
    _check_kinds(entries)
    if not devices:
        return [replace(entries[0], inputs=tuple(inputs), outputs=tuple(outputs))]

    input_owners, output_owners = (
        _owners(entries, side, names) for side, names in zip(SIDES, (inputs, outputs), strict=True)
    )
    found = [
        replace(
            entry,
            inputs=tuple(name for name in inputs if input_owners[name] is entry),
            outputs=tuple(name for name in outputs if output_owners[name] is entry),
        )
        for entry in entries
    ]
    for entry in found:
        if not entry.inputs and not entry.outputs:
            raise SettingError(entry.key, "has no inputs and no outputs")
    return found


def lay_over(document: Table, changes: Mapping[str, object]) -> None:
    """Like `merge`, but new devices displace the inherited ones whose place they take."""
    driver, devices = (_table(changes, key) for key in ("driver", "devices"))
    inherited = _table(document, "driver")
    if devices and not driver:
        taken = {point for name in devices for point in _points(_table(devices, name))}
        if _type_of(inherited) == SIMULATOR or taken & _points(inherited):
            document.pop(spelled_as("driver", document), None)
    elif not devices and spelled_as("type", driver) in driver and _type_of(driver) == SIMULATOR:
        document.pop(spelled_as("devices", document), None)  # so that no real valve moves
    merge(document, changes)


def _check_kinds(entries: list[DeviceEntry]) -> None:
    names: dict[str, str] = {}
    for entry in entries:
        if (other := names.setdefault(entry.name.casefold(), entry.key)) != entry.key:
            raise SettingError(entry.key, f"this name is taken by {other}")
        if entry.key != "driver" and spelled_as("type", entry.table) not in entry.table:
            raise SettingError(f"{entry.key}.type", "is missing")
    simulators = [entry for entry in entries if entry.type == SIMULATOR]
    for entry in simulators:
        if entry.key == "driver" and len(entries) > 1:
            raise SettingError("driver", "this plant has [devices]: remove this table")
        if entry is not simulators[0]:
            raise SettingError(entry.key, "a plant has one [process], and so one simulator")
        allowed = ("type", "ride_through", *(() if entry.key == "driver" else SIDES))
        for key in entry.table:
            if spelled_as(key, allowed) not in allowed:
                raise SettingError(f"{entry.key}.{key}", unknown("key", key, allowed))


def _owners(
    entries: list[DeviceEntry], side: str, names: Collection[str]
) -> dict[str, DeviceEntry]:
    """A device that lists no points at all takes those that no other lists."""
    owners: dict[str, DeviceEntry] = {}
    for entry in entries:
        listed = entry.table.get(spelled_as(side, entry.table), ())
        if not isinstance(listed, dict | list | tuple):
            raise SettingError(f"{entry.key}.{side}", f"should be a table, not {listed!r}")
        for name in map(str, listed):
            key = f"{entry.key}.{side}.{name}"
            if name not in names:
                raise SettingError(key, unknown(side.removesuffix("s"), name, names))
            if owners.setdefault(name, entry) is not entry:
                raise SettingError(key, f"is wired to {owners[name].key} as well")
    takers = [entry for entry in entries if not _points(entry.table)]
    if len(takers) > 1:
        raise SettingError(takers[1].key, 'say what is wired to it, as in inputs = ["LT1"]')
    for name in names:
        if name not in owners and not takers:
            example = f"{entries[-1].key}.{side}.{name}"
            raise SettingError(f"{side}.{name}", f"is wired to no device: add one like {example}")
    return {name: owners.get(name) or takers[0] for name in names}


def _points(device: Table) -> set[str]:
    listed = (device.get(spelled_as(side, device)) for side in SIDES)
    return {str(name) for each in listed if isinstance(each, dict | list | tuple) for name in each}


def _type_of(device: Table) -> str:
    return str(device.get(spelled_as("type", device), SIMULATOR)).strip().lower()


def _table(parent: Mapping[str, object], key: str) -> Table:
    found = parent.get(spelled_as(key, parent))
    return dict(found) if isinstance(found, Mapping) else {}
