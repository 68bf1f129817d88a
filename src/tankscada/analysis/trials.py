"""One scenario on one simulated plant: what `compare`, `tune` and `study` repeat."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from tankscada.analysis.analyze import model_of
from tankscada.config.loop_references import structured_loops
from tankscada.config.loops import LoopSettings
from tankscada.config.plant import Plant
from tankscada.config.scenario import Scenario, plan
from tankscada.control.linear.transfer import AT_ORIGIN, Transfer
from tankscada.core.errors import InputError
from tankscada.core.recording import Recording
from tankscada.plants.model import LinearModel, ProcessModel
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
        structured = structured_loops(plant)
        for name, loop in plant.loops.items():
            low, high = loop.setpoint_limits or plant.measurements[loop.measurement].range
            start, step = starts.get(loop.measurement, low), USUAL_STEP * (high - low)
            if (
                loop.mode == "auto"
                and not loop.overrides  # its set point is a limit
                and (loop.measurement in starts or name not in structured)
                and abs((start if loop.setpoint is None else loop.setpoint) - start) < step
            ):
                setpoints[name] = start + step if start + step <= high else start - step
    if duration is None and not scenario:
        duration = 60.0 * np.ceil(SETTLES_IN * _time_scale(plant, model, linear) / 60)
    return plan(plant, setpoints, None, scenario, duration)[0]


def _time_scale(plant: Plant, model: ProcessModel, linear: LinearModel) -> float:
    """The slowest time constant; for a loop that integrates, what a controller can make of it."""
    poles = np.linalg.eigvals(linear.a)
    negligible = max(1e-3 * np.abs(poles).max(), AT_ORIGIN * np.abs(linear.a).max())
    poles = poles[np.abs(poles) > negligible]
    rates = np.clip(2 * np.abs(poles.real), np.abs(poles) / 20, np.abs(poles))  # swings take longer
    dead_time = 0.0 if linear.delays is None else linear.delays.max()
    times = [*(1 / rates), 2 * dead_time, 1.0]
    for name, loop in plant.loops.items():
        if loop.measurement not in model.measured or loop.valve not in model.manipulated:
            continue
        place = model.measured.index(loop.measurement), model.manipulated.index(loop.valve)
        element = Transfer.of(linear, *place)
        lags = sorted(1 / abs(pole) for pole in element.poles if abs(pole) > negligible)
        times.append(2 * sum(lags[:-2]))  # many lags in a row act as a dead time
        if element.order < 0 and element.lasting:
            measured, valve = plant.measurements[loop.measurement], plant.outputs[loop.valve]
            ranges = measured.range, valve.drive_range
            pv_span, op_span = np.ptp(ranges, axis=1)
            crossing = abs(pv_span / op_span / element.gain) ** (-1 / element.order)
            times += [2 * crossing, 10 * plant.period_of(name), 4 * sum(lags)]
    return float(max(times))


def runnable(
    plant: Plant, strategies: Sequence[str], cache_dir: Path | None = None
) -> tuple[list[str], dict[str, str]]:
    """Those that the plant can run, and why not the others. That none can is an InputError."""
    refused = {}
    for name in strategies:
        try:
            chosen = plant.changed({"control.strategy": name})
            Simulation(chosen, cache_dir=cache_dir, switchable=False).engine.close()
        except InputError as error:
            refused[name] = str(error)
    if len(refused) == len(strategies):
        raise InputError(refused[strategies[0]])
    return [name for name in strategies if name not in refused], refused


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


def judged(plant: Plant) -> list[tuple[str, LoopSettings]]:
    """The loops that should be at their set points, as one that only keeps a limit need not."""
    return [(name, loop) for name, loop in plant.loops.items() if not loop.overrides]


def iae(recording: Recording, loop: str) -> float:
    """While a measurement is bad, its error counts as the whole span."""
    low, high = recording.tags[f"{loop}.PV"].range or (0, 1)
    error = np.nan_to_num(np.abs(recording[f"{loop}.SP"] - recording[f"{loop}.PV"]), nan=high - low)
    return float(np.trapezoid(error, recording.elapsed))


def ran_away(recording: Recording, plant: Plant) -> bool:
    """Whether a loop shed to Manual, as after a trip, or ended at the end of its range.

    A fault in a sequence counts too: a batch that never heats has a flattering error.
    """
    faults = {f"{name}.Alarm" for name in plant.sequences}
    if any(event.alarm and event.source in faults for event in recording.events):
        return True
    if any(event.alarm and event.source.endswith(".ShedAlarm") for event in recording.events):
        return True
    ranges = {name: plant.measurements[loop.measurement].range for name, loop in judged(plant)}
    return any(not low < recording[f"{name}.PV"][-1] < high for name, (low, high) in ranges.items())
