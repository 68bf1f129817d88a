"""Monte Carlo: how strategies fare when the plant is not the model that they believe in."""

from __future__ import annotations

import csv
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import cached_property
from multiprocessing import get_context
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from tankscada.analysis.analyze import model_of
from tankscada.analysis.anova import Anova, box_figure, two_way
from tankscada.analysis.results import Result, Section, refusals
from tankscada.analysis.trials import iae, judged, planned, play, ran_away, runnable
from tankscada.config.plant import Plant
from tankscada.config.scenario import Scenario
from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError
from tankscada.engine.strategies import offered_strategies
from tankscada.historian.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CLASSIC_STRATEGIES = ("pid", "mpc", "explicit-mpc")
CLASSIC_MISMATCHES = (0, 10, 20, 30, 40, 50, 60, 70)
MOST_TRIALS = 1_000_000
TRIALS_A_TASK = 10


class Trial(NamedTuple):
    strategy: str
    mismatch: float  # ± percent
    trial: int
    iae: float  # of all loops together
    ran_away: bool


@dataclass(frozen=True)
class Study(Result):
    trials: list[Trial]
    unit: str = ""  # of the IAE
    refused: dict[str, str] = field(default_factory=dict)  # strategies left out, and why

    @classmethod
    def from_table(cls, table: Table) -> Study:
        """From what `save` wrote."""
        strategies, *numbers = (table.column(name) for name in Trial._fields)
        rows = zip(
            table.labels(strategies),
            *(table.numbers(each).tolist() for each in numbers),
            strict=True,
        )
        return cls(
            [Trial(s, p, int(n), y, bool(away)) for s, p, n, y, away in rows], numbers[2].unit
        )

    def save(self, path: str | Path) -> None:
        """One row a trial, which `anova` and `report` read."""
        with Path(path).open("w", encoding="utf-8", newline="") as file:
            header = ("strategy", "mismatch (%)", "trial", f"iae ({self.unit})", "ran_away")
            csv.writer(file).writerows([header, *self.trials])

    def _cells(self, column: str) -> dict[tuple[str, str], FloatArray]:
        cells: dict[tuple[str, str], list[float]] = {}
        for trial in self.trials:
            cells.setdefault((trial.strategy, f"{trial.mismatch:g}"), []).append(
                getattr(trial, column)
            )
        return {key: np.array(values, float) for key, values in cells.items()}

    @cached_property
    def anova(self) -> Anova | None:
        """None if the design is too small for one."""
        strategies, mismatches, _, values, _ = zip(*self.trials, strict=True)
        with suppress(InputError):
            return two_way(
                ("strategy", "mismatch", "iae"),
                strategies,
                [f"{p:g}" for p in mismatches],
                np.array(values),
            )
        return None

    def as_json(self) -> dict[str, Any]:
        away = self._cells("ran_away")
        means = [
            {
                "strategy": key[0],
                "mismatch": float(key[1]),
                "trials": len(cell),
                "mean_iae": cell.mean(),
                "ran_away": int(away[key].sum()),
            }
            for key, cell in self._cells("iae").items()
        ]
        anova = self.anova and self.anova.as_json()
        return {"means": means, "anova": anova, "refused": self.refused}

    def sections(self) -> list[Section]:
        cells, away = self._cells("iae"), self._cells("ran_away")
        strategies, mismatches = (
            list(dict.fromkeys(levels)) for levels in zip(*cells, strict=True)
        )
        headers = ("Mismatch (± %)", *strategies)
        return [
            Section(
                f"Mean IAE ({self.unit})",
                headers,
                [(p, *(float(cells[s, p].mean()) for s in strategies)) for p in mismatches],
            ),
            Section(
                "Trials that ran away; they count in the means",
                headers,
                [(p, *(int(away[s, p].sum()) for s in strategies)) for p in mismatches],
            ),
            *(self.anova.sections() if self.anova else ()),
            *refusals(self.refused),
        ]

    def figure(self) -> Figure:
        return box_figure(self._cells("iae"), "Mismatch (± %)", f"IAE ({self.unit})")


