"""The stable settings with the least IAE in a trial: Nelder–Mead on their logarithms."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import minimize

from tankscada.analysis.trials import iae, judged, play, ran_away
from tankscada.analysis.tuning.imc_rules import by_imc
from tankscada.analysis.tuning.margins import ROBUST_TOGETHER, ModelledLoops, as_settings, rounded
from tankscada.config.loop_references import standalone_loops
from tankscada.config.plant import Plant
from tankscada.config.scenario import Scenario
from tankscada.control.imc.law import ImcOptions
from tankscada.control.linear.stability import MOST_SENSITIVE
from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError
from tankscada.core.settings import under, validate

WIDEST_SEARCH = math.log(8)  # either way
TRIALS_A_PARAMETER = 40
_UNUSABLE = 1e100


@dataclass
class _Space:
    """Settings by dotted key."""

    varied: dict[str, float] = field(default_factory=dict)  # where the search begins
    fixed: dict[str, Any] = field(default_factory=dict)
    share: str | None = None  # the key of a weight from 0 to 1

    def settings(self, logs: FloatArray) -> dict[str, Any]:
        pairs = zip(self.varied.items(), logs, strict=False)
        found = {key: rounded(value * np.exp(log)) for (key, value), log in pairs}
        if self.share:
            found[self.share] = rounded(0.5 + 0.5 * logs[-1] / WIDEST_SEARCH)
        return self.fixed | found


def search(loops: ModelledLoops, names: Sequence[str], steps: Scenario) -> dict[str, Any]:
    """For the starting strategy. PID's begins again from the IMC rule, if that is better."""
    plant, strategy = loops.plant, loops.plant.control.strategy.lower()
    if strategy not in ("pid", "imc", "imc-pid"):
        raise InputError(f"the search tunes pid, imc and imc-pid, not {strategy}; see --strategy")
    for name in names:
        if strategy == "pid" and not plant.loops[name].valve:
            raise InputError(f"the search takes loops that have a valve, and {name} has none")
    problems: list[str] = []
    # In shares of their spans, so that no loop is given up for one with larger numbers.
    spans = {
        n: float(np.ptp(plant.measurements[each.measurement].range)) for n, each in judged(plant)
    }

    def sensitivity(tried: Plant) -> float:
        proposals = loops.proposals_in(tried) if strategy == "pid" else {}
        return loops.sensitivity(proposals) if proposals else 0.0

    starts = [{}, *_by_rule(loops, names)] if strategy == "pid" else [{}]
    # Least IAE lies near the edge, so keep to a margin: the usual one, if the plant allows it.
    possible = min(sensitivity(plant.changed(start)) for start in starts)
    most_sensitive = min(max(ROBUST_TOGETHER, 1.1 * possible), MOST_SENSITIVE)

    def cost(settings: dict[str, Any]) -> float:
        tried = plant.changed(settings)
        if sensitivity(tried) > most_sensitive:
            return _UNUSABLE
        try:
            run = play(tried, steps)
        except InputError as error:
            problems.append(str(error))
            return _UNUSABLE
        total = sum(iae(run, name) / span for name, span in spans.items())
        return total * (10 if ran_away(run, plant) else 1)

    best, least = {}, _UNUSABLE
    for start in starts:
        if start and cost(start) >= least:
            continue
        space = _pid_space(loops, names, start) if strategy == "pid" else _imc_space(plant, names)
        options = plant.control.options.get(strategy, {})
        if str(options.get("decoupler", "")).lower() == "weighted":
            space.share = f"control.{strategy}.weight"
        count = len(space.varied) + bool(space.share)
        found = minimize(
            lambda logs, space=space: cost(space.settings(logs)),
            np.zeros(count),
            method="Nelder-Mead",
            bounds=[(-WIDEST_SEARCH, WIDEST_SEARCH)] * count,
            options={
                "maxfev": TRIALS_A_PARAMETER * count,
                "initial_simplex": 0.5 * np.eye(count + 1, count, -1),
                "xatol": 0.02,
            },
        )
        if found.fun < least:
            best, least = space.settings(found.x), found.fun
    if not best:
        hopeless = "the search finds no settings that are stable with a margin; use mpc"
        raise InputError(problems[0] if problems else hopeless)
    return best


def _by_rule(loops: ModelledLoops, names: Sequence[str]) -> list[dict[str, Any]]:
    """The IMC rule's settings, if it has any."""
    with suppress(InputError):
        return [as_settings(by_imc(loops, names, None))]
    return []


def _pid_space(loops: ModelledLoops, names: Sequence[str], start: dict[str, Any]) -> _Space:
    space, plant = _Space(fixed=dict(start)), loops.plant.changed(start)
    for name in names:
        loop = plant.loops[name]
        space.varied[f"loops.{name}.kc"] = loop.gain(loops.span_ratio(name))
        space.fixed[f"loops.{name}.proportional_band"] = None
        if loop.integral_time:
            space.varied[f"loops.{name}.ti"] = loop.integral_time
            space.fixed[f"loops.{name}.reset_rate"] = None
    return space


def _imc_space(plant: Plant, names: Sequence[str]) -> _Space:
    space, strategy = _Space(), plant.control.strategy.lower()
    with plant.naming_the_file(), under(f"control.{strategy}"):
        given = validate(ImcOptions, plant.control.options.get(strategy, {})).filter_time
    alone = standalone_loops(plant)
    for name in (name for name in plant.loops if name not in alone):
        table = space.varied if name in names else space.fixed
        if time := given.get(name) if isinstance(given, dict) else given:
            table[f"control.{strategy}.filter_time.{name}"] = time
    return space
