"""Runs side by side: one scenario under several strategies, or any recordings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tankscada.analysis import plots
from tankscada.analysis.metrics import HEADERS, Metrics, loop_metrics
from tankscada.analysis.results import Result, Section, refusals
from tankscada.analysis.trials import planned, play, runnable
from tankscada.config.plant import Plant
from tankscada.config.scenario import Scenario
from tankscada.core.recording import Recording
from tankscada.core.tags import DataType
from tankscada.engine.strategies import offered_strategies

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 8
MOST_EVENTS = 50


@dataclass(frozen=True)
class Comparison(Result):
    recordings: dict[str, Recording]
    refused: dict[str, str] = field(default_factory=dict)  # strategies left out, and why

    @property
    def metrics(self) -> dict[str, dict[str, Metrics]]:
        """By recording, then by loop."""
        return {
            title: {loop: loop_metrics(recording, loop) for loop in _loops(recording)}
            for title, recording in self.recordings.items()
        }

    def as_json(self) -> dict[str, Any]:
        return {
            title: {"loops": {loop: asdict(each) for loop, each in loops.items()}}
            for title, loops in self.metrics.items()
        } | {name: {"loops": {}, "refused": reason} for name, reason in self.refused.items()}

    def sections(self) -> list[Section]:
        rows = [
            (title, loop, *astuple(each))
            for title, loops in self.metrics.items()
            for loop, each in loops.items()
        ]
        alarms = [
            (title, (event.time - (recording.started or event.time)).total_seconds(), event.message)
            for title, recording in self.recordings.items()
            for event in recording.events
            if event.new == "Unacknowledged"
        ]
        tables = (
            Section("Performance, in each tag's unit and seconds", ("", "Loop", *HEADERS), rows),
            Section("Alarms", ("", "Time (s)", "Message"), alarms[:MOST_EVENTS]),
        )
        return [table for table in tables if table.rows] + refusals(self.refused)

    def figure(self) -> Figure:
        recordings = self.recordings.values()
        if loops := list(dict.fromkeys(loop for each in recordings for loop in _loops(each))):
            panels = [[f"{loop}.{part}" for loop in loops[:4]] for part in ("PV", "OP")]
        else:
            names = (
                tag.name for each in recordings for tag in each.tags if tag.type is DataType.DOUBLE
            )
            panels = [[name] for name in list(dict.fromkeys(names))[:MOST_PANELS]]
        return plots.overlay_figure(self.recordings, panels)


def _loops(recording: Recording) -> list[str]:
    owners = dict.fromkeys(tag.owner for tag in recording.tags)
    return [
        o for o in owners if all(f"{o}.{part}" in recording.tags for part in ("PV", "SP", "OP"))
    ]


def compare(
    plant: Plant,
    strategies: Sequence[str] = (),
    *,
    setpoints: Mapping[str, float] | None = None,
    scenario: Scenario | str | Path | None = None,
    duration: float | str | None = None,
    cache_dir: Path | None = None,
) -> Comparison:
    """All that the plant offers, unless `strategies` are given. Each sees the same noise."""
    steps = planned(plant, setpoints, scenario, duration)
    refused: dict[str, str] = {}
    if not strategies:
        strategies, refused = runnable(plant, offered_strategies(plant), cache_dir)
    plants = {name: plant.changed({"control.strategy": name}) for name in strategies}
    runs = {name: play(each, steps, cache_dir=cache_dir) for name, each in plants.items()}
    return Comparison(runs, refused)
