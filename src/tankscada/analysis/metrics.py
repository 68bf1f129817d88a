"""How well a loop followed its set point."""

from dataclasses import dataclass

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError
from tankscada.core.recording import Recording

SETTLING_BAND = 0.02  # of the step
HEADERS = ("IAE", "ISE", "ITAE", "ITSE", "Overshoot", "Settling", "Final error", "Travel")


@dataclass(frozen=True)
class Metrics:
    """Time is in seconds. What the data cannot tell is None."""

    iae: float
    ise: float
    itae: float
    itse: float
    overshoot: float | None  # past the last set point, in the PV's unit
    settling_time: float | None  # from the last change of set point, to within 2 % of the step
    final_error: float
    travel: float | None  # of the valve, in its unit


def loop_metrics(recording: Recording, loop: str) -> Metrics:
    return metrics(recording, f"{loop}.PV", f"{loop}.SP", f"{loop}.OP")


def metrics(
    recording: Recording, column: str, setpoint: float | str, valve: str | None = None
) -> Metrics:
    """`setpoint` is a number or a column. Bad samples are left out."""
    pv = recording[column]
    target = recording[setpoint] if isinstance(setpoint, str) else np.full(len(pv), setpoint)
    known = np.isfinite(pv) & np.isfinite(target)
    if known.sum() < 2:
        raise InputError(f"{recording.name}: {column} has fewer than two good samples")
    time, pv, target = recording.elapsed[known], pv[known], target[known]
    time, error = time - time[0], target - pv
    integrands = (np.abs(error), error**2, time * np.abs(error), time * error**2)
    iae, ise, itae, itse = (float(np.trapezoid(each, time)) for each in integrands)
    changes = np.flatnonzero(np.diff(target))
    since = changes[-1] + 1 if len(changes) else 0
    overshoot, settling_time = _step_response(time[since:], error[since:])
    travel = None
    if valve:
        opening = recording[valve]
        travel = float(np.abs(np.diff(opening[np.isfinite(opening)])).sum())
    return Metrics(iae, ise, itae, itse, overshoot, settling_time, float(error[-1]), travel)


def _step_response(time: FloatArray, error: FloatArray) -> tuple[float | None, float | None]:
    step = error[0]
    if step == 0:
        return (None, None) if error.any() else (0.0, 0.0)
    overshoot = max(0.0, float((-np.sign(step) * error).max()))
    outside = np.flatnonzero(np.abs(error) > SETTLING_BAND * abs(step))[-1]
    return overshoot, float(time[outside + 1] - time[0]) if outside + 1 < len(time) else None
