"""First order plus dead time, from recorded inputs and outputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import solve_banded
from scipy.optimize import least_squares
from scipy.signal import medfilt

from tankscada.analysis import plots
from tankscada.analysis.linear_file import linear_plant
from tankscada.analysis.results import Result, Section
from tankscada.analysis.step_data import held, mean_error_percent, measured, noise_of, value_before
from tankscada.config.plant import Plant
from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError
from tankscada.core.recording import Recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SETTLED_AFTER = 3.0  # time constants
MOST_SAMPLES = 200_000


@dataclass(frozen=True)
class Element:
    input: str
    output: str
    gain: float  # 0 where no response shows
    time_constant: float
    dead_time: float
    mean_error_percent: float  # of the output, from all inputs together


@dataclass(frozen=True)
class Identification(Result):
    elements: list[Element]
    fits: list[tuple[Recording, dict[str, FloatArray]]]
    at_rest: dict[str, float]  # each input and output before the first move

    def plant(self) -> Plant:
        """A linear plant with paired, tuned loops."""
        tags = {name: self.fits[0][0].tag(name) for name in self.at_rest}
        return linear_plant(self.elements, tags, self.at_rest)

    def as_json(self) -> dict[str, Any]:
        elements = [asdict(element) for element in self.elements]
        return (elements[0] if len(elements) == 1 else {}) | {"elements": elements}

    def sections(self) -> list[Section]:
        headers = (
            "Input",
            "Output",
            "Gain",
            "Time constant (s)",
            "Dead time (s)",
            "Mean error (%)",
        )
        rows = [
            (
                e.input,
                e.output,
                e.gain,
                *((e.time_constant, e.dead_time) if e.gain else (None, None)),
                e.mean_error_percent,
            )
            for e in self.elements
        ]
        return [Section("First order plus dead time", headers, rows)]

    def figure(self) -> Figure:
        return plots.fit_figure(self.fits)


class _Test:
    """One recording, which begins at rest."""

    def __init__(
        self, recording: Recording, inputs: Sequence[str], before: Sequence[float] | None
    ) -> None:
        if len(recording) > MOST_SAMPLES:
            raise InputError(f"{recording.name}: a fit takes at most {MOST_SAMPLES:,} samples")
        self.recording, self.time = recording, recording.elapsed
        self.before = np.array(before or [value_before(recording, name) for name in inputs])
        self.moves = np.array([held(recording, name) for name in inputs]) - self.before[:, None]

    def response(self, j: int, lag: float, delay: float) -> FloatArray:
        """To input j with a gain of 1. Exact for uneven times, with the input held between them."""
        u, kept = self.moves[j], np.exp(-np.diff(self.time) / lag)
        bands = np.array([np.ones(len(u)), np.append(-kept, 0.0)])
        state = solve_banded((1, 0), bands, np.append(0.0, (1 - kept) * u[:-1]))
        earlier = np.maximum(self.time - delay, self.time[0])
        k = np.searchsorted(self.time, earlier, "right") - 1
        return np.asarray(u[k] + (state[k] - u[k]) * np.exp((self.time[k] - earlier) / lag))

    def at_rest(self, values: FloatArray) -> float:
        """Measured, not fitted: a free start would trade the gain for a nonlinear plant's shape."""
        good = np.flatnonzero(np.isfinite(values))
        first_move = min(np.flatnonzero(self.moves.any(axis=0)), default=len(values))
        return float(np.median(values[good[good <= max(first_move, good[0])]]))

    def watched(self, j: int) -> float:
        """For how long after input j's first move."""
        moved = np.flatnonzero(self.moves[j])
        return float(self.time[-1] - self.time[moved[0]]) if len(moved) else 0.0


def identify(
    recordings: Recording | Sequence[Recording],
    inputs: str | Sequence[str],
    outputs: str | Sequence[str],
    *,
    method: str = "robust",
    before: Sequence[float] | None = None,
) -> Identification:
    """`before` gives the inputs' values before the first row, for a log that begins at the step."""
    recordings = [recordings] if isinstance(recordings, Recording) else recordings
    inputs, outputs = (
        list(
            dict.fromkeys(
                recordings[0].tag(name).name
                for name in ([names] if isinstance(names, str) else names)
            )
        )
        for names in (inputs, outputs)
    )
    if method not in ("robust", "two-point"):
        raise InputError(f'the method is "robust" or "two-point", not "{method}"')
    if before and len(before) != len(inputs):
        raise InputError("give --before once for each --input")
    tests = [_Test(recording, inputs, before) for recording in recordings]
    moves = np.hstack([test.moves for test in tests])
    for name, row in zip(inputs, moves, strict=True):
        if not row.any():
            raise InputError(f"{name} never moves; if the log begins at the step, give --before")
    if np.linalg.matrix_rank(moves / np.abs(moves).max(axis=1)[:, None], 1e-3) < len(inputs):
        raise InputError("the inputs only move together, so their effects cannot be told apart")

    found = Identification(
        [],
        [(each, {}) for each in recordings],
        dict(zip(inputs, tests[0].before.tolist(), strict=True)),
    )
    for output in outputs:
        values = [measured(recording, output) for recording in recordings]
        rests = np.array([test.at_rest(each) for test, each in zip(tests, values, strict=True)])
        parameters = (_robust if method == "robust" else _two_point)(tests, values, rests)
        _drop_faint_and_check(tests, values, rests, parameters, inputs, output)
        modelled = _modelled(tests, rests, parameters)
        error = mean_error_percent(np.concatenate(values), np.concatenate(modelled))
        for name, (gain, lag, delay) in zip(inputs, parameters.tolist(), strict=True):
            found.elements.append(Element(name, output, gain, lag, round(delay, 6), error))
        for (_, curves), curve in zip(found.fits, modelled, strict=True):
            curves[output] = curve
        found.at_rest[output] = float(rests[0])
    if not any(element.gain for element in found.elements):
        raise InputError(
            f"{', '.join(outputs)} shows no response to {', '.join(inputs)} above its noise"
        )
    return found


