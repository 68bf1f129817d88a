"""Nonlinear model predictive control, on any process model."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from tankscada.control.estimators.disturbances import DisturbanceFilter
from tankscada.control.law import Design, Situation
from tankscada.control.linear.local import LocalModel
from tankscada.control.modelled import Modelled
from tankscada.control.mpc.law import LinearPredictive
from tankscada.control.mpc.nonlinear.prediction import OutOfTime, Start
from tankscada.control.mpc.nonlinear.problem import Goal, Problem
from tankscada.control.mpc.nonlinear.search import MODEL_ERRORS, Status, search
from tankscada.control.mpc.predictive import Predictive
from tankscada.control.mpc.tuning import PredictiveOptions
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError
from tankscada.core.tags import DataType, Tag

MOST_STATES = 100
MOST_PERIODS_ON_AN_OLD_PLAN = 3
SHARE_OF_PERIOD = 0.5  # that a step may take
STATUS_TAG = Tag(
    "Control.Nmpc.Status",
    "How the latest move was found",
    DataType.UINT32,
    states=("Converged", "Not converged", "Late", "Failed"),
    area="Control",
)


class NmpcOptions(PredictiveOptions):
    iterations: Annotated[int, Field(ge=1, le=100)] = 10


class Nmpc(Predictive):
    Options = NmpcOptions
    usual_moves = 10

    def __new__(cls, design: Design, options: NmpcOptions) -> Any:
        if Modelled(design).linear.delays is not None:
            return DelayedNmpc(design, options)
        return super().__new__(cls)

    def __init__(self, design: Design, options: NmpcOptions) -> None:
        super().__init__(design, options)
        if len(self.linear.a) > MOST_STATES:
            raise InputError(f"nmpc takes a model of at most {MOST_STATES} states; use mpc")
        self._model = LocalModel(self.plant.model, self.linear)
        self._estimator = DisturbanceFilter(
            self.plant, self._model, options.estimator_agility, options.disturbance_estimate
        )
        self.choose_tuning()
        self.tags = [*self.move_weight_tags("NmpcMoveWeight"), STATUS_TAG]
        self._problems: dict[bytes, Problem] = {}
        self._status: Status | None = None
        self._plan: FloatArray | None = None
        self._planned_for, self._plan_age = b"", 0

    def estimator_matrix(self) -> FloatArray:
        return self._estimator.matrix

    def gain_matrix(self, active: BoolArray) -> FloatArray:
        at, n = self.linear, len(self.linear.a)
        problem = Problem(self.plant, self._model, self.horizon, active)
        move_weights = np.array(self.move_weights.wanted)[active]
        goal = Goal(at.y0[self.plant.rows[active]], self.weights[active], move_weights)
        # Held still, since it is compared with the linearisation at this point.
        start = Start(at.x0, -self.plant.model.derivative(at.x0, at.u0, self.plant.calm), at.u0)
        plan = problem.holding(at.u0[problem.columns])
        by_plan, by_rest = np.hsplit(
            problem.trial(start, goal, plan, first=True).slopes, [plan.size]
        )
        gain = -np.linalg.lstsq(by_plan, by_rest)[0][: plan.shape[1]]
        by_state, by_push, by_outputs = np.hsplit(gain, [n, 2 * n])
        outputs = np.eye(len(at.u0))[problem.columns]
        return np.hstack([by_state, by_push @ self._estimator.pushes, by_outputs @ outputs])

    def align(self, now: Situation, loops: BoolArray) -> None:
        super().align(now, loops)
        self._plan = None

    def step(self, now: Situation) -> FloatArray:
        outputs, active = now.output.copy(), now.active.tobytes()
        if active not in self._problems and now.active.any():
            self._problems[active] = Problem(self.plant, self._model, self.horizon, now.active)
        if problem := self._problems.get(active):
            if self._plan is None or active != self._planned_for:
                self._plan, self._planned_for = problem.holding(now.output[now.active]), active
                self._plan_age = 0
            self._plan = problem.shifted(self._plan)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                self._replan(now, problem)
            self._plan_age = 0
        except (OutOfTime, *MODEL_ERRORS) as error:
            self._fall_back(error)
        if problem and self._plan is not None:
            outputs[now.active] = self._plan[0]
        self.move_weights.advance()
        return self.handover.apply(now, outputs)

    def _replan(self, now: Situation, problem: Problem | None) -> None:
        plant, estimator, active = self.plant, self._estimator, now.active
        u, readings = plant.manipulated(now), plant.readings(now)
        was_tracking, self.tracking = self.tracking, False  # in case the model fails
        if was_tracking:
            estimator.update(readings, u, now.dt)
        else:
            estimator.rest(readings, u)
        self.tracking = bool(np.isfinite(estimator.state + estimator.push).all())
        if not problem or self._plan is None:
            self._plan = self._status = None
            return
        reserve = (1 - SHARE_OF_PERIOD) * self.design.period
        u = self.within_limits(now, u)
        start = Start(estimator.state, estimator.push, u, lambda: now.time_left() > reserve)
        soft_limits = self.soft_limits(active, ~np.isnan(readings[self.limited]))
        move_weights = self.move_weights.present[active]
        goal = Goal(now.setpoint[active], self.weights[active], move_weights, soft_limits)
        self._plan, self._status = search(problem, start, goal, self._plan, self.options.iterations)

    def _fall_back(self, error: Exception) -> None:
        """Follow the last plan for a short while. After that, the engine sheds the loops."""
        late = isinstance(error, OutOfTime)
        self._status = Status.LATE if late else Status.FAILED
        self._plan_age += 1
        if self._plan_age > MOST_PERIODS_ON_AN_OLD_PLAN:
            reason = "it needs a longer control.period" if late else error
            raise ArithmeticError(f"no new plan for {self._plan_age} periods: {reason}")

    def values(self) -> Sequence[float]:
        return [*self.move_weights.wanted, math.nan if self._status is None else self._status]


class DelayedNmpc(LinearPredictive):
    """Only a linear model can state a dead time, and there linear MPC is exact."""

    def __init__(self, design: Design, options: NmpcOptions) -> None:
        super().__init__(design, options)
        self.tags = [*self.move_weight_tags("NmpcMoveWeight"), STATUS_TAG]

    def values(self) -> Sequence[float]:
        return [*self.move_weights.wanted, Status.CONVERGED]
