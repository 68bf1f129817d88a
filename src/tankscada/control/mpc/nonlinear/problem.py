"""Nonlinear MPC's cost and limits, and the quadratic program that improves a plan."""

from collections.abc import Sequence
from dataclasses import dataclass

import daqp
import numpy as np

from tankscada.control.linear.local import LocalModel
from tankscada.control.linear.riccati import tail_cost
from tankscada.control.linear.sampled import held_response
from tankscada.control.modelled import Modelled
from tankscada.control.mpc.nonlinear.prediction import Ending, Prediction, Predictor, Start
from tankscada.control.mpc.quadratic import UNBOUNDED, SoftLimit
from tankscada.control.mpc.tuning import SOFT_PENALTY, Horizon
from tankscada.core.arrays import BoolArray, FloatArray

TAIL_TOLERANCE = 0.05  # the change in the model's slopes that renews the terminal cost


@dataclass(frozen=True)
class Goal:
    """For the active loops."""

    setpoints: FloatArray
    weights: FloatArray
    move_weights: FloatArray
    soft_limits: Sequence[SoftLimit] = ()


@dataclass(frozen=True)
class Trial:
    """A plan, and its cost. Without the soft limits, that is the sum of the squared residuals."""

    plan: FloatArray
    prediction: Prediction
    residuals: FloatArray
    slopes: FloatArray  # of the residuals, with the columns of a Prediction's
    cost: float


