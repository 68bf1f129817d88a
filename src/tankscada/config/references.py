"""Checks that span the tables of a plant file."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from tankscada.core.clock import TIME_TOLERANCE
from tankscada.core.errors import unknown
from tankscada.core.settings import SettingError, under

if TYPE_CHECKING:
    from tankscada.config.loops import LoopSettings
    from tankscada.config.plant import Plant

RESERVED_NAMES = ("Gateway", "Control", "Sim")


def check_references(plant: Plant) -> None:
    _check_names(plant)
    _check_period("control.period", plant.control.period, plant)
    _check_destinations(plant)
    for name, loop in plant.loops.items():
        with under(f"loops.{name}"):
            _check_loop(name, loop, plant)
    for name, interlock in plant.interlocks.items():
        with under(f"interlocks.{name}"):
            require("output", "output", interlock.output, plant.outputs)
            if interlock.value is not None:
                plant.outputs[interlock.output].check_within_range("value", interlock.value)
    plant.model()


def require(key: str, kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise SettingError(key, unknown(kind, name, known))


def _check_names(plant: Plant) -> None:
    taken = {name.casefold(): "the gateway" for name in RESERVED_NAMES}
    for table in ("inputs", "outputs", "loops", "interlocks"):
        for name in getattr(plant, table):
            key = f"{table}.{name}"
            if (owner := taken.setdefault(name.casefold(), key)) != key:
                raise SettingError(key, f"this name is taken by {owner}")


def _check_period(key: str, period: float | None, plant: Plant) -> None:
    scan = plant.gateway.scan_period
    if period and abs(period - max(1, round(period / scan)) * scan) > TIME_TOLERANCE:
        raise SettingError(key, f"{period:g} s is no multiple of gateway.scan_period ({scan:g} s)")


def _check_destinations(plant: Plant) -> None:
    driven_by: dict[str, str] = {}
    for name, loop in plant.loops.items():
        key = f"loops.{name}.{'cascade_to' if loop.valve is None else 'valve'}"
        target = loop.valve or loop.cascade_to or ""
        if loop.valve is None:
            require(key, "loop", target, plant.loops)
        else:
            require(key, "output", target, plant.outputs)
            if plant.outputs[target].digital:
                raise SettingError(key, f"{target} is digital; a loop needs an analog output")
        if (other := driven_by.setdefault(target, name)) != name:
            raise SettingError(key, f"{target} is already driven by {other}")


def _check_loop(name: str, loop: LoopSettings, plant: Plant) -> None:
    require("measurement", "input", loop.measurement, plant.inputs)
    _check_period("period", loop.period, plant)
    for limit in loop.setpoint_limits or ():
        plant.inputs[loop.measurement].check_within_range("setpoint_limits", limit)
    low, high = loop.setpoint_limits or plant.inputs[loop.measurement].range
    if loop.setpoint is not None and not low <= loop.setpoint <= high:
        raise SettingError("setpoint", f"{loop.setpoint:g} is outside {low:g} to {high:g}")
    if loop.valve:
        for limit in loop.output_limits or ():
            plant.outputs[loop.valve].check_within_range("output_limits", limit)
    elif loop.output_limits:
        raise SettingError("output_limits", f"set loops.{loop.cascade_to}.setpoint_limits instead")
    if loop.mode == "cascade" and all(other.cascade_to != name for other in plant.loops.values()):
        raise SettingError("mode", f'no loop has cascade_to = "{name}"')
    below = loop.cascade_to
    while below:  # ends, since no loop is driven twice
        if below == name:
            raise SettingError("cascade_to", "the cascade runs in a circle")
        below = plant.loops[below].cascade_to
