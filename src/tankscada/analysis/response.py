"""One column's metrics as a result that prints and plots."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tankscada.analysis import plots
from tankscada.analysis.metrics import HEADERS, Metrics, metrics
from tankscada.analysis.results import Result, Section
from tankscada.core.errors import InputError
from tankscada.core.recording import Recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Response(Result):
    recording: Recording
    column: str
    setpoint: float | str
    metrics: Metrics

    @classmethod
    def of(
        cls, recording: Recording, column: str, setpoint: str | None, valve: str | None
    ) -> Response:
        """What is not given comes from the loop that controls the column, if the data has one."""
        values, target = recording[column], setpoint
        for loop in (tag.owner for tag in recording.tags if tag.name.endswith(".SP")):
            whole = all(f"{loop}.{part}" in recording.tags for part in ("PV", "OP"))
            if whole and np.array_equal(recording[f"{loop}.PV"], values, equal_nan=True):
                own = recording.tag(column).owner == loop
                target, valve = (
                    (setpoint or f"{loop}.SP") if own or not target else target,
                    valve or f"{loop}.OP",
                )
        if target is None:
            raise InputError(f"{recording.name} has no set point for {column}: give --setpoint")
        wanted: float | str = target
        with suppress(ValueError):
            wanted = float(target) if math.isfinite(float(target)) else target
        return cls(recording, column, wanted, metrics(recording, column, wanted, valve))

    def as_json(self) -> dict[str, Any]:
        return asdict(self.metrics)

    def sections(self) -> list[Section]:
        return [
            Section(f"{self.column}, in its unit and seconds", HEADERS, [astuple(self.metrics)])
        ]

    def figure(self) -> Figure:
        figure, ((axes,),) = plots.grid(1, height=3.2)
        recording, (unit, caption) = self.recording, plots.time_axis(self.recording.elapsed[-1])
        time, values = recording.elapsed / unit, recording[self.column]
        target = (
            recording[self.setpoint]
            if isinstance(self.setpoint, str)
            else np.full(len(time), self.setpoint)
        )
        area = f"IAE {self.metrics.iae:.4g} {recording.tag(self.column).unit or 1}·s"
        axes.plot(time, values, label="Measured", **plots.style(0))
        axes.plot(time, target, "k:", label="Set point")
        axes.fill_between(time, values, target, alpha=0.12, label=plots.plain(area))
        axes.set(xlabel=caption, ylabel=plots.label(recording.tag(self.column)))
        return plots.add_legend(figure)
