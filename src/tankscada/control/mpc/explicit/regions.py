"""A quadratic program solved for a whole box of parameters: regions, each with an affine law.

A set of active constraints is optimal on one polyhedron. Those of neighbouring regions differ by
one constraint, so the search walks from region to region, and DAQP tells which are not empty.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import daqp
import numpy as np

from tankscada.control.mpc.quadratic import UNBOUNDED, QuadraticProgram
from tankscada.core.arrays import FloatArray, IndexArray
from tankscada.core.errors import InputError

TOLERANCE = 1e-10  # in a box scaled to ±1
THINNEST = 1e-9
SEEDS = 2000  # random points, which find any region that the walk cannot reach
ActiveSet = frozenset[tuple[int, int]]  # each a constraint, and 1 for its upper bound or -1


@dataclass(frozen=True)
class RegionTable:
    """With p = ((θ − centre)/reach, 1): where faces·p ≤ 0, the next outputs are laws·p."""

    centre: FloatArray
    reach: FloatArray
    faces: FloatArray
    firsts: IndexArray  # where each region's faces begin, and where the last one's end
    laws: FloatArray

    def __len__(self) -> int:
        return len(self.laws)

    def look_up(self, theta: FloatArray, hint: int = 0) -> tuple[int, FloatArray] | None:
        """The region and its outputs; None outside the table. `hint` is the region to try first."""
        p = np.append((theta - self.centre) / self.reach, 1.0)
        if not np.abs(p).max() <= 1 + TOLERANCE:
            return None
        if (self.faces[self.firsts[hint] : self.firsts[hint + 1]] @ p).max() > TOLERANCE:
            excess = np.maximum.reduceat(self.faces @ p, self.firsts[:-1])
            if excess[hint := int(excess.argmin())] > TOLERANCE:
                return None
        return hint, self.laws[hint] @ p


class _Search:
    def __init__(self, program: QuadraticProgram, centre: FloatArray, reach: FloatArray) -> None:
        self._program, self._size = program, len(centre)
        to_theta = np.column_stack([np.diag(reach), centre])
        one = np.eye(1, len(centre) + 1, len(centre))
        self._inverse = np.linalg.inv(program.h)
        self._free = -self._inverse @ program.f @ to_theta
        self._bounds = {
            side: program.s @ to_theta + bound[:, None] * one
            for side, bound in ((1, program.upper), (-1, program.lower))
        }

    @cached_property
    def constraints(self) -> list[tuple[int, int]]:
        ends = ((1, self._program.upper), (-1, self._program.lower))
        return [
            (i, side)
            for side, bound in ends
            for i in np.flatnonzero(abs(bound) < UNBOUNDED / 2).tolist()
        ]

    def independent(self, active: ActiveSet) -> bool:
        rows = [i for i, _ in active]
        return not rows or bool(np.linalg.matrix_rank(self._program.g[rows]) == len(rows))

    def region(self, active: ActiveSet) -> tuple[FloatArray, FloatArray, list[Any]] | None:
        """Its faces, its law, and the constraint that enters or leaves at each face."""
        program, held = self._program, sorted(active)
        g = np.array([side * program.g[i] for i, side in held]).reshape(-1, len(program.h))
        bounds = np.array([side * self._bounds[side][i] for i, side in held]).reshape(
            -1, self._size + 1
        )
        multipliers = np.linalg.solve(g @ self._inverse @ g.T, g @ self._free - bounds)
        z = self._free - self._inverse @ g.T @ multipliers
        used = {i for i, _ in held}
        others = [(i, side) for i, side in self.constraints if i not in used]
        reached = program.g @ z
        faces = np.vstack(
            [-multipliers, *(side * (reached[i] - self._bounds[side][i]) for i, side in others)]
        )
        slopes = np.abs(faces[:, :-1]).sum(axis=1)
        if (faces[:, -1] - slopes > 1e-9).any():
            return None
        cutting = np.flatnonzero(faces[:, -1] + slopes > 1e-9)  # the rest hold in the whole box
        faces = faces[cutting] / np.linalg.norm(faces[cutting, :-1], axis=1)[:, None]
        if len(faces) and not self._has_inside(faces):
            return None
        causes = [(held + others)[i] for i in cutting]
        return faces, z[: program.loops], causes

    def _has_inside(self, faces: FloatArray) -> bool:
        size = self._size
        upper = np.concatenate([np.ones(size), -faces[:, -1] - THINNEST])
        lower = np.concatenate([-np.ones(size), np.full(len(faces), -UNBOUNDED)])
        a = np.ascontiguousarray(faces[:, :-1])
        return bool(
            daqp.solve(np.eye(size), np.zeros(size), a, upper, lower, primal_tol=1e-11)[2] > 0
        )

    def beyond(self, active: ActiveSet, cause: tuple[int, int]) -> Iterator[ActiveSet]:
        if self.independent(crossed := active ^ {cause}):
            yield crossed
        else:  # the new constraint can only take the place of another
            yield from filter(self.independent, (crossed - {old} for old in active))


def solve_for_box(
    program: QuadraticProgram,
    low: FloatArray,
    high: FloatArray,
    most_regions: int,
    abandoned: Callable[[], bool] = lambda: False,
) -> RegionTable:
    centre, reach = (high + low) / 2, (high - low) / 2
    search = _Search(program, centre, reach)
    seeds: dict[ActiveSet, None] = {}
    for theta in [centre, *np.random.default_rng(0).uniform(low, high, (SEEDS, len(low)))]:
        with suppress(ArithmeticError):  # with rate limits, some of the box has no solution
            multipliers = program.solve(theta)[1]
            held = np.flatnonzero(multipliers).tolist()
            seeds[frozenset((i, int(np.sign(multipliers[i]))) for i in held)] = None
    waiting, seen, faces, laws = deque(seeds), set(seeds), [], []
    while waiting:
        if abandoned():
            raise InputError("the search was stopped")
        if region := search.region(active := waiting.popleft()):
            always = -np.eye(1, len(low) + 1, len(low))
            faces.append(region[0] if len(region[0]) else always)
            laws.append(region[1])
            if len(laws) > most_regions:
                raise InputError(
                    f"the table needs more than max_regions ({most_regions:,}); "
                    "use fewer moves, or drop soft limits and rate limits"
                )
            fresh = dict.fromkeys(n for cause in region[2] for n in search.beyond(active, cause))
            waiting.extend(each for each in fresh if each not in seen)
            seen.update(fresh)
    firsts = np.cumsum([0, *map(len, faces)])
    return RegionTable(centre, reach, np.vstack(faces), firsts, np.array(laws))
