"""Constrained, offset-free model predictive control."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tankscada.control.law import Design, Law, Situation
from tankscada.control.linear.sampled import Observer, Sampled, held_response, sample
from tankscada.control.modelled import Handover, Modelled, per_loop
from tankscada.control.mpc.quadratic import Controlled, QuadraticProgram, SoftLimit, condense
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError, unknown
from tankscada.core.settings import Positive, Range, SettingError, Settings
from tankscada.core.tags import Tag
from tankscada.plants.model import LinearModel


class PredictiveOptions(Settings):
    horizon: Annotated[int, Field(ge=1, le=500)] = 20
    moves: Annotated[int, Field(ge=1, le=50)] = 4
    weight: Positive | dict[str, Positive] = 1.0  # Q, on the error in the PV's unit
    move_weight: Positive | dict[str, Positive] = 0.01  # R, on a move in the output's unit
    soft_limits: dict[str, Range] = Field(default_factory=dict)  # of any measurement
    disturbance_estimate: bool = True
    estimator_agility: Positive = 0.3

    @model_validator(mode="after")
    def _moves_fit(self) -> Self:
        if self.moves > self.horizon:
            raise SettingError("moves", f"should be at most the horizon ({self.horizon})")
        return self


class MpcOptions(PredictiveOptions):
    relinearise: bool = False


class Predictive(Law):
    """What online and explicit MPC share: all but the way from θ to the move."""

    def __init__(self, design: Design, options: PredictiveOptions) -> None:
        super().__init__(design, options)
        self.plant = plant = Modelled(design)
        self.linear = plant.linear
        self.sampled = sample(
            self.linear, design.period, plant.sensed * options.disturbance_estimate
        )
        self._weights = per_loop(design, "weight", options.weight, 1.0)
        self.move_weights = per_loop(design, "move_weight", options.move_weight, 0.01)
        sensed = [plant.model.measured[i] for i in plant.sensed]
        for name in options.soft_limits:
            if name not in sensed:
                raise SettingError(f"soft_limits.{name}", unknown("measurement", name, sensed))
        self._limited = [sensed.index(name) for name in options.soft_limits]
        self._check_reach()
        spans = np.array([np.ptp(tag.range or (0, 1)) for tag in plant.sensors], float)
        self.observer = Observer(self.sampled, plant.sensed, spans, options.estimator_agility)
        self._y0 = self.linear.y0[plant.sensed]
        self._handover = Handover(len(design.loops))
        self.programs: dict[bytes, QuadraticProgram] = {}
        self._tracking = False  # whether the observer has followed the plant up to now

    def _check_reach(self) -> None:
        plant, model = self.plant, self.sampled
        count = len(plant.rows)
        steady = np.block(
            [
                [model.a - np.eye(len(model.a)), model.b[:, plant.columns]],
                [model.c[plant.rows], np.zeros((count, count))],
            ]
        )
        if np.linalg.cond(steady) > 1e11:
            raise InputError(
                "these valves cannot hold these measurements: the gain matrix is singular"
            )
        longest = 0.0 if self.linear.delays is None else self.linear.delays.max()
        if self.options.horizon * self.design.period <= longest:
            raise SettingError("horizon", f"should reach past the dead time of {longest:g} s")

    def program(self, active: BoolArray, trusted: BoolArray | None = None) -> QuadraticProgram:
        """For the loops in Auto, with the soft limits whose sensors are good."""
        trusted = np.ones(len(self._limited), bool) if trusted is None else trusted
        if (key := active.tobytes() + trusted.tobytes()) not in self.programs:
            self.programs[key] = self.condensed(self.sampled, self.linear, active, trusted)
        return self.programs[key]

    def condensed(
        self, model: Sampled, at: LinearModel, active: BoolArray, trusted: BoolArray
    ) -> QuadraticProgram:
        plant, options, loops = self.plant, self.options, []
        for i in np.flatnonzero(active):
            loop, row, column = self.design.loops[i], plant.rows[i], plant.columns[i]
            low, high = np.array(loop.output_limits) - at.u0[column]
            weights, reach = (
                (self._weights[i], self.move_weights[i]),
                loop.rate_limit * self.design.period,
            )
            loops.append(Controlled(row, column, *weights, (low, high), reach))
        soft = [
            SoftLimit(plant.sensed[i], *(np.array(limits) - at.y0[plant.sensed[i]]))
            for i, limits, good in zip(
                self._limited, options.soft_limits.values(), trusted, strict=True
            )
            if good
        ]
        return condense(model, loops, soft, options.horizon, options.moves)

    def start(self, now: Situation) -> None:
        self._tracking = False

    def align(self, now: Situation, loops: BoolArray) -> None:
        self._handover.begin(loops)

    def retire(self) -> None:
        self._tracking = False

    def step(self, now: Situation) -> FloatArray:
        plant, active = self.plant, now.active
        u, readings = plant.manipulated(now), plant.readings(now) - self._y0
        if self._tracking:
            self.observer.update(self.predicted(u), readings)
        else:
            self.rest(readings, u)
        self._tracking = True
        outputs = now.output.copy()
        if active.any():
            # An output that was left outside its limits may need several steps to get back in.
            low, high = np.array([loop.output_limits for loop in self.design.loops]).T
            u[plant.columns[active]] = now.output.clip(low, high)[active]
            outputs[active] = self.move(now, u, ~np.isnan(readings[self._limited]))
        return self._handover.apply(now, outputs)

    def rest(self, readings: FloatArray, u: FloatArray) -> None:
        self.observer.rest(readings, u - self.linear.u0)

    def predicted(self, u: FloatArray) -> FloatArray:
        return self.sampled.a @ self.observer.state + self.sampled.b @ (u - self.linear.u0)

    def theta(self, now: Situation, u: FloatArray) -> FloatArray:
        setpoints = (now.setpoint - self.linear.y0[self.plant.rows])[now.active]
        estimate = (self.observer.state, self.observer.disturbance)
        return np.concatenate([*estimate, u - self.linear.u0, setpoints])

    def move(self, now: Situation, u: FloatArray, trusted: BoolArray) -> FloatArray:
        found = self.program(now.active, trusted).solve(self.theta(now, u))[0]
        return np.asarray(found + self.linear.u0[self.plant.columns[now.active]])


class Mpc(Predictive):
    Options = MpcOptions

    def __init__(self, design: Design, options: MpcOptions) -> None:
        super().__init__(design, options)
        if options.relinearise and self.linear.delays is not None:
            raise SettingError("relinearise", "a linear plant has nothing to renew")
        limits = (min(1e-9, *self.move_weights), max(1e9, *self.move_weights))
        self.tags: Sequence[Tag] = [
            loop.tuning_tag("MoveWeight", "MPC's penalty on moves", "", limits)
            for loop in design.loops
        ]

    def rest(self, readings: FloatArray, u: FloatArray) -> None:
        super().rest(readings, u)
        if self.options.relinearise:
            misfit = self.observer.state - self.predicted(u)
            self.observer.disturbance = np.linalg.pinv(self.sampled.e) @ misfit

    def predicted(self, u: FloatArray) -> FloatArray:
        if not self.options.relinearise:
            return super().predicted(u)
        plant, x0 = self.plant, self.linear.x0
        return plant.model.advance(x0 + self.observer.state, u, plant.calm, self.design.period) - x0

    def move(self, now: Situation, u: FloatArray, trusted: BoolArray) -> FloatArray:
        if not self.options.relinearise:
            return super().move(now, u, trusted)
        plant, period = self.plant, self.design.period
        x = plant.model.confine(self.linear.x0 + self.observer.state)
        here = plant.model.linearise(x, u)
        drift = held_response(here.a, period)[1] @ plant.model.derivative(x, u, plant.calm)
        drift += self.sampled.e @ self.observer.disturbance
        model = replace(sample(here, period, []), e=np.eye(len(x)))
        setpoints = (now.setpoint - here.y0[plant.rows])[now.active]
        theta = np.concatenate([np.zeros(len(x)), drift, np.zeros(len(u)), setpoints])
        found = self.condensed(model, here, now.active, trusted).solve(theta)[0]
        return np.asarray(found + u[plant.columns[now.active]])

    def values(self) -> Sequence[float]:
        return self.move_weights

    def tune(self, tag: str, value: float) -> None:
        self.move_weights[[each.name for each in self.tags].index(tag)] = value
        self.programs.clear()
