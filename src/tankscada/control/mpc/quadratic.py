"""MPC's problem, condensed to a quadratic program in the next few outputs."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import daqp
import numpy as np
from scipy.linalg import block_diag

from tankscada.control.linear.sampled import Sampled
from tankscada.core.arrays import FloatArray

UNBOUNDED = 1e30  # DAQP's infinity
SOFT_PENALTY = 1e3  # against the heaviest tracking weight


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


def condense(
    model: Sampled, loops: Sequence[Controlled], soft: Sequence[SoftLimit], horizon: int, moves: int
) -> QuadraticProgram:
    (n, disturbances), inputs, count = model.e.shape, model.b.shape[1], len(loops)
    columns, size = [loop.column for loop in loops], count * moves
    last, parameters = n + disturbances, n + disturbances + inputs + count

    # Each predicted state is by_z·z + by_theta·θ. Outputs of no loop stay as they are.
    by_z, by_theta, constant = np.zeros((n, size)), np.eye(n, parameters), np.zeros((n, parameters))
    constant[:, n:last], constant[:, last : last + inputs] = model.e, model.b
    constant[:, [last + column for column in columns]] = 0.0
    y_z, y_theta = (
        np.zeros((horizon, len(model.c), size)),
        np.zeros((horizon, len(model.c), parameters)),
    )
    for step in range(horizon):
        by_z, by_theta, first = (
            model.a @ by_z,
            model.a @ by_theta + constant,
            count * min(step, moves - 1),
        )
        by_z[:, first : first + count] += model.b[:, columns]
        y_z[step], y_theta[step] = model.c @ by_z, model.c @ by_theta

    rows = [loop.row for loop in loops]
    error_z = y_z[:, rows].reshape(-1, size)
    error_theta = (y_theta[:, rows] - np.eye(count, parameters, last + inputs)).reshape(
        -1, parameters
    )
    move_z, move_theta = np.eye(size) - np.eye(size, k=-count), np.zeros((size, parameters))
    move_theta[range(count), [last + column for column in columns]] = -1.0
    q = np.tile([loop.weight for loop in loops], horizon)
    r = np.tile([loop.move_weight for loop in loops], moves)
    h = (error_z.T * q) @ error_z + (move_z.T * r) @ move_z
    f = (error_z.T * q) @ error_theta + (move_z.T * r) @ move_theta

    # Each soft limit has one slack. A block is rows of G and S, and their two bounds.
    slacks, width = len(soft), size + len(soft)
    low, high = np.tile(np.array([loop.limits for loop in loops]).T, moves)
    reach = np.tile([loop.largest_move for loop in loops], moves)
    limited = np.isfinite(reach)
    blocks: list[tuple[Any, ...]] = [
        (np.eye(size, width), 0.0, low, high),
        (np.eye(slacks, width, size), 0.0, 0.0, UNBOUNDED),
        (
            np.pad(move_z, ((0, 0), (0, slacks)))[limited],
            -move_theta[limited],
            -reach[limited],
            reach[limited],
        ),
    ]
    for i, limit in enumerate(soft):
        level, slack = np.pad(y_z[:, limit.row], ((0, 0), (0, slacks))), np.eye(1, width, size + i)
        blocks.append((level - slack, -y_theta[:, limit.row], -UNBOUNDED, limit.high))
        blocks.append((level + slack, -y_theta[:, limit.row], limit.low, UNBOUNDED))
    scale = np.abs(h).max()
    return QuadraticProgram(
        block_diag(h, SOFT_PENALTY * horizon * q.max() * np.eye(slacks)) / scale,
        np.pad(f, ((0, slacks), (0, 0))) / scale,
        np.vstack([g for g, *_ in blocks]),
        np.vstack([np.broadcast_to(s, (len(g), parameters)) for g, s, *_ in blocks]),
        np.concatenate([np.broadcast_to(lower, len(g)) for g, _, lower, _ in blocks]),
        np.concatenate([np.broadcast_to(upper, len(g)) for g, *_, upper in blocks]),
        count,
    )
