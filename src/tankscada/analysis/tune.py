"""PID settings by rule or by search, each tried in simulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import minimize

from tankscada.analysis.analyze import model_of
from tankscada.analysis.compare import Comparison
from tankscada.analysis.results import Result, Section
from tankscada.analysis.trials import iae, planned, play, ran_away
from tankscada.config.plant import Plant
from tankscada.config.references import require
from tankscada.config.scenario import Scenario
from tankscada.config.simulator import ValveSettings
from tankscada.control.imc.as_pid import imc_pid
from tankscada.control.imc.law import ImcOptions
from tankscada.control.linear.transfer import Transfer
from tankscada.control.pid.block import Tuning
from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("imc", "ziegler-nichols", "search")
# Kc over Ku, and Ti and Td over Pu.
ZIEGLER_NICHOLS = {"p": (0.5, 0.0, 0.0), "pi": (0.45, 1 / 1.2, 0.0), "pid": (0.6, 0.5, 0.125)}
WIDEST_SEARCH = 8.0  # as a factor, either way
TRIALS_A_PARAMETER = 40


@dataclass(frozen=True)
class Tuned(Result):
    plant: Plant  # with the new settings
    settings: dict[str, Any]  # by dotted key
    ultimate: dict[str, tuple[float, float]]  # each loop's Ku and Pu, where they were used
    trial: Comparison | None  # before and after; None without a model

    def as_json(self) -> dict[str, Any]:
        ultimate = {loop: {"ku": ku, "pu": pu} for loop, (ku, pu) in self.ultimate.items()}
        return {"settings": self.settings, "ultimate": ultimate} | (
            self.trial.as_json() if self.trial else {}
        )

    def sections(self) -> list[Section]:
        found = [Section("Settings", ("Key", "Value"), list(self.settings.items()))]
        if self.ultimate:
            rows = [(loop, *pair) for loop, pair in self.ultimate.items()]
            found.insert(0, Section("At the edge of stability", ("Loop", "Ku", "Pu (s)"), rows))
        return found + (self.trial.sections() if self.trial else [])

    def figure(self) -> Figure:
        if not self.trial:
            raise InputError("there is nothing to plot without a [process] model")
        return self.trial.figure()


def tune(
    plant: Plant,
    method: str = "imc",
    *,
    loop: str | None = None,
    terms: str = "pi",
    filter_time: float | None = None,
    ultimate: tuple[float, float] | None = None,
    setpoints: Mapping[str, float] | None = None,
    scenario: Scenario | str | Path | None = None,
    duration: float | str | None = None,
) -> Tuned:
    """`ultimate` is a measured Ku and Pu for `loop`, in place of the model's."""
    for kind, given, known in (("method", method, METHODS), ("terms", terms, ZIEGLER_NICHOLS)):
        if given not in known:
            raise InputError(unknown(kind, given, known))
    if loop:
        require("--loop", "loop", loop, plant.loops)
    loops = [loop] if loop else [name for name, each in plant.loops.items() if each.valve]
    steps = (
        None if ultimate and not plant.process else planned(plant, setpoints, scenario, duration)
    )
    edges: dict[str, tuple[float, float]] = {}
    if method == "search" and steps:
        settings = _search(plant, loops, steps)
    else:
        settings = {"control.strategy": "pid"}
        for name in loops:
            if method == "imc":
                tuning = _by_imc(plant, name, filter_time)
            else:
                ku, pu = edges[name] = ultimate or ultimate_cycle(
                    _element(plant, name, sampled=True)
                )
                kc, ti, td = ZIEGLER_NICHOLS[terms]
                tuning = Tuning(kc * ku, ti * pu, td * pu)
            settings |= _pid_keys(name, tuning)
    tuned = plant.changed(settings)
    trial = (
        Comparison({"before": play(plant, steps), "after": play(tuned, steps)}) if steps else None
    )
    return Tuned(
        tuned, {key: value for key, value in settings.items() if value is not None}, edges, trial
    )


def _pid_keys(loop: str, tuning: Tuning) -> dict[str, Any]:
    keys = {
        "action": "direct" if tuning.kc < 0 else "reverse",
        "kc": _rounded(abs(tuning.kc)),
        "ti": _rounded(tuning.ti),
        "td": _rounded(tuning.td),
        "proportional_band": None,
        "reset_rate": None,
    }
    return {f"loops.{loop}.{key}": value for key, value in keys.items()}