def _modelled(tests: list[_Test], rests: FloatArray, parameters: FloatArray) -> list[FloatArray]:
    return [
        rest
        + sum(
            gain * test.response(j, lag, delay) for j, (gain, lag, delay) in enumerate(parameters)
        )
        for test, rest in zip(tests, rests, strict=True)
    ]


def _robust(tests: list[_Test], values: list[FloatArray], rests: FloatArray) -> FloatArray:
    """Each input's gain, time constant and dead time."""
    y = np.concatenate([each - rest for each, rest in zip(values, rests, strict=True)])
    good, noise, inputs = np.isfinite(y), max(map(noise_of, values)), len(tests[0].moves)
    span = max(max(test.watched(j) for test in tests) for j in range(inputs)) or 1.0

    def responses(shapes: Any) -> FloatArray:
        columns = [
            np.concatenate([t.response(j, *shape) for t in tests]) for j, shape in enumerate(shapes)
        ]
        return np.asarray(np.column_stack(columns)[good])

    def linear_fit(shapes: Sequence[tuple[float, float]]) -> tuple[float, Any]:
        gains = np.linalg.lstsq(design := responses(shapes), y[good])[0]
        return float(np.abs(design @ gains - y[good]).sum()), gains

    def misfit(flat: FloatArray) -> FloatArray:
        p = flat.reshape(-1, 3)
        return np.asarray((responses(p[:, 1:]) @ p[:, 0] - y[good]) / noise)

    # Dead time makes false minima, so a coarse search comes first.
    shapes = [(span / 6, 0.0)] * inputs
    trials = list(
        product(span * np.geomspace(0.003, 1, 9), span * np.array([0, 0.02, 0.05, 0.1, 0.2, 0.4]))
    )
    for j in [*range(inputs)] * min(inputs, 2):
        shapes[j] = min(
            trials, key=lambda shape: linear_fit([*shapes[:j], shape, *shapes[j + 1 :]])[0]
        )
    start = np.column_stack([linear_fit(shapes)[1], shapes]).ravel()
    bounds = np.tile([[-np.inf, span * 1e-5, 0], [np.inf, span * 100, span]], inputs)
    best = least_squares(misfit, start, bounds=tuple(bounds), loss="soft_l1", x_scale="jac").x
    return np.asarray(best.reshape(-1, 3))


def _two_point(tests: list[_Test], values: list[FloatArray], rests: FloatArray) -> FloatArray:
    test, moves = tests[0], tests[0].moves[0]
    if len(tests) > 1 or len(test.moves) > 1 or np.count_nonzero(np.diff(moves, prepend=0)) != 1:
        raise InputError("the two-point method needs one recording with one step of one input")
    good = np.isfinite(values[0])
    time, y = test.time[good] - test.time[np.flatnonzero(moves)[0]], values[0][good]
    rest = rests[0]
    change = np.median(y[-max(len(y) // 10, 3) :]) - rest
    share = np.maximum.accumulate(
        (medfilt(np.pad(y, 1, "edge"))[1:-1] - rest) / (change or 1) * (time > 0)
    )
    early, late = np.interp([0.283, 0.632], share, time)
    lag = max(1.5 * (late - early), 1e-6)
    # A response that is cut short looks quick by these two points, so its tail is checked too.
    before_last = np.median(y[-2 * (tail := max(len(y) // 10, 3)) : -tail]) - rest
    lag = np.inf if abs(change - before_last) > max(0.03 * abs(change), 3 * noise_of(y)) else lag
    return np.array([[change / moves[-1], lag, max(late - lag, 0.0)]])


def _drop_faint_and_check(
    tests: list[_Test],
    values: list[FloatArray],
    rests: FloatArray,
    parameters: FloatArray,
    inputs: list[str],
    output: str,
) -> None:
    left = np.concatenate(values) - np.concatenate(_modelled(tests, rests, parameters))
    scatter = max(float(np.nanmedian(np.abs(left))), min(map(noise_of, values)))
    for j, (gain, lag, delay) in enumerate(parameters):
        effect = max(np.abs(gain * test.response(j, lag, delay)).max() for test in tests)
        watched = max(test.watched(j) for test in tests)
        if effect < 8 * scatter and np.isfinite(lag):
            parameters[j] = 0.0, watched or 1.0, 0.0
        elif watched < delay + SETTLED_AFTER * lag:
            raise InputError(
                f"{output} has not settled {watched:g} s after {inputs[j]} moved; record for longer"
            )
