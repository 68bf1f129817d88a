"""Binds the plant file's expressions to the board."""

import math
from collections.abc import Mapping
from functools import cached_property

from tankscada.core.board import Board
from tankscada.engine.channels import Inputs
from tankscada.expressions import Expression, Formula, Scope

FAR_PAST = 1e30  # an end of any range, and yet fit for arithmetic


class Formulas:
    """Make it once every tag exists: its formulas keep views of the board's arrays."""

    def __init__(self, board: Board, inputs: Inputs, measurements: Mapping[str, str]) -> None:
        """`measurements` has each loop's. Its PV is read there, where it is a scan fresher."""
        self._tags, self._inputs = board.tags, inputs
        self._sources = {f"{loop}.PV": f"{name}.PV" for loop, name in measurements.items()}
        # By position, for calculated tags: what `extreme` is to give.
        self.extremes: dict[int, float] = {}
        values, qualities = board.values.data, board.qualities.data
        self._scope = Scope(board.tags, values, qualities, self._find, self.extreme)

    def compile(self, expression: Expression) -> Formula:
        """Raises InputError for an unknown tag."""
        return Formula(expression, self._scope)

    def extreme(self, position: int) -> float:
        """For a tag that is bad for being too high or too low, a value that far out. Else NaN."""
        if side := self._inputs.beyond(position):
            return side * FAR_PAST
        return self.extremes.get(position, math.nan)

    @cached_property
    def _in_any_case(self) -> dict[str, str]:
        return {name.casefold(): name for name in self._tags.positions}

    def _find(self, written: str) -> int | None:
        name = written if written in self._tags else self._in_any_case.get(written.casefold())
        if name is None:
            return None
        return self._tags.positions[self._sources.get(name, name)]
