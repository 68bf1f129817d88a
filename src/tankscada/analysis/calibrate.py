"""A physical model's parameters from recorded runs, and outlet coefficients from drain tests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import least_squares

from tankscada.analysis import plots
from tankscada.analysis.analyze import model_of
from tankscada.analysis.results import Result, Section
from tankscada.analysis.step_data import held, mean_error_percent, measured, noise_of, value_before
from tankscada.config.plant import Plant
from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError, unknown
from tankscada.core.recording import Recording
from tankscada.core.units import SECONDS_PER
from tankscada.historian.tables.options import TableOptions
from tankscada.historian.tables.table import Table, naming, read_table
from tankscada.plants.model import ProcessModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SAMPLES = 20_000
WIDEST_CHANGE = 20.0  # as a factor
_UNITS = {
    "level": {"m": 1.0, "cm": 0.01, "mm": 0.001},
    "volume": {"l": 1.0, "ml": 0.001, "m3": 1000.0, "m³": 1000.0},
    "time": SECONDS_PER,
}


class Estimate(NamedTuple):
    """With its 95 % confidence interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Calibration(Result):
    plant: Plant
    parameters: dict[str, Estimate]
    unseen: list[str]  # left as they were, since the data does not show them
    fits: list[tuple[Recording, dict[str, FloatArray]]]

    @property
    def mean_error_percent(self) -> dict[str, dict[str, float]]:
        return {
            recording.name: {
                name: mean_error_percent(recording[name], curve) for name, curve in curves.items()
            }
            for recording, curves in self.fits
        }

    def as_json(self) -> dict[str, Any]:
        parameters = {name: each._asdict() for name, each in self.parameters.items()}
        return {
            "parameters": parameters,
            "unseen": self.unseen,
            "mean_error_percent": self.mean_error_percent,
        }

    def sections(self) -> list[Section]:
        errors = [
            (source, *each)
            for source, traces in self.mean_error_percent.items()
            for each in traces.items()
        ]
        found = [
            Section(
                "Parameters",
                ("Name", "Value", "95 % from", "to"),
                [(n, *e) for n, e in self.parameters.items()],
            ),
            Section("Fit", ("Source", "Measurement", "Mean error (%)"), errors),
        ]
        return found + [
            Section(f"Not shown by this data, and left as they were: {', '.join(self.unseen)}")
        ] * bool(self.unseen)

    def figure(self) -> Figure:
        return plots.fit_figure(self.fits)


class _Replay:
    """A recording's outputs, played to a model that starts at the first readings."""

    def __init__(self, recording: Recording, model: ProcessModel) -> None:
        if len(recording) > MOST_SAMPLES:
            raise InputError(f"{recording.name}: calibrate takes at most {MOST_SAMPLES:,} samples")
        self.recording = recording
        self.names = [name for name in model.measured if recording.has(name)]
        if not self.names:
            raise InputError(f"{recording.name}: has none of {', '.join(model.measured)}")
        self._rows = [model.measured.index(name) for name in self.names]
        self.values = np.column_stack([measured(recording, name) for name in self.names])
        self._u = np.column_stack([held(recording, name) for name in model.manipulated])
        self.moves = bool(
            (self._u != [value_before(recording, name) for name in model.manipulated]).any()
        )
        self._first = np.array([held(recording, name)[0] for name in self.names])
        self.noise = np.array([noise_of(column) for column in self.values.T])

    def through(self, model: ProcessModel) -> FloatArray:
        x, u = model.initial()
        x = x + np.linalg.pinv(model.linearise(x, u).c[self._rows]) @ (
            self._first - model.measure(x)[self._rows]
        )
        advance, calm, outputs = (
            model.integrator(),
            np.zeros(len(model.disturbances)),
            [model.measure(x)],
        )
        for u, dt in zip(self._u, np.diff(self.recording.elapsed).tolist(), strict=False):
            x = advance(x, u, calm, dt)
            outputs.append(model.measure(x))
        return np.array(outputs)[:, self._rows]


