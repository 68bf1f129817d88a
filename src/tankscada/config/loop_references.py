"""What the loops refer to: the checks that span tables, and the roles that follow from them."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from tankscada.config.instruments import require_within
from tankscada.config.loops import SPLIT_RANGE, LoopSettings
from tankscada.core.settings import SettingError, require, under

if TYPE_CHECKING:
    from tankscada.config.plant import Plant


def structured_loops(plant: Plant) -> dict[str, str]:
    """The loops that are more than a law from an input to an analog valve, and what each has."""
    found = {}
    for name, loop in plant.loops.items():
        features = {
            "feedforward": loop.feedforward,
            "a ratio": loop.ratio,
            "a split range": loop.split,
            "hysteresis": loop.hysteresis,
            "an override": loop.overrides,
            "a pulsed valve": loop.valve and plant.outputs[loop.valve].pulsed,
            "a calculated measurement": loop.measurement not in plant.inputs,
        }
        if feature := next((feature for feature, has in features.items() if has), None):
            found[name] = feature
        if loop.overrides:
            found[loop.overrides] = "an override"
    return found


def standalone_loops(plant: Plant) -> set[str]:
    """Those that run a law of their own, whatever the strategy."""
    apart = {name for name, loop in plant.loops.items() if loop.cascade_to or loop.period}
    return apart.union(structured_loops(plant))


def check_loops(plant: Plant) -> None:
    driven_by: dict[str, str] = {}
    for name, loop in plant.loops.items():
        with under(f"loops.{name}"):
            for key, target in _destinations(loop, plant).items():
                if (other := driven_by.setdefault(target, name)) != name:
                    hint = f'; to limit that loop, use overrides = "{other}"'
                    raise SettingError(key, f"{target} is already driven by {other}{hint}")
    measurements = plant.measurements
    for name, loop in plant.loops.items():
        with under(f"loops.{name}"):
            _check_signals(loop, measurements)
            _check_setpoint(loop, measurements[loop.measurement].range)
            _check_main(name, loop, plant)
            _check_cascade(name, loop, plant, driven_by.get(name))
            _check_output_limits(loop, plant)


def _destinations(loop: LoopSettings, plant: Plant) -> dict[str, str]:
    """What this loop alone may drive, by its key."""
    if loop.overrides is not None:
        require("overrides", "loop", loop.overrides, plant.loops)
        return {}
    if loop.cascade_to is not None:
        require("cascade_to", "loop", loop.cascade_to, plant.loops)
        return {"cascade_to": loop.cascade_to}
    valves = {f"split.{name}" if loop.split else "valve": name for name in loop.valves}
    for key, name in valves.items():
        require(key, "output", name, plant.outputs)
        output = plant.outputs[name]
        if loop.hysteresis and output.pulsed:
            problem = f"{name} is pulsed, for a PID; give hysteresis or outputs.{name}.cycle"
            raise SettingError("hysteresis", f"{problem}, not both")
        if loop.hysteresis and not output.digital:
            raise SettingError("hysteresis", f"needs a digital valve, and {name} is analog")
        if output.digital and not output.pulsed and not loop.hysteresis:
            on_off = "" if loop.split else "give this loop hysteresis for on-off control, or "
            remedy = f"{on_off}give outputs.{name} a cycle to pulse it"
            raise SettingError(key, f"{name} is digital; {remedy}")
    return valves


def _check_signals(loop: LoopSettings, measurements: Collection[str]) -> None:
    require("measurement", "input", loop.measurement, measurements)
    for key, part in (("feedforward", loop.feedforward), ("ratio", loop.ratio)):
        if part:
            require(f"{key}.measurement", "input", part.measurement, measurements)
            if part.measurement == loop.measurement:
                problem = f"{part.measurement} is this loop's own measurement; name another"
                raise SettingError(f"{key}.measurement", problem)


def _check_setpoint(loop: LoopSettings, measured: tuple[float, float]) -> None:
    require_within("setpoint_limits", loop.setpoint_limits or (), measured)
    low, high = loop.setpoint_limits or measured
    if loop.setpoint is not None and not low <= loop.setpoint <= high:
        raise SettingError("setpoint", f"{loop.setpoint:g} is outside {low:g} to {high:g}")


def _check_main(name: str, loop: LoopSettings, plant: Plant) -> None:
    if loop.overrides is None:
        return
    main = plant.loops[loop.overrides]
    if name in (loop.overrides, main.overrides):
        raise SettingError("overrides", "runs in a circle; name the loop that drives the valve")
    if main.overrides:
        problem = f"{loop.overrides} itself overrides {main.overrides}; name that loop"
        raise SettingError("overrides", problem)
    if main.hysteresis:
        raise SettingError("overrides", f"{loop.overrides} is an on-off loop; use an interlock")


def _check_cascade(name: str, loop: LoopSettings, plant: Plant, primary: str | None) -> None:
    if primary and loop.ratio:
        raise SettingError("ratio", f"{primary} already writes this loop's set point")
    if primary and loop.overrides:
        problem = f"the set point of such a loop is a limit, so {primary} cannot cascade to it"
        raise SettingError("overrides", problem)
    if loop.mode == "cascade" and not primary and not loop.ratio:
        raise SettingError("mode", f'no loop has cascade_to = "{name}", and it has no ratio')
    below = loop.cascade_to
    while below:  # ends, since no loop is driven twice
        if below == name:
            raise SettingError("cascade_to", "the cascade runs in a circle")
        below = plant.loops[below].cascade_to


def _check_output_limits(loop: LoopSettings, plant: Plant) -> None:
    if not loop.output_limits:
        return
    driver = plant.loops[loop.overrides] if loop.overrides else loop
    if driver.cascade_to:
        problem = f"set loops.{driver.cascade_to}.setpoint_limits instead"
        raise SettingError("output_limits", problem)
    whole = plant.outputs[driver.valve].drive_range if driver.valve else SPLIT_RANGE
    require_within("output_limits", loop.output_limits, whole)
