"""PID settings by rule or by search, each tried in simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tankscada.analysis.compare import Comparison
from tankscada.analysis.results import Result, Section
from tankscada.analysis.trials import planned, play
from tankscada.analysis.tuning.imc_rules import by_imc
from tankscada.analysis.tuning.margins import ModelledLoops, as_settings
from tankscada.analysis.tuning.relay import takes_relay_test
from tankscada.analysis.tuning.search import search
from tankscada.analysis.tuning.ziegler_nichols import (
    ZIEGLER_NICHOLS,
    by_ziegler_nichols,
    modelled_cycle,
    needed_detuning,
)
from tankscada.config.loop_references import structured_loops
from tankscada.config.plant import Plant
from tankscada.config.scenario import Scenario
from tankscada.core.errors import InputError, unknown
from tankscada.core.recording import Recording
from tankscada.core.settings import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("imc", "ziegler-nichols", "search")
_PID: dict[str, Any] = {"control.strategy": "pid"}


@dataclass(frozen=True)
class Tuned(Result):
    plant: Plant  # with the new settings
    settings: dict[str, Any]  # by dotted key
    ultimate: dict[str, tuple[float, float]]  # each loop's Ku and Pu, where they were used
    trial: Comparison | None  # before and after; None without a model
    peak_sensitivity: float | None = None  # Ms of PID settings on the model; infinite if unstable
    detuning: float = 1.0  # what Ziegler–Nichols's Kc is divided by, and its Ti multiplied by

    def as_json(self) -> dict[str, Any]:
        ultimate = {loop: {"ku": ku, "pu": pu} for loop, (ku, pu) in self.ultimate.items()}
        peak = self.peak_sensitivity if self.peak_sensitivity != math.inf else None
        found = {"settings": self.settings, "ultimate": ultimate, "peak_sensitivity": peak}
        return found | (self.trial.as_json() if self.trial else {})

    def sections(self) -> list[Section]:
        found = [Section("Settings", ("Key", "Value"), list(self.settings.items()))]
        if self.ultimate:
            rows = [(loop, *pair) for loop, pair in self.ultimate.items()]
            found.insert(0, Section("At the edge of stability", ("Loop", "Ku", "Pu (s)"), rows))
        if self.detuning != 1:
            found.append(Section(f"The loops interact, so they are detuned by {self.detuning:g}."))
        if self.peak_sensitivity == math.inf:
            found.append(Section("On the model these settings are unstable: check the model."))
        elif self.peak_sensitivity:
            peak = f"{self.peak_sensitivity:.2f}"
            found.append(Section(f"Peak sensitivity on the model: {peak}. Up to 2 is robust."))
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
    is_measured = bool(ultimate and loop and method == "ziegler-nichols")
    names = [loop] if loop and is_measured else _tunable(plant, loop)
    edges = dict.fromkeys(names, ultimate) if ultimate and method == "ziegler-nichols" else {}
    if edges and not plant.process:
        return _tuned(plant, _PID | as_settings(by_ziegler_nichols(edges, terms)), edges)

    steps, loops = planned(plant, setpoints, scenario, duration), ModelledLoops(plant)
    detuning = 1.0
    if method == "search":
        settings = search(loops, names, steps)
    elif method == "imc":
        settings = _PID | as_settings(by_imc(loops, names, filter_time))
    else:
        if not edges:  # a relay test has seen the rig itself, and the model may be what is wrong
            edges = {name: modelled_cycle(loops, name) for name in names}
            detuning = needed_detuning(loops, edges, terms)
        settings = _PID | as_settings(by_ziegler_nichols(edges, terms, detuning))
    found = _tuned(plant, settings, edges)
    peak = _peak_sensitivity(loops, names, found.plant)
    runs = {}
    with suppress(InputError):  # the plant may have no settings yet, or unstable ones
        runs["before"] = play(plant, steps)
    runs["after"] = play(found.plant, steps)
    if not ultimate:
        _refuse_a_lasting_swing(runs["after"], names)
    return replace(found, trial=Comparison(runs), peak_sensitivity=peak, detuning=detuning)


def _tunable(plant: Plant, chosen: str | None) -> list[str]:
    """The chosen loop, or each with a valve. The model knows nothing of a loop's structure."""
    structured = structured_loops(plant)
    wanted = [chosen] if chosen else [name for name, each in plant.loops.items() if each.valves]
    names = [name for name in wanted if name not in structured]
    if wanted and not names:
        name = wanted[0]
        relay = "with --method relay or " if takes_relay_test(plant.loops[name]) else ""
        raise InputError(
            f"{name} has {structured[name]}, which tuning on the model does not cover; "
            f"tune it {relay}by hand, and try it with `tankscada simulate`"
        )
    return names


def _refuse_a_lasting_swing(trial: Recording, names: list[str]) -> None:
    """Settings that are stable near the set point may still never recover from a valve's limits."""
    for name in names:
        outputs = trial[f"{name}.OP"][len(trial.elapsed) // 2 :]
        low, high = trial.tag(f"{name}.OP").range or (0, 100)
        at_limits = outputs[(outputs <= low) | (outputs >= high)]
        if (
            np.count_nonzero(np.diff(at_limits)) > 3
            and np.ptp(trial[f"{name}.SP"][-len(outputs) :]) == 0
        ):
            raise InputError(
                f"{name}: in the trial, these settings keep the valve swinging between its limits; "
                "use --method imc, with a longer --filter-time if need be"
            )


def _tuned(plant: Plant, settings: dict[str, Any], edges: dict[str, tuple[float, float]]) -> Tuned:
    shown = {key: value for key, value in settings.items() if value is not None}
    return Tuned(plant.changed(settings), shown, edges, None)


def _peak_sensitivity(loops: ModelledLoops, names: list[str], tuned: Plant) -> float | None:
    proposals = {name: each for name, each in loops.proposals_in(tuned).items() if name in names}
    if not proposals or tuned.control.strategy.lower() != "pid":
        return None
    return loops.sensitivity(loops.neighbours(names) | proposals)
