"""Checks that span the tables of a plant file."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tankscada.config.calculated import calculation_order
from tankscada.config.loop_references import check_loops
from tankscada.core.clock import TIME_TOLERANCE
from tankscada.core.settings import SettingError, require, under
from tankscada.expressions import Expression

if TYPE_CHECKING:
    from tankscada.config.interlocks import InterlockSettings
    from tankscada.config.plant import Plant

RESERVED_NAMES = ("Gateway", "Control", "Sim")


def check_references(plant: Plant) -> None:
    _check_names(plant)
    _check_period("control.period", plant.control.period, plant)
    check_loops(plant)
    for name, loop in plant.loops.items():
        _check_period(f"loops.{name}.period", loop.period, plant)
    for name, interlock in plant.interlocks.items():
        with under(f"interlocks.{name}"):
            _check_interlock(interlock, plant)
    _check_outputs(plant)
    calculation_order(plant.calculated_reads())
    plant.model()
    if plant.diagram:
        with under("diagram"):
            plant.diagram.check()


def _check_names(plant: Plant) -> None:
    taken = {name.casefold(): "the gateway" for name in RESERVED_NAMES}
    for table in ("inputs", "outputs", "calculated", "loops", "interlocks", "sequences"):
        for name in getattr(plant, table):
            key = f"{table}.{name}"
            if (owner := taken.setdefault(name.casefold(), key)) != key:
                raise SettingError(key, f"this name is taken by {owner}")


def _check_interlock(interlock: InterlockSettings, plant: Plant) -> None:
    _refuse_total("when", interlock.when)
    if interlock.output is not None:
        require("output", "output", interlock.output, plant.outputs)
    for name in interlock.outputs:
        require("outputs", "output", name, plant.outputs)
    for name, value in interlock.values(plant.outputs).items():
        key = "value" if interlock.outputs.get(name) is None else f"outputs.{name}"
        plant.outputs[name].check_within_range(key, value)


def _check_outputs(plant: Plant) -> None:
    for name, output in plant.outputs.items():
        with under(f"outputs.{name}"):
            _refuse_total("permissive", output.permissive)
            if output.cycle and output.cycle < 2 * plant.gateway.scan_period:
                raise SettingError("cycle", "should be at least twice gateway.scan_period")


def _refuse_total(key: str, expression: Expression | None) -> None:
    if expression and expression.calls("total"):
        raise SettingError(key, "put the total under [calculated], where it is kept and reset")


def _check_period(key: str, period: float | None, plant: Plant) -> None:
    scan = plant.gateway.scan_period
    if period and abs(period - max(1, round(period / scan)) * scan) > TIME_TOLERANCE:
        raise SettingError(key, f"{period:g} s is no multiple of gateway.scan_period ({scan:g} s)")