def study(
    plant: Plant,
    strategies: Sequence[str] = (),
    *,
    mismatches: Sequence[float] = CLASSIC_MISMATCHES,
    trials: int = 100,
    seed: int = 0,
    setpoints: Mapping[str, float] | None = None,
    scenario: Scenario | str | Path | None = None,
    duration: float | str | None = None,
    disturbance_estimate: bool = True,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Study:
    """Runs on `executor`, or on `workers` processes: one a core unless given."""
    offered, chosen = offered_strategies(plant), bool(strategies)
    strategies = list(
        dict.fromkeys(strategies or [s for s in CLASSIC_STRATEGIES if s in offered] or offered)
    )
    mismatches = list(dict.fromkeys(mismatches))
    total = len(strategies) * len(mismatches) * trials
    if not 1 <= total <= MOST_TRIALS or not all(0 <= p < 100 for p in mismatches) or seed < 0:
        raise InputError(
            f"a study has 1 to {MOST_TRIALS:,} trials, mismatches from 0 to under 100 %, "
            "and a seed that is not negative"
        )
    if not model_of(plant).uncertain:
        raise InputError("the process model names no uncertain parameters")
    steps = planned(plant, setpoints, scenario, duration)
    strategies, refused = (strategies, {}) if chosen else runnable(plant, strategies)
    if not disturbance_estimate:
        predictive = [name for name in strategies if name in ("mpc", "explicit-mpc", "nmpc")]
        plant = plant.changed(
            {f"control.{name}.disturbance_estimate": False for name in predictive}
        )
    plants = [plant.changed({"control.strategy": name}) for name in strategies]
    for each in plants:
        play(each, steps)  # so that a mistake shows before any worker starts

    draws = [(p, number) for p in mismatches for number in range(1, trials + 1)]
    tasks = [
        (plants, steps, seed, draws[i : i + TRIALS_A_TASK])
        for i in range(0, len(draws), TRIALS_A_TASK)
    ]
    done: list[Trial] = []
    with ExitStack() as stack:
        if executor is None and (workers == 1 or len(tasks) == 1):
            finished = (_run_draws(*task) for task in tasks)
        else:
            pool = executor or stack.enter_context(
                ProcessPoolExecutor(workers, get_context("spawn"))
            )
            futures = [pool.submit(_run_draws, *task) for task in tasks]
            stack.callback(lambda: [future.cancel() for future in futures])
            finished = (future.result() for future in as_completed(futures))
        for batch in finished:
            done += batch
            progress(len(done), len(strategies) * len(draws))
    done.sort(key=lambda t: (strategies.index(t.strategy), mismatches.index(t.mismatch), t.trial))
    units = {plant.measurements[loop.measurement].unit for _, loop in judged(plant)}
    unit = f"{units.pop()}·s".lstrip("·") if len(units) == 1 else "mixed units"
    return Study(done, unit, refused)


def _run_draws(
    plants: Sequence[Plant], steps: Scenario, seed: int, draws: Sequence[tuple[float, int]]
) -> list[Trial]:
    """A draw depends on the seed, the mismatch and the trial's number, and on nothing else."""
    nominal, done = model_of(plants[0]), []
    with threadpool_limits(1):  # the matrices are small, and each core has a worker already
        for mismatch, number in draws:
            random = np.random.default_rng([seed, round(1000 * mismatch), number])
            drawn = {
                name: value * (1 + random.uniform(-1, 1) * mismatch / 100)
                for name, value in nominal.adjustable().items()
            }
            model = nominal.adjusted(drawn)
            noise = {"simulator.seed": int(random.integers(2**31))}
            for plant in plants:
                with np.errstate(all="ignore"):
                    run = play(plant.changed(noise), steps, model)
                total = sum(iae(run, loop) for loop, _ in judged(plant))
                done.append(
                    Trial(plant.control.strategy, mismatch, number, total, ran_away(run, plant))
                )
    return done
