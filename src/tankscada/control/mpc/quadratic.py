"""MPC's problem, condensed to a quadratic program in the next few outputs."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import daqp
import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from tankscada.control.linear.riccati import tail_cost
from tankscada.control.linear.sampled import Sampled
from tankscada.control.mpc.tuning import SOFT_PENALTY, Horizon
from tankscada.core.arrays import FloatArray

UNBOUNDED = 1e30  # DAQP's infinity


@dataclass(frozen=True)
class Controlled:
    """One loop, in deviations from the model's operating point."""

    row: int
    column: int
    weight: float
    move_weight: float
    limits: tuple[float, float]
    largest_move: float


@dataclass(frozen=True)
class SoftLimit:
    row: int
    low: float
    high: float
    weight: float  # on its excess, before SOFT_PENALTY


@dataclass(frozen=True)
class QuadraticProgram:
    """Minimise ½ z'Hz + (Fθ)'z with lower + Sθ ≤ Gz ≤ upper + Sθ. G begins with the identity.

    θ is the state, the disturbances, the last outputs and the set points. z begins with the next
    output of each loop.
    """

    h: FloatArray
    f: FloatArray
    g: FloatArray
    s: FloatArray
    lower: FloatArray
    upper: FloatArray
    loops: int

    @cached_property
    def _solver(self) -> Any:
        solver, size = daqp.Model(), len(self.h)
        solver.setup(
            self.h,
            np.zeros(size),
            np.ascontiguousarray(self.g[size:]),
            self.upper.copy(),
            self.lower.copy(),
        )
        solver.settings = {"primal_tol": 1e-10}
        return solver

    def solve(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The next outputs, and the multipliers."""
        shift = self.s @ theta
        lower, upper = self.lower + shift, self.upper + shift
        self._solver.update(f=self.f @ theta, bupper=upper, blower=lower)
        z, _, flag, info = self._solver.solve()
        if flag < 1:
            del self._solver  # so that the next try starts cold
            raise ArithmeticError(f"the solver found no answer (DAQP flag {flag})")
        return z[: self.loops].copy(), info["lam"]

    def digest(self, *more: FloatArray) -> str:
        arrays = (self.h, self.f, self.g, self.s, self.lower, self.upper, *more)
        return hashlib.sha256(
            b"".join(np.ascontiguousarray(a).tobytes() for a in arrays)
        ).hexdigest()


@dataclass(frozen=True)
class _Prediction:
    """Each value is a row to multiply (z, θ) with."""

    outputs: FloatArray  # by step and measurement
    last_change: FloatArray  # of the state, in the step that the terminal cost follows


def _predict(model: Sampled, columns: list[int], horizon: Horizon) -> _Prediction:
    (n, disturbances), inputs, count = model.e.shape, model.b.shape[1], len(columns)
    size = count * len(horizon.moves)
    last = size + n + disturbances
    state = np.eye(n, last + inputs + count, size)
    constant = np.zeros_like(state)
    constant[:, size + n : last], constant[:, last : last + inputs] = model.e, model.b
    constant[:, [last + column for column in columns]] = 0.0  # other outputs stay as they are
    outputs, last_change = [], state
    a: Any = csr_array(model.a) if n > 40 else model.a  # dead time makes it large, and mostly empty
    for step, move in enumerate(horizon.move_at(np.arange(horizon.length)), 1):
        before, state = state, a @ state + constant
        state[:, count * move : count * (move + 1)] += model.b[:, columns]
        outputs.append(model.c @ state)
        if step == horizon.terminal:
            last_change = state - before
    return _Prediction(np.array(outputs), last_change)


def condense(
    model: Sampled, loops: Sequence[Controlled], soft: Sequence[SoftLimit], horizon: Horizon
) -> QuadraticProgram:
    rows, columns = [loop.row for loop in loops], [loop.column for loop in loops]
    q, r = np.array([(loop.weight, loop.move_weight) for loop in loops]).T
    count, size = len(loops), len(loops) * len(horizon.moves)
    predicted = _predict(model, columns, horizon)
    width = predicted.outputs.shape[2]
    errors = predicted.outputs[: horizon.terminal, rows] - np.eye(count, width, width - count)
    moves = np.eye(size, width) - np.eye(size, width, -count)
    moves[range(count), [width - count - model.b.shape[1] + column for column in columns]] = -1.0

    stacked, move_weights = errors.reshape(-1, width), np.outer(1 / horizon.gaps, r).ravel()
    cost = (stacked[:, :size].T * np.tile(q, len(errors))) @ stacked
    cost += (moves[:, :size].T * move_weights) @ moves
    periods = float(horizon.length)  # for which a lasting error counts
    if horizon.terminal:
        a, b, c = model.a, model.b[:, columns], model.c[rows]
        tail, end = (
            tail_cost(a, b, c @ a, c @ b, q, r),
            np.vstack([predicted.last_change, errors[-1]]),
        )
        cost += end[:, :size].T @ tail @ end
        periods += (tail.diagonal()[-count:] / q).max()

    low, high = np.tile(np.array([loop.limits for loop in loops]).T, len(horizon.moves))
    reach = np.outer(horizon.gaps, [loop.largest_move for loop in loops]).ravel()
    limited, slacks = np.isfinite(reach), np.eye(len(soft))
    # A block is rows for (z, θ), their share of the slacks, and two bounds.
    blocks: list[tuple[Any, ...]] = [
        (np.eye(size, width), 0.0, low, high),
        (np.zeros((len(soft), width)), slacks, 0.0, UNBOUNDED),
        (moves[limited], 0.0, -reach[limited], reach[limited]),
    ]
    for limit, slack in zip(soft, slacks, strict=True):
        level = predicted.outputs[:, limit.row]
        # Within the dead time nothing can be helped.
        steps = np.flatnonzero(level[:, :size].any(axis=1))
        share = np.outer(horizon.funnel(steps), slack)
        blocks.append((level[steps], -share, -UNBOUNDED, limit.high))
        blocks.append((level[steps], share, limit.low, UNBOUNDED))
    every = np.vstack([g for g, *_ in blocks])
    shares = np.vstack([np.broadcast_to(share, (len(g), len(soft))) for g, share, *_ in blocks])
    penalties = np.diag([SOFT_PENALTY * periods * limit.weight for limit in soft])
    scale = np.abs(cost[:, :size]).max()
    return QuadraticProgram(
        block_diag(cost[:, :size], penalties) / scale,
        np.pad(cost[:, size:], ((0, len(soft)), (0, 0))) / scale,
        np.hstack([every[:, :size], shares]),
        -every[:, size:],
        np.concatenate([np.broadcast_to(lower, len(g)) for g, _, lower, _ in blocks]),
        np.concatenate([np.broadcast_to(upper, len(g)) for g, *_, upper in blocks]),
        count,
    )
