"""The search for a better plan: Gauss–Newton steps, from the plan of the period before."""

from contextlib import suppress
from enum import IntEnum

import numpy as np

from tankscada.control.mpc.nonlinear.prediction import OutOfTime, Start
from tankscada.control.mpc.nonlinear.problem import Goal, Problem, Trial
from tankscada.core.arrays import FloatArray

# A step is the last if it is small, or gains little.
SMALL_STEP = 0.01  # of each output's span
SMALL_GAIN = 0.01  # of the cost
STEP_SHARES = (1.0, 0.3, 0.1, 0.02)
# What a model raises when it is asked about a state that it cannot have.
MODEL_ERRORS = (ArithmeticError, ValueError)


class Status(IntEnum):
    CONVERGED = 0
    NOT_CONVERGED = 1
    LATE = 2
    FAILED = 3


def search(
    problem: Problem, start: Start, goal: Goal, guess: FloatArray, iterations: int
) -> tuple[FloatArray, Status]:
    """The best plan that was found. If there is none, raises OutOfTime or one of MODEL_ERRORS."""
    best = _first_trial(problem, start, goal, guess)
    for iteration in range(iterations):
        try:
            change, promised = problem.improvement(start, goal, best)
            small = (np.abs(change) <= SMALL_STEP * problem.spans).all()
            if small or promised >= (1 - SMALL_GAIN) * best.cost:
                return best.plan + change, Status.CONVERGED
            better = _line_search(problem, start, goal, best, change)
        except (OutOfTime, *MODEL_ERRORS) as error:
            if not iteration:
                raise
            return best.plan, Status.LATE if isinstance(error, OutOfTime) else Status.NOT_CONVERGED
        if better is None:
            break
        best = better
    return best.plan, Status.NOT_CONVERGED


def _first_trial(problem: Problem, start: Start, goal: Goal, guess: FloatArray) -> Trial:
    """Where the guess leads the model out of its domain, one end of the outputs' range may not."""
    for plan in (guess, problem.holding(problem.low)):
        with suppress(*MODEL_ERRORS):
            return problem.trial(start, goal, problem.feasible(plan, start), first=True)
    plan = problem.feasible(problem.holding(problem.high), start)
    return problem.trial(start, goal, plan, first=True)


def _line_search(
    problem: Problem, start: Start, goal: Goal, best: Trial, change: FloatArray
) -> Trial | None:
    for share in STEP_SHARES:
        with suppress(*MODEL_ERRORS):
            if (trial := problem.trial(start, goal, best.plan + share * change)).cost < best.cost:
                return trial
    return None
