"""Constrained, offset-free model predictive control on a linear model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tankscada.control.estimators.observer import Observer, with_disturbances
from tankscada.control.law import Design, Situation
from tankscada.control.linear.sampled import Sampled, held_response, sample
from tankscada.control.mpc.predictive import Predictive
from tankscada.control.mpc.quadratic import Controlled, QuadraticProgram, condense
from tankscada.control.mpc.tuning import PredictiveOptions
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError
from tankscada.core.settings import SettingError
from tankscada.plants.model import LinearModel

FORMAT_1_MOVE_WEIGHT = 0.01  # the default that a saved setting may have been chosen against


class MpcOptions(PredictiveOptions):
    relinearise: bool = False


class LinearPredictive(Predictive):
    """What online and explicit MPC share: all but the way from θ to the move."""

    def __init__(self, design: Design, options: PredictiveOptions) -> None:
        super().__init__(design, options)
        plant = self.plant
        self.sampled = sample(self.linear, design.period)
        self._check_reach()
        if options.disturbance_estimate:
            self.sampled = with_disturbances(self.sampled, plant.sensed, self.linear.a)
        self.observer = Observer(
            self.sampled, plant.sensed, plant.sensor_spans, options.estimator_agility
        )
        self._y0 = self.linear.y0[plant.sensed]
        self._programs: dict[bytes, QuadraticProgram] = {}
        self._programs_are_for = b""  # these move weights
        self.choose_tuning()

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

    def estimator_matrix(self) -> FloatArray:
        return self.observer.matrix

    def gain_matrix(self, active: BoolArray) -> FloatArray:
        loops = self._controlled(self.linear, active, self.move_weights.wanted)
        program = condense(self.sampled, loops, (), self.horizon)
        return np.asarray(-np.linalg.solve(program.h, program.f)[: len(loops), : -len(loops)])

    def program(self, active: BoolArray, trusted: BoolArray | None = None) -> QuadraticProgram:
        """For the loops in Auto, with the soft limits whose sensors are good."""
        trusted = np.ones(len(self.limited), bool) if trusted is None else trusted
        if (weights := self.move_weights.present.tobytes()) != self._programs_are_for:
            self._programs, self._programs_are_for = {}, weights
        if (key := active.tobytes() + trusted.tobytes()) not in self._programs:
            self._programs[key] = self.condensed(self.sampled, self.linear, active, trusted)
        return self._programs[key]

    def condensed(
        self, model: Sampled, at: LinearModel, active: BoolArray, trusted: BoolArray
    ) -> QuadraticProgram:
        soft = [
            replace(limit, low=limit.low - at.y0[limit.row], high=limit.high - at.y0[limit.row])
            for limit in self.soft_limits(active, trusted)
        ]
        loops = self._controlled(at, active, self.move_weights.present.tolist())
        return condense(model, loops, soft, self.horizon)

    def _controlled(
        self, at: LinearModel, active: BoolArray, move_weights: Sequence[float]
    ) -> list[Controlled]:
        plant, loops = self.plant, []
        for i in np.flatnonzero(active).tolist():
            loop, row, column = self.design.loops[i], plant.rows[i], plant.columns[i]
            low, high = np.array(loop.output_limits) - at.u0[column]
            reach = loop.rate_limit * self.design.period
            loops.append(
                Controlled(row, column, self.weights[i], move_weights[i], (low, high), reach)
            )
        return loops

    def prepare(self) -> None:
        self.program(self.every)

    def step(self, now: Situation) -> FloatArray:
        plant, outputs = self.plant, now.output.copy()
        u, readings = plant.manipulated(now), plant.readings(now) - self._y0
        if self.tracking:
            self.observer.update(self.predicted(u), readings)
        else:
            self.rest(readings, u)
        self.tracking = True
        if now.active.any():
            trusted = ~np.isnan(readings[self.limited])
            outputs[now.active] = self.move(now, self.within_limits(now, u), trusted)
        self.move_weights.advance()
        return self.handover.apply(now, outputs)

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


class Mpc(LinearPredictive):
    Options = MpcOptions

    def __init__(self, design: Design, options: MpcOptions) -> None:
        super().__init__(design, options)
        if options.relinearise and self.linear.delays is not None:
            raise SettingError("relinearise", "a linear plant has nothing to renew")
        self.tags = self.move_weight_tags("MoveWeight")
        given = options.move_weight or {}
        self.former_defaults = {
            tag.name: FORMAT_1_MOVE_WEIGHT
            for tag in self.tags
            if isinstance(given, dict) and tag.owner not in given
        }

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
        here = replace(here, b=plant.with_working_valves(here.b))
        drift = held_response(here.a, period)[1] @ plant.model.derivative(x, u, plant.calm)
        drift += self.sampled.e @ self.observer.disturbance
        model = replace(sample(here, period), e=np.eye(len(x)))
        setpoints = (now.setpoint - here.y0[plant.rows])[now.active]
        theta = np.concatenate([np.zeros(len(x)), drift, np.zeros(len(u)), setpoints])
        found = self.condensed(model, here, now.active, trusted).solve(theta)[0]
        return np.asarray(found + u[plant.columns[now.active]])

    def values(self) -> Sequence[float]:
        return self.move_weights.wanted
