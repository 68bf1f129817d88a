"""MPC's options, and the horizon, moves and weights that suit a model where none are given."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tankscada.control.linear.bandwidth import bandwidth
from tankscada.control.linear.stability import Lags, OpenLoop
from tankscada.control.linear.transfer import AT_ORIGIN, invariant_zeros
from tankscada.control.modelled import Modelled, per_loop
from tankscada.core.arrays import FloatArray, IndexArray
from tankscada.core.settings import Positive, Range, SettingError, Settings

LONGEST_HORIZON = 500
SOFT_PENALTY = 1e3  # against the heaviest tracking weight
_USUAL_HORIZONS = (10, 200)  # periods past the dead time
_HORIZON_TIME_CONSTANTS = 4.0  # of the closed loop
_FASTEST = 0.25  # rad in one period


class PredictiveOptions(Settings):
    horizon: Annotated[int, Field(ge=1, le=LONGEST_HORIZON)] | None = None
    moves: Annotated[int, Field(ge=1, le=50)] | None = None
    weight: Positive | dict[str, Positive] | None = None  # Q, on the error in the PV's unit
    move_weight: Positive | dict[str, Positive] | None = None  # R, on a move in the output's unit
    terminal_cost: bool = True
    soft_limits: dict[str, Range] = Field(default_factory=dict)  # of any measurement
    disturbance_estimate: bool = True
    estimator_agility: Positive = 0.3

    @model_validator(mode="after")
    def _moves_fit(self) -> Self:
        if self.moves and self.horizon and self.moves > self.horizon:
            raise SettingError("moves", f"should be at most the horizon ({self.horizon})")
        return self


@dataclass(frozen=True)
class Horizon:
    """Times are in periods from now."""

    length: int
    moves: tuple[int, ...]  # when each is made; the first is at 0
    terminal: int | None  # from when on the terminal cost stands for the errors

    @cached_property
    def gaps(self) -> FloatArray:
        """How many moves of single periods each move stands for."""
        holds = np.diff(self.moves)
        return np.concatenate([[1.0], (holds + np.append(holds[1:], holds[-1:])) / 2])

    def move_at(self, times: IndexArray) -> IndexArray:
        """The move that is in force at each time."""
        return np.searchsorted(self.moves, times, side="right") - 1

    def funnel(self, times: IndexArray) -> FloatArray:
        """The share of its slack that a soft limit is given at each time.

        It narrows, or else an excess that cannot be helped now would excuse the same for ever.
        """
        return np.asarray(1 - 0.75 * times / self.length)


@dataclass(frozen=True)
class Tuning:
    horizon: Horizon
    weights: tuple[float, ...]
    move_weights: tuple[float, ...]


def spread(length: int, count: int) -> IndexArray:
    """The ends of `count` intervals that fill `length` periods. They begin at one and grow."""
    count = min(count, length)
    growth = np.linspace(0, 1, count) ** 2 if count > 1 else 1.0
    return np.asarray(np.arange(1, count + 1) + np.round((length - count) * growth), int)


def candidates(plant: Modelled, options: PredictiveOptions, moves: int) -> Iterator[Tuning]:
    """Tunings to try, the best first. What the options give is the same in all of them."""
    design, delays = plant.design, plant.linear.delays
    dead = 0 if delays is None else math.floor(delays.max() / design.period + 1e-9)
    if options.horizon and options.horizon <= dead and delays is not None:
        raise SettingError("horizon", f"should reach past the dead time of {delays.max():g} s")
    # Where move weights are given, they were meant against weights of 1.
    spans = plant.pv_spans if options.move_weight is None else np.ones(len(design.loops))
    weights = per_loop(design, "weight", options.weight or {}, ((spans[0] / spans) ** 2).item)
    scales, least = _TimeScales(plant), options.moves or moves
    for slowdown in (1, 2, 4, 10, 30):
        usual = partial(scales.move_weight, weights, slowdown)
        move_weights = per_loop(design, "move_weight", options.move_weight or {}, usual)
        for shortening, count in ((1, moves), (2, 2 * moves), (LONGEST_HORIZON, moves)):
            length = options.horizon or dead + max(scales.horizon // shortening, least)
            # What is done in the last dead time shows only after the horizon.
            telling = max(length - dead, options.moves or 1)
            times = np.arange(options.moves) if options.moves else [0, *spread(telling, count)[:-1]]
            terminal = telling if options.terminal_cost else None
            horizon = Horizon(length, tuple(map(int, times)), terminal)
            yield Tuning(horizon, tuple(weights), tuple(move_weights))


class _TimeScales:
    """How fast each loop should be: about three times the plant, where the plant allows it."""

    def __init__(self, plant: Modelled) -> None:
        self._plant, self._period = plant, plant.design.period

    @cached_property
    def _process(self) -> OpenLoop:
        plant, none = self._plant, [0.0] * len(self._plant.rows)
        linear = replace(plant.linear, delays=None)
        return OpenLoop(linear, plant.rows, plant.columns, self._period, Lags(none, none))

    @cached_property
    def _bandwidths(self) -> FloatArray:
        """For each valve, in rad a period."""
        plant, linear = self._plant, self._plant.linear
        angles = np.geomspace(1e-6, _FASTEST, 200)
        scaled = self._process.at(np.exp(1j * angles)) * plant.op_spans / plant.pv_spans[:, None]
        gains = np.linalg.norm(scaled, axis=1) + 1e-300
        reaches = [loop.rate_limit * self._period for loop in plant.design.loops] / plant.op_spans
        wanted = [bandwidth(angles, *valve) for valve in zip(gains.T, reaches, strict=True)]

        zeros = invariant_zeros(linear.a, linear.b[:, plant.columns], linear.c[plant.rows])
        noise = plant.drift + AT_ORIGIN * np.abs(linear.a).max()
        limits = [abs(zero) for zero in zeros if zero.real > noise and linear.delays is None]
        limits += [] if linear.delays is None else [1 / linear.delays.max()]
        fastest = min(limits, default=math.inf) * self._period
        growth = np.log(np.abs(self._process.poles).max(initial=1.0))
        return np.asarray(np.maximum(np.minimum(wanted, fastest), min(2 * growth, 1.0)))

    @property
    def horizon(self) -> int:
        return int(np.clip(_HORIZON_TIME_CONSTANTS / self._bandwidths.min(), *_USUAL_HORIZONS))

    def move_weight(self, weights: list[float], slowdown: float, loop: int) -> float:
        """At the bandwidth, a move costs as much as the error that it causes."""
        angle = self._bandwidths[loop] / slowdown
        effect = np.abs(self._process.at(np.exp(1j * np.array([angle])))[0, :, loop])
        return float(f"{weights @ effect**2 / angle**2:.3g}") or 1.0
