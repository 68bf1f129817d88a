"""The high and low selectors between a main loop and the constraint loops that override it."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tankscada.engine.loop import Loop


class Selector:
    """Each constraint's output is a ceiling (select low) or a floor on the main loop's."""

    def __init__(self, span: float) -> None:
        self.constraints: list[Loop] = []
        self.selected: Loop | None = None  # the one that had its way in the latest step
        self._tolerance = 1e-9 * span

    def narrow(self, low: float, high: float) -> tuple[float, float]:
        """Stays within the main loop's own bounds. Where the two clash, a ceiling beats a floor."""
        ceiling, floor = self._tightest()
        if ceiling:
            high = min(max(ceiling.output, low), high)
        if floor:
            low = min(max(floor.output, low), high)
        return low, high

    def note(self, output: float, limits: tuple[float, float]) -> None:
        """Find whose output this is. A constraint at the far limit holds nothing back."""
        (ceiling, floor), (low, high) = self._tightest(), limits
        if ceiling and ceiling.output < high and output >= ceiling.output - self._tolerance:
            self.selected = ceiling
        elif floor and floor.output > low and output <= floor.output + self._tolerance:
            self.selected = floor
        else:
            self.selected = None

    def _tightest(self) -> tuple[Loop | None, Loop | None]:
        closed = [loop for loop in self.constraints if loop.closed]
        ceilings = (loop for loop in closed if loop.settings.select == "low")
        floors = (loop for loop in closed if loop.settings.select == "high")
        return min(ceilings, key=_output, default=None), max(floors, key=_output, default=None)


def _output(loop: Loop) -> float:
    return loop.output
