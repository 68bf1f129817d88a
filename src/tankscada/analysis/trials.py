"""One scenario on one simulated plant: what `compare`, `tune` and `study` repeat."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

import numpy as np

from tankscada.analysis.analyze import model_of
from tankscada.config.plant import Plant
from tankscada.config.scenario import Scenario, plan
from tankscada.core.errors import InputError
from tankscada.core.recording import Recording
from tankscada.plants.model import ProcessModel
from tankscada.runtime.simulation import Simulation

USUAL_STEP = 0.05  # of a loop's span
SETTLES_IN = 5.0  # of the model's slowest time constant


def planned(
    plant: Plant,
    setpoints: Mapping[str, float] | None,
    scenario: Scenario | str | Path | None,
    duration: float | str | None,
) -> Scenario:
    """With nothing given, each set point steps up a little, for as long as the plant needs."""
    if not plant.loops:
        raise InputError(f"{plant.name} has no loops")
    model = model_of(plant)
    linear = model.linearise(*model.initial())
    if not setpoints and not scenario:
        starts, setpoints = dict(zip(model.measured, linear.y0.tolist(), strict=True)), {}
        for name, loop in plant.loops.items():
            low, high = loop.setpoint_limits or plant.inputs[loop.measurement].range
            start, step = starts.get(loop.measurement, low), USUAL_STEP * (high - low)
            if (
                loop.mode == "auto"
                and abs((start if loop.setpoint is None else loop.setpoint) - start) < step
            ):
                setpoints[name] = start + step if start + step <= high else start - step
    if duration is None and not scenario:
        rates = np.abs(np.linalg.eigvals(linear.a))
        slowest = 1 / rates[rates > 1e-3 * rates.max()].min()
        duration = 60.0 * np.ceil(SETTLES_IN * slowest / 60)
    return plan(plant, setpoints, None, scenario, duration)[0]


def play(
    plant: Plant,
    scenario: Scenario,
    model: ProcessModel | None = None,
    cache_dir: Path | None = None,
) -> Recording:
    """Keeps each loop's PV, SP, OP and Mode. With `model`, the laws are not checked again."""
    simulation = Simulation(
        plant, model=model, cache_dir=cache_dir, switchable=False, checked=model is None
    )
    kept = [f"{loop}.{part}" for loop in plant.loops for part in ("PV", "SP", "OP", "Mode")]
    with closing(simulation.engine):
        return simulation.record(scenario, scenario.duration or 0.0, kept)


def iae(recording: Recording, loop: str) -> float:
    """While a measurement is bad, its error counts as the whole span."""
    low, high = recording.tags[f"{loop}.PV"].range or (0, 1)
    error = np.nan_to_num(np.abs(recording[f"{loop}.SP"] - recording[f"{loop}.PV"]), nan=high - low)
    return float(np.trapezoid(error, recording.elapsed))


def ran_away(recording: Recording, plant: Plant) -> bool:
    """Whether a loop shed to Manual, as after a trip, or ended at the end of its range."""
    if any(event.alarm and event.source.endswith(".ShedAlarm") for event in recording.events):
        return True
    ranges = {name: plant.inputs[loop.measurement].range for name, loop in plant.loops.items()}
    return any(not low < recording[f"{name}.PV"][-1] < high for name, (low, high) in ranges.items())
