"""What a plant's linearisation says about controlling it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import orth

from tankscada.analysis import plots
from tankscada.analysis.pairing import best_pairs, relative_gains
from tankscada.analysis.results import Result, Section
from tankscada.config.plant import Plant
from tankscada.control.linear.sampled import MOST_STATES
from tankscada.control.linear.transfer import Roots, invariant_zeros
from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.plants.model import LinearModel, ProcessModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Analysis(Result):
    """Rates are per second. Matrices have a row a measurement and a column a valve."""

    measurements: list[str]
    valves: list[str]
    steady_state: dict[str, float]
    states: Sequence[str]
    linear: LinearModel
    poles: Roots
    zeros: Roots | None  # None with dead time, or unlike numbers of valves and measurements
    controllability_rank: int
    observability_rank: int
    gain: FloatArray | None
    rga: FloatArray | None
    pairing: dict[str, str]
    remarks: list[str]

    @property
    def zero_dynamics_stable(self) -> bool | None:
        return None if self.zeros is None else all(zero.real < -1e-12 for zero in self.zeros)

    def as_json(self) -> dict[str, Any]:
        found = {name: value for name, value in vars(self).items() if name != "linear"}
        for name in ("poles", "zeros"):
            found[name] = found[name] and [{"real": r.real, "imag": r.imag} for r in found[name]]
        matrices = {name: getattr(self.linear, name) for name in "abc"}
        return found | matrices | {"zero_dynamics_stable": self.zero_dynamics_stable}

    def sections(self) -> list[Section]:
        def matrix(
            title: str, values: FloatArray, rows: Sequence[str], columns: Sequence[str]
        ) -> Section:
            return Section(
                title,
                ("", *columns),
                [(n, *row) for n, row in zip(rows, values.tolist(), strict=True)],
            )

        found = [
            Section("Operating point", list(self.steady_state), [list(self.steady_state.values())]),
            matrix(
                "A and B, per minute",
                60 * np.hstack([self.linear.a, self.linear.b]),
                self.states,
                [*self.states, *self.valves],
            ),
            Section(f"Poles, per minute: {_listed(self.poles)}"),
        ]
        if self.zeros is not None:
            found.append(Section(f"Zeros, per minute: {_listed(self.zeros)}"))
        ranks = f"Controllability rank {self.controllability_rank}"
        ranks += f", observability rank {self.observability_rank}"
        found.append(Section(f"{ranks}, of {len(self.states)} states."))
        for title, values in (("Steady-state gain", self.gain), ("Relative gain array", self.rga)):
            if values is not None:
                found.append(matrix(title, values, self.measurements, self.valves))
        return found + [Section(remark) for remark in self.remarks]

    def figure(self) -> Figure:
        figure, ((axes,),) = plots.grid(1, height=3.4)
        for number, (name, roots, mark) in enumerate(
            (("Poles", self.poles, "x"), ("Zeros", self.zeros, "o"))
        ):
            if roots:
                points = 60 * np.array(roots, complex)
                axes.plot(
                    points.real,
                    points.imag,
                    mark,
                    fillstyle="none",
                    markersize=9,
                    label=name,
                    color=plots.COLOURS[number],
                )
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set(xlabel="Real part (1/min)", ylabel="Imaginary part (1/min)")
        return plots.add_legend(figure)


def model_of(plant: Plant) -> ProcessModel:
    if (model := plant.model()) is None:
        raise InputError(f"{plant.name} has no [process] model; `tankscada identify` makes one")
    if len(model.states) > MOST_STATES:
        raise InputError(f"analysis takes a model of at most {MOST_STATES} states")
    return model


def analyze(plant: Plant, measurements: Sequence[str] = ()) -> Analysis:
    """At the model's initial state, for the loops' measurements unless others are given."""
    model = model_of(plant)
    controlled = [
        loop.measurement
        for loop in plant.loops.values()
        if loop.valves and loop.measurement in plant.inputs
    ]
    wanted = {
        spelled_as(name.removesuffix(".PV"), model.measured) for name in measurements or controlled
    }
    for name in wanted - set(model.measured):
        raise InputError(unknown("measurement", name, model.measured))
    names, valves = (
        [n for n in model.measured if n in wanted or not wanted],
        list(model.manipulated),
    )
    x, u = model.initial()
    whole = model.linearise(x, u)
    a, b, c = whole.a, whole.b, whole.c[[model.measured.index(name) for name in names]]
    poles = _sorted(np.linalg.eigvals(a))
    gain = -c @ np.linalg.solve(a, b) if np.linalg.cond(a) < 1e12 else None
    rga, pairing, remarks = None, {}, []
    if any(pole.real > 1e-12 for pole in poles):
        remarks.append("The plant is unstable here: it needs feedback, and IMC does not apply.")
    if gain is None:
        remarks.append(
            "The plant integrates or is not at a steady state, so it has no steady-state gain."
        )
    elif np.linalg.matrix_rank(gain, 1e-7 * np.abs(gain).max()) < len(names):
        remarks.append(
            f"{' and '.join(names)} cannot be held independently: the gain matrix is singular."
        )
    else:
        rga, pairs = relative_gains(gain), best_pairs(gain)
        pairing = {names[i]: valves[j] for i, j in pairs}
        remarks.append(f"Pair {', and '.join(f'{n} with {v}' for n, v in pairing.items())}.")
        if any(abs(np.log(max(rga[pair], 1e-9))) > 0.4 for pair in pairs):
            remarks.append("The loops interact strongly: consider a decoupler, or MPC.")
    square = len(names) == len(valves) and whole.delays is None
    zeros = _sorted(invariant_zeros(a, b, c)) if square else None
    if zeros is not None and rga is not None:
        limiting = [zero for zero in zeros if zero.real > 0]
        remarks.append(
            f"A right-half-plane zero at {_listed(limiting)} per minute limits the speed of any "
            "controller; the zero dynamics are unstable."
            if limiting
            else "The zero dynamics are stable."
        )
    at_rest = dict(zip([*model.measured, *valves], [*whole.y0.tolist(), *u.tolist()], strict=True))
    ranks = _reachable(a, b), _reachable(a.T, c.T)
    linear = LinearModel(a, b, c, x, u, whole.y0, whole.delays)
    return Analysis(
        names,
        valves,
        at_rest,
        model.states,
        linear,
        poles,
        zeros,
        *ranks,
        gain,
        rga,
        pairing,
        remarks,
    )


def _reachable(a: FloatArray, b: FloatArray) -> int:
    """The rank of [B AB A²B …], with each step made orthogonal so that no power swamps the rest."""
    basis, a = orth(b, 1e-7), a / (np.abs(a).max() or 1.0)
    while (wider := orth(np.hstack([basis, a @ basis]), 1e-7)).shape[1] > basis.shape[1]:
        basis = wider
    return int(basis.shape[1])


def _sorted(roots: Any) -> Roots:
    return tuple(np.sort_complex(roots).tolist())


def _listed(roots: Sequence[complex]) -> str:
    minutes = (60 * root for root in roots)
    return (
        ", ".join(f"{r:+.4g}" if abs(r.imag) > 1e-5 * abs(r) else f"{r.real:+.4g}" for r in minutes)
        or "none"
    )