def _rounded(number: float) -> float:
    return float(f"{number:.4g}")


def _element(plant: Plant, name: str, *, sampled: bool = False) -> Transfer:
    """`sampled` adds the valve's and the filter's lags, and one period of dead time."""
    model, loop = model_of(plant), plant.loops[name]
    if loop.measurement not in model.measured or loop.valve not in model.manipulated:
        raise InputError(f"{name} is not in the process model; use a relay test or the search")
    row, column = model.measured.index(loop.measurement), model.manipulated.index(loop.valve)
    element = Transfer.of(model.linearise(*model.initial()), row, column)
    if not element.stable or not element.gain:
        raise InputError(
            f"{name}: this rule needs a stable plant that its valve moves; use the search"
        )
    if not sampled:
        return element
    lags = (
        plant.simulator.valves.get(loop.valve, ValveSettings()).lag,
        plant.inputs[loop.measurement].filter,
    )
    poles = (*element.poles, *(-1 / lag for lag in lags if lag))
    return Transfer(element.gain, element.zeros, poles, element.delay + plant.period_of(name))


def ultimate_cycle(element: Transfer) -> tuple[float, float]:
    """Ku, with the sign of the gain, and Pu. The element has dead time."""
    frequencies = np.geomspace(1e-4, 10, 20_000) / element.delay
    response = element.response(frequencies) / element.gain
    lag = np.maximum.accumulate(-np.unwrap(np.angle(response)))
    crossing = np.array([np.interp(np.pi, lag, frequencies)])
    return float(np.sign(element.gain) / abs(element.response(crossing)[0])), float(
        2 * np.pi / crossing[0]
    )


def _by_imc(plant: Plant, loop: str, filter_time: float | None) -> Tuning:
    gain, lag, delay = _element(plant, loop).first_order()
    return imc_pid(gain, lag, delay, filter_time or max(lag / 8, delay, 2 * plant.period_of(loop)))[
        0
    ]


def _search(plant: Plant, loops: list[str], steps: Scenario) -> dict[str, Any]:
    """Nelder–Mead on the logarithms of the starting strategy's settings."""
    strategy = plant.control.strategy.lower()
    options, start = plant.control.options.get(strategy, {}), {}
    fixed: dict[str, float | None] = {}
    if strategy == "pid":
        for name in loops:
            loop = plant.loops[name]
            if not loop.valve:
                raise InputError(f"the search takes loops that have a valve, and {name} has none")
            ranges = plant.outputs[loop.valve].range, plant.inputs[loop.measurement].range
            start[f"loops.{name}.kc"] = loop.gain(float(np.divide(*np.ptp(ranges, axis=1))))
            if loop.integral_time:
                start[f"loops.{name}.ti"] = loop.integral_time
                fixed[f"loops.{name}.reset_rate"] = None
            fixed[f"loops.{name}.proportional_band"] = None
    elif strategy in ("imc", "imc-pid"):
        given = ImcOptions.model_validate(options).filter_time
        for name in (name for name, loop in plant.loops.items() if not loop.standalone):
            time = given[name] if isinstance(given, dict) else given
            (start if name in loops else fixed)[f"control.{strategy}.filter_time.{name}"] = time
    else:
        raise InputError(f"the search tunes pid, imc and imc-pid, not {strategy}; see --strategy")
    weighted = str(options.get("decoupler", "")).lower() == "weighted"

    def settings(logs: FloatArray) -> dict[str, Any]:
        found = {
            key: _rounded(value * np.exp(log))
            for (key, value), log in zip(start.items(), logs, strict=False)
        }
        if weighted:
            found[f"control.{strategy}.weight"] = _rounded(0.5 + 0.5 * logs[-1] / widest)
        return fixed | found

    def cost(logs: FloatArray) -> float:
        run = play(plant.changed(settings(logs)), steps)
        return sum(iae(run, name) for name in plant.loops) * (10 if ran_away(run, plant) else 1)

    count, widest = len(start) + weighted, float(np.log(WIDEST_SEARCH))
    limits = {
        "maxfev": TRIALS_A_PARAMETER * count,
        "initial_simplex": 0.5 * np.eye(count + 1, count, -1),
        "xatol": 0.02,
    }
    return settings(
        minimize(
            cost,
            np.zeros(count),
            method="Nelder-Mead",
            bounds=[(-widest, widest)] * count,
            options=limits,
        ).x
    )
