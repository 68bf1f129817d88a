"""Where a run's samples came from, so that a gateway shows only its own plant's past.

A plant is known by its name and by whether it is simulated, as it is in `state.json`. All else in
its file may change. The stored plant file says which it was, also for the runs of older releases.
"""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import sqlalchemy as sa

from tankscada.config.devices import SIDES, SIMULATOR, DeviceEntry, find_devices
from tankscada.config.documents import Table, entry
from tankscada.historian import schema


@dataclass(frozen=True)
class Provenance:
    plant: str  # its name, in lower case
    simulated: bool  # wholly
    simulated_parts: frozenset[str]  # of a rig that has a simulator among its devices

    @classmethod
    def of(cls, name: str, document: Table) -> Self | None:
        """None for a run with no plant file, such as an imported one."""
        if not document:
            return None
        driver, devices = _table(document, "driver"), _table(document, "devices")
        tables = [*devices.values(), driver] if driver or not devices else devices.values()
        simulators = [DeviceEntry("", "", table).type == SIMULATOR for table in tables]
        is_mixed = any(simulators) and not all(simulators)
        parts = _simulated_parts(document) if is_mixed else set()
        return cls(name.casefold(), all(simulators), frozenset(parts))

    def owns(self, other: "Provenance | None", tag: str | None = None) -> bool:
        """Whether a run is this plant's. One that does not say is not hidden.

        With `tag`, that instrument too must be simulated in both, or real in both.
        """
        if other is None:
            return True
        if (other.plant, other.simulated) != (self.plant, self.simulated):
            return False
        if tag is None:
            return True
        owner = tag.partition(".")[0]
        return (owner in self.simulated_parts) == (owner in other.simulated_parts)


class Provenances:
    """Those of stored runs. A run's plant file never changes, so each is read once."""

    def __init__(self) -> None:
        self._by_key: dict[str, Provenance | None] = {}  # a restore may give an id to another run

    def of_runs(
        self, connection: sa.Connection, conditions: Iterable[sa.ColumnElement[bool]] = ()
    ) -> dict[int, Provenance | None]:
        """By the run's id."""
        runs = schema.runs.c
        listed = connection.execute(sa.select(runs.id, runs.key).where(*conditions)).all()
        parsed: dict[tuple[str, str], Provenance | None] = {}  # most runs repeat a plant file
        for run in listed:
            if run.key not in self._by_key:
                query = sa.select(runs.plant, runs.plant_file).where(runs.id == run.id)
                name, text = connection.execute(query).one()
                if (name, text) not in parsed:
                    parsed[name, text] = Provenance.of(name, _parsed(text))
                self._by_key[run.key] = parsed[name, text]
        return {run.id: self._by_key[run.key] for run in listed}


def _parsed(plant_file: str) -> Table:
    try:
        return tomllib.loads(plant_file)
    except tomllib.TOMLDecodeError:
        return {}


def _simulated_parts(document: Table) -> set[str]:
    """The simulator's instruments, and the loops that measure with them."""
    devices = find_devices(*(_table(document, key) for key in ("driver", "devices", *SIDES)))
    simulators = (device for device in devices if device.type == SIMULATOR)
    parts = {part for device in simulators for part in (*device.inputs, *device.outputs)}
    loops = _table(document, "loops")
    return parts | {name for name in loops if entry(loops[name], "measurement") in parts}


def _table(table: Table, key: str) -> Any:
    return entry(table, key) or {}