def calibrate(
    plant: Plant, recordings: Sequence[Recording], parameters: Sequence[str] = ()
) -> Calibration:
    """`parameters` are keys of [process], or single entries such as "outlets_1"."""
    model = model_of(plant)
    start, replays = model.adjustable(), [_Replay(each, model) for each in recordings]
    for wanted in parameters:
        if wanted not in (*start, *model.uncertain):
            raise InputError(unknown("parameter", wanted, (*model.uncertain, *start)))
    if not any(replay.moves for replay in replays):
        raise InputError(f"{' and '.join(model.manipulated)} never move in this data")
    chosen = [
        n for n in start if any(f"{n}_".startswith(f"{p}_") for p in parameters or model.uncertain)
    ]

    def varied(names: Sequence[str], logs: FloatArray) -> ProcessModel:
        return model.adjusted({n: start[n] * np.exp(p) for n, p in zip(names, logs, strict=True)})

    def misfit(logs: FloatArray, names: Sequence[str]) -> FloatArray:
        trial = varied(names, logs)
        errors = [((each.through(trial) - each.values) / each.noise).T for each in replays]
        return np.asarray(np.nan_to_num(np.concatenate([error.ravel() for error in errors])))

    at_start = misfit(np.zeros(0), [])
    seen = [n for n in chosen if np.abs(misfit(np.array([0.1]), [n]) - at_start).max() > 0.3]
    if not seen:
        raise InputError("this data shows none of the parameters")
    widest = np.log(WIDEST_CHANGE)
    fit = least_squares(
        misfit,
        np.zeros(len(seen)),
        bounds=(-widest, widest),
        loss="soft_l1",
        args=[seen],
        ftol=1e-5,
    )
    best, margins = varied(seen, fit.x), _margins(fit.jac, fit.fun)
    estimates = {}
    for name, margin in zip(seen, margins, strict=True):
        value = best.adjustable()[name]
        estimates[name] = Estimate(value, *sorted((value * np.exp([-margin, margin])).tolist()))
    table = best.parameters.model_dump(mode="json")
    return Calibration(
        plant.changed({f"process.{key}": table[key] for key in model.uncertain}),
        estimates,
        [name for name in chosen if name not in seen],
        [
            (each.recording, dict(zip(each.names, each.through(best).T, strict=True)))
            for each in replays
        ],
    )


def _margins(slope: FloatArray, residuals: FloatArray) -> FloatArray:
    """Residuals of a dynamic fit resemble their neighbours, so each counts as less than one."""
    robust = residuals / np.sqrt(1 + residuals**2)
    likeness = np.clip(robust[1:] @ robust[:-1] / (robust @ robust + 1e-300), 0.0, 0.999)
    variance = (
        np.mean(robust**2) / np.mean((1 + residuals**2) ** -1.5) * (1 + likeness) / (1 - likeness)
    )
    information = slope.T @ slope
    covariance = np.linalg.inv(
        information + 1e-12 * np.trace(information) * np.eye(len(information))
    )
    return np.asarray(np.minimum(1.96 * np.sqrt(variance * np.diag(covariance)), 20.0))


@dataclass(frozen=True)
class DrainFit(Result):
    outlets: dict[str, Estimate]  # L/min/√m, by tank
    points: dict[str, tuple[FloatArray, FloatArray]]  # m and L/min

    def as_json(self) -> dict[str, Any]:
        return {"outlets": {tank: each._asdict() for tank, each in self.outlets.items()}}

    def sections(self) -> list[Section]:
        rows = [(tank, *each) for tank, each in self.outlets.items()]
        return [Section("Flow = m·√level", ("Tank", "m (L/min/√m)", "95 % from", "to"), rows)]

    def figure(self) -> Figure:
        figure, ((axes,),) = plots.grid(1, height=3.6)
        for number, (tank, (levels, flows)) in enumerate(self.points.items()):
            line, span = plots.style(number), np.linspace(0, levels.max(), 200)
            axes.plot(
                levels,
                flows,
                "osD^"[number % 4],
                color=line["color"],
                fillstyle="none",
                markersize=4,
            )
            axes.plot(
                span,
                self.outlets[tank].value * np.sqrt(span),
                label=plots.plain(f"Tank {tank}"),
                **line,
            )
        axes.set(xlabel="Level (m)", ylabel="Flow (L/min)")
        return plots.add_legend(figure)


def fit_drains(path: str | Path, options: TableOptions | None = None) -> DrainFit:
    """From the columns tank, level, volume and time: how long a volume took at a held level."""
    table, found = read_table(path, options), DrainFit({}, {})
    with naming(table.path):
        level, volume, time = (_in_base_units(table, name) for name in _UNITS)
        tanks, usable = (
            np.array(table.labels(table.column("tank"))),
            (level > 0) & (volume > 0) & (time > 0),
        )
        for tank in sorted(set(tanks[tanks != ""].tolist())):
            rows = usable & (tanks == tank)
            if rows.sum() < 2:
                raise InputError(f"tank {tank} needs at least two tests")
            root, flow = np.sqrt(level[rows]), 60 * volume[rows] / time[rows]
            m, spare = float(root @ flow / (root @ root)), len(root) - 1
            margin = float(
                stats.t.ppf(0.975, spare)
                * np.sqrt(((flow - m * root) ** 2).sum() / spare / (root @ root))
            )
            found.outlets[tank], found.points[tank] = (
                Estimate(m, m - margin, m + margin),
                (level[rows], flow),
            )
    return found


def _in_base_units(table: Table, name: str) -> FloatArray:
    column, units = table.column(name), _UNITS[name]
    if column.unit.casefold() not in units:
        raise InputError(
            f'give the unit of {name} in its header, as in "{name} ({next(iter(units))})"'
        )
    return table.numbers(column) * units[column.unit.casefold()]
