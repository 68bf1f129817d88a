"""How far PID settings are from instability, on a plant's model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tankscada.analysis.analyze import model_of
from tankscada.config.loop_references import structured_loops
from tankscada.config.plant import Plant
from tankscada.config.simulator import ValveSettings
from tankscada.control.linear.stability import (
    MOST_SENSITIVE,
    ClosedLoop,
    Lags,
    OpenLoop,
    side_by_side,
)
from tankscada.control.linear.transfer import Transfer
from tankscada.control.modelled import drift_rate
from tankscada.control.pid.block import PidBlock, Tuning
from tankscada.control.pid_settings import PidSettings
from tankscada.core.errors import InputError

ROBUST = 2.0  # Ms of one loop
ROBUST_TOGETHER = 3.0


@dataclass(frozen=True)
class Proposal:
    """One loop's PID. The sign of Kc is its action."""

    kc: float
    ti: float
    td: float = 0.0
    derivative_filter: float | None = None  # the loop's own unless given

    def settings(self, loop: str) -> dict[str, Any]:
        """The changes to the plant file."""
        keys = {
            "action": "direct" if self.kc < 0 else "reverse",
            "kc": rounded(abs(self.kc)),
            "ti": rounded(self.ti),
            "td": rounded(self.td),
            "proportional_band": None,
            "reset_rate": None,
        }
        if self.derivative_filter is not None:
            keys["derivative_filter"] = rounded(self.derivative_filter)
        return {f"loops.{loop}.{key}": value for key, value in keys.items()}


def as_settings(proposals: Mapping[str, Proposal]) -> dict[str, Any]:
    return {
        key: value for loop, each in proposals.items() for key, value in each.settings(loop).items()
    }


def rounded(number: float) -> float:
    return float(f"{number:.4g}")


class ModelledLoops:
    """A plant's loops on its linearisation, with their periods, filters and valves' lags."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self._model = plant, model_of(plant)
        self._linear = self._model.linearise(*self._model.initial())
        self._drift = drift_rate(self._model, max(map(plant.period_of, plant.loops)))
        self._processes: dict[tuple[str, ...], OpenLoop] = {}
        structured = structured_loops(plant)
        self.names = [
            name
            for name, loop in plant.loops.items()
            if loop.measurement in self._model.measured and loop.valve in self._model.manipulated
            if name not in structured
        ]

    def element(self, name: str) -> Transfer:
        if name not in self.names:
            raise InputError(f"{name} is not in the process model; use a relay test or the search")
        element = Transfer.of(self._linear, *self._place(name)).without_creep(self._drift)
        if not element.lasting:
            raise InputError(
                f"{name}: its valve has no lasting effect on its measurement; "
                "check the pairing with `tankscada analyze`"
            )
        return element

    def sampled_element(self, name: str) -> Transfer:
        """With the valve's and the filter's lags, and one period of dead time."""
        element = self.element(name)
        poles = (*element.poles, *(-1 / lag for lag in self._lags(name) if lag))
        return replace(element, poles=poles, delay=element.delay + self.plant.period_of(name))

    def span_ratio(self, name: str) -> float:
        """The output's span over the measurement's."""
        loop = self.plant.loops[name]
        ranges = (
            self.plant.outputs[loop.valve or ""].range,
            self.plant.measurements[loop.measurement].range,
        )
        return float(np.divide(*np.ptp(ranges, axis=1)))

    def rate_limit(self, name: str) -> float:
        """In spans of its output a second."""
        loop = self.plant.loops[name]
        return (loop.rate_limit or math.inf) / float(
            np.ptp(self.plant.outputs[loop.valve or ""].range)
        )

    def proposals_in(self, plant: Plant) -> dict[str, Proposal]:
        """The settings that this plant, or a changed copy, has."""
        return {
            name: Proposal(
                loop.gain(self.span_ratio(name)) * (-1 if loop.action == "direct" else 1),
                loop.integral_time,
                loop.td,
                loop.derivative_filter,
            )
            for name, loop in plant.loops.items()
            if name in self.names and loop.tuned
        }

    def neighbours(self, names: Sequence[str]) -> dict[str, Proposal]:
        """The other loops' settings, of those that are sound by themselves."""
        return {
            name: proposal
            for name, proposal in self.proposals_in(self.plant).items()
            if name not in names and self.sensitivity({name: proposal}) <= MOST_SENSITIVE
        }

    def sensitivity(self, proposals: Mapping[str, Proposal]) -> float:
        """Ms of these loops together, with all others in Manual. Infinite if they are unstable."""
        process = self._process(tuple(proposals))
        blocks = [self._block(name, proposal) for name, proposal in proposals.items()]

        def law(z: Any) -> tuple[Any, Any]:
            return side_by_side(block.feedback(z, process.period) for block in blocks)

        return ClosedLoop(process, law, drift=self._drift).peak_sensitivity

    def _block(self, name: str, proposal: Proposal) -> PidBlock:
        lag = proposal.derivative_filter or self.plant.loops[name].derivative_filter
        tuning = Tuning(proposal.kc, proposal.ti, proposal.td)
        return PidBlock(tuning, PidSettings(derivative_filter=lag))

    def _process(self, names: tuple[str, ...]) -> OpenLoop:
        if names not in self._processes:
            rows, columns = np.array([self._place(name) for name in names]).T
            lags = Lags(*zip(*map(self._lags, names), strict=True))
            period = max(map(self.plant.period_of, names))
            self._processes[names] = OpenLoop(self._linear, rows, columns, period, lags)
        return self._processes[names]

    def _place(self, name: str) -> tuple[int, int]:
        model, loop = self._model, self.plant.loops[name]
        return model.measured.index(loop.measurement), model.manipulated.index(loop.valve)

    def _lags(self, name: str) -> tuple[float, float]:
        loop = self.plant.loops[name]
        valve = self.plant.simulator.valves.get(loop.valve or "", ValveSettings())
        return self.plant.inputs[loop.measurement].filter, valve.lag