class Problem:
    """For one set of active loops."""

    def __init__(
        self, plant: Modelled, model: LocalModel, horizon: Horizon, active: BoolArray
    ) -> None:
        self._plant, self._horizon, self._rows = plant, horizon, plant.rows[active]
        self._predictor = predictor = Predictor(plant, model, horizon, active)
        self.columns, self.spans = predictor.columns, plant.op_spans[active]
        loops = [loop for loop, chosen in zip(plant.design.loops, active, strict=True) if chosen]
        self.low, self.high = np.array([loop.output_limits for loop in loops]).T
        self._reach = (
            np.outer(horizon.gaps, [loop.rate_limit for loop in loops]) * plant.design.period
        )
        self._funnel = horizon.funnel(predictor.ends - 1)

        size = self._reach.size
        width = size + 2 * len(plant.linear.a) + len(loops)
        self._moves = np.eye(size, width) - np.eye(size, width, -len(loops))
        self._moves[: len(loops), -len(loops) :] = -np.eye(len(loops))
        self._tail_is_for = np.zeros(0)
        self._tail_root = np.zeros((0, len(plant.linear.a) + len(loops)))
        self._periods = float(horizon.length)  # for which a lasting error counts

        times, choice = np.arange(horizon.length), np.eye(len(horizon.moves))
        held, later = (choice[horizon.move_at(times + ahead)] for ahead in (0, 1))
        self._shift = (held / held.sum(axis=0)).T @ later

    def holding(self, outputs: FloatArray) -> FloatArray:
        return np.tile(outputs, (len(self._reach), 1))

    def shifted(self, plan: FloatArray) -> FloatArray:
        """The same plan, a period later."""
        return np.asarray(self._shift @ plan)

    def feasible(self, plan: FloatArray, start: Start) -> FloatArray:
        plan, before = plan.clip(self.low, self.high), start.u[self.columns]
        for move, reach in enumerate(self._reach if np.isfinite(self._reach).any() else ()):
            plan[move] = before = plan[move].clip(before - reach, before + reach)
        return plan

    def trial(self, start: Start, goal: Goal, plan: FloatArray, *, first: bool = False) -> Trial:
        """The `first` of a step sets the terminal cost, so that all its trials are comparable."""
        predicted, rows = self._predictor.predict(start, plan), self._rows
        if first and self._horizon.terminal:
            self._renew_tail(predicted.ending, goal)
        errors, error_slopes = (
            predicted.measured[:, rows] - goal.setpoints,
            predicted.measured_slopes[:, rows],
        )
        on_errors = np.sqrt(np.outer(self._predictor.shares, goal.weights)).ravel()
        on_moves = np.sqrt(np.outer(1 / self._horizon.gaps, goal.move_weights)).ravel()
        residuals = np.concatenate(
            [
                on_errors * errors.ravel(),
                on_moves * self._moves_of(plan, start),
                self._tail_root @ np.concatenate([predicted.ending.rate, errors[-1]]),
            ]
        )
        slopes = np.vstack(
            [
                on_errors[:, None] * error_slopes.reshape(len(on_errors), -1),
                on_moves[:, None] * self._moves,
                self._tail_root @ np.vstack([predicted.ending.rate_slopes, error_slopes[-1]]),
            ]
        )
        cost = float(residuals @ residuals)
        for limit in goal.soft_limits:
            level = predicted.measured[:, limit.row]
            slack = (np.maximum(level - limit.high, limit.low - level) / self._funnel).max()
            cost += self._penalty(limit) * max(slack, 0.0) ** 2
        if not np.isfinite(cost + slopes.sum()):
            raise ArithmeticError("the model's prediction is not a number")
        return Trial(plan, predicted, residuals, slopes, cost)

    def improvement(self, start: Start, goal: Goal, trial: Trial) -> tuple[FloatArray, float]:
        """The Gauss–Newton change of the plan, and the cost that it promises."""
        plan, soft, predicted = trial.plan, goal.soft_limits, trial.prediction
        size, slacks = plan.size, np.eye(len(soft), plan.size + len(soft), plan.size)
        slopes = np.zeros((len(trial.residuals) + len(soft), size + len(soft)))
        slopes[: len(trial.residuals), :size] = trial.slopes[:, :size]
        slopes[len(trial.residuals) :] = np.sqrt([*map(self._penalty, soft)])[:, None] * slacks
        residuals = np.concatenate([trial.residuals, np.zeros(len(soft))])

        widen = np.eye(size, size + len(soft))
        limited, moves = np.isfinite(self._reach).ravel(), self._moves_of(plan, start)
        reach, moves = self._reach.ravel()[limited], moves[limited]
        rows = [self._moves[limited, :size] @ widen]
        lower = [(self.low - plan).ravel(), np.zeros(len(soft)), -reach - moves]
        upper = [(self.high - plan).ravel(), np.full(len(soft), UNBOUNDED), reach - moves]
        free = np.full(len(self._funnel), UNBOUNDED)
        for limit, slack in zip(soft, slacks, strict=True):
            level, share = predicted.measured[:, limit.row], np.outer(self._funnel, slack)
            effect = predicted.measured_slopes[:, limit.row, :size] @ widen
            rows += [effect - share, effect + share]
            lower += [-free, limit.low - level]
            upper += [limit.high - level, free]

        h = slopes.T @ slopes
        scale = h.diagonal()[:size].max()
        change, _, flag, _ = daqp.solve(
            h / scale,
            slopes.T @ residuals / scale,
            np.vstack(rows),
            np.concatenate(upper),
            np.concatenate(lower),
            primal_tol=1e-9,
        )
        if flag < 1:
            raise ArithmeticError(f"the solver found no answer (DAQP flag {flag})")
        promised = residuals + slopes @ change
        return change[:size].reshape(plan.shape), float(promised @ promised)

    def _moves_of(self, plan: FloatArray, start: Start) -> FloatArray:
        outputs = np.concatenate([start.u[self.columns], plan.ravel()])
        return outputs[plan.shape[1] :] - outputs[: plan.size]

    def _penalty(self, limit: SoftLimit) -> float:
        return SOFT_PENALTY * self._periods * limit.weight

    def _renew_tail(self, ending: Ending, goal: Goal) -> None:
        a, c = ending.a, ending.c[self._rows]
        b = self._plant.with_working_valves(ending.b)[:, self.columns]
        key = np.concatenate([a.ravel(), b.ravel(), c.ravel(), goal.move_weights])
        known = self._tail_is_for
        if len(known) and (np.abs(key - known) <= TAIL_TOLERANCE * np.abs(key) + 1e-9).all():
            return
        grown, held = held_response(a, self._plant.design.period)
        tail = tail_cost(grown, grown @ b, c @ held, c @ held @ b, goal.weights, goal.move_weights)
        sizes = np.sqrt(np.maximum(tail.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(tail / sizes / sizes[:, None])
        self._tail_root = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * sizes
        self._periods = self._horizon.length + (tail.diagonal()[-len(c) :] / goal.weights).max()
        self._tail_is_for = key
