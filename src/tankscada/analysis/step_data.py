"""What fitting a model needs from a recording."""

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError
from tankscada.core.recording import Recording

FEWEST_SAMPLES = 10


def held(recording: Recording, column: str) -> FloatArray:
    """An input, with its last known value in each gap."""
    values = recording[column]
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        raise InputError(f"{recording.name}: {column} has no good samples")
    return values[known[np.maximum(np.searchsorted(known, np.arange(len(values)), "right") - 1, 0)]]


def value_before(recording: Recording, column: str) -> float:
    """An input before the first sample. A command at time 0 shows only in the audit trail."""
    values = held(recording, column)
    for event in recording.events:
        at_start = recording.started is not None and event.time <= recording.started
        moved = event.status == "Good" and event.source in recording.tags
        if at_start and moved and np.array_equal(recording[event.source], recording[column]):
            return float(event.old)
    return float(values[0])


def measured(recording: Recording, column: str) -> FloatArray:
    values = recording[column]
    if (count := np.isfinite(values).sum()) < FEWEST_SAMPLES:
        raise InputError(
            f"{recording.name}: {column} has {count} good samples; a fit needs {FEWEST_SAMPLES}"
        )
    return values


def noise_of(values: FloatArray) -> float:
    """A standard deviation that neither spikes nor trends inflate, and that is never 0."""
    good = values[np.isfinite(values)]
    return float(max(np.median(np.abs(np.diff(good, 2))) / 1.65, 1e-3 * np.ptp(good), 1e-12))


def mean_error_percent(values: FloatArray, modelled: FloatArray) -> float:
    usable = np.isfinite(values) & (values != 0)
    return (
        float(100 * np.abs(1 - modelled[usable] / values[usable]).mean())
        if usable.any()
        else np.nan
    )
