"""The cheapest way for a line across the lattice, by A*: short, with few bends and crossings."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count, pairwise

from tankscada.diagram.geometry import STEP, Direction, Point, Rect, heading, moved
from tankscada.diagram.ports import Port

# In steps of pipe.
_BEND_COST = 4
_CROSSING_COST = 8
_DOORWAY_COST = 6  # for passing just in front of another line's port

_RIM_COST = 2  # for skimming the top of a vessel, where arrows need the room

_State = tuple[Point, Direction]


class TooTangledError(Exception):
    """The search has used up the effort that a drawing is allowed."""


@dataclass(frozen=True)
class Route:
    points: list[Point]  # each one that it passes
    start: Port
    end: Port


class Lattice:
    def __init__(self, obstacles: Iterable[Rect], bounds: Rect, effort: int) -> None:
        self._blocked = {point for rect in obstacles for point in rect.lattice()}
        self._bounds = bounds
        self.effort = effort  # how many more points may be looked at
        self.rims: set[Point] = set()
        self.doorways: set[Point] = set()
        self.lines: dict[Point, set[Direction]] = {}  # the ways in which lines leave each point

    def is_free(self, port: Port) -> bool:
        return port.outward not in self.lines.get(port.point, ())

    def occupy(self, points: Sequence[Point]) -> None:
        for one, other in pairwise(points):
            self.lines.setdefault(one, set()).add(heading(one, other))
            self.lines.setdefault(other, set()).add(heading(other, one))

    def route(self, starts: Sequence[Port], ends: Sequence[Port]) -> Route | None:
        """A line leaves and meets its ports head on, and crosses others only at right angles."""
        if not starts or not ends:
            return None
        arrivals = {(end.point, (-end.outward[0], -end.outward[1])): end for end in ends}
        goal = Rect.around(Rect(*end.point, *end.point) for end in ends)
        came_from: dict[_State, _State | Port] = {}
        queue: list[tuple[float, int, float, _State, _State | Port]] = []
        order = count(0, -1)  # of equals the newest first, which heads straight for the goal

        def step(origin: _State | Port, point: Point, direction: Direction, cost: float) -> None:
            state = (ahead := moved(point, direction), direction)
            if end := arrivals.get(state):
                cost += 1 + end.cost
                if point in self.lines:
                    cost += _CROSSING_COST  # once more, since the gap would cut off the arrow
                heappush(queue, (cost, next(order), cost, state, origin))
            elif state not in came_from and (toll := self._toll(ahead, direction)):
                cost += toll
                heappush(queue, (cost + _at_least(ahead, goal), next(order), cost, state, origin))

        for start in starts:
            step(start, start.point, start.outward, start.cost)
        while queue:
            _, _, cost, state, origin = heappop(queue)
            if state in came_from:
                continue
            came_from[state] = origin
            if state in arrivals:
                return _traced(state, came_from, arrivals[state])
            self.effort -= 1
            if self.effort < 0:
                raise TooTangledError
            point, (dx, dy) = state
            step(state, point, (dx, dy), cost)
            if point not in self.lines:
                step(state, point, (dy, dx), cost + _BEND_COST)
                step(state, point, (-dy, -dx), cost + _BEND_COST)
        return None

    def _toll(self, point: Point, direction: Direction) -> int | None:
        """What it costs to enter a point, or None if a line may not."""
        left, top, right, bottom = self._bounds
        if point in self._blocked or not (left <= point[0] <= right and top <= point[1] <= bottom):
            return None
        toll = 1 + _DOORWAY_COST * (point in self.doorways) + _RIM_COST * (point in self.rims)
        if taken := self.lines.get(point):
            dx, dy = direction
            return toll + _CROSSING_COST if taken == {(dy, dx), (-dy, -dx)} else None
        return toll


def _at_least(point: Point, goal: Rect) -> float:
    across = max(goal.left - point[0], point[0] - goal.right, 0)
    down = max(goal.top - point[1], point[1] - goal.bottom, 0)
    return (across + down) / STEP + (_BEND_COST if across and down else 0)


def _traced(last: _State, came_from: dict[_State, _State | Port], end: Port) -> Route:
    points = []
    here: _State | Port = last
    while not isinstance(here, Port):
        points.append(here[0])
        here = came_from[here]
    return Route([here.point, *reversed(points)], here, end)
