"""Routes all the pipes and instrument lines of a drawing, one after another."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from tankscada.config.diagram import VESSELS, End, Link
from tankscada.core.settings import SettingError
from tankscada.diagram.geometry import OUTWARD, STEP, Point, Rect, moved
from tankscada.diagram.lattice import Lattice, Route, TooTangledError
from tankscada.diagram.layout import lay_out
from tankscada.diagram.ports import Port, Use, ports_of
from tankscada.diagram.shapes import Figure, Placed

MOST_EFFORT = 300_000  # points looked at for a whole drawing: a few seconds
_GAPS = (2 * STEP, 3 * STEP, 5 * STEP)  # between symbols; widened until all the pipes fit
_TRIES = 4  # at each gap; a line that found no way goes first in the next
_MARGIN = 6 * STEP  # round the symbols, for pipes
_TEE_COST = 2


@dataclass(frozen=True)
class Line:
    link: Link
    route: Route
    crossings: list[Point]  # where it passes behind an earlier line


def lay_out_and_route(
    figures: Sequence[Figure], links: Sequence[Link]
) -> tuple[dict[str, Placed], list[Line]]:
    effort = MOST_EFFORT
    for gap in _GAPS:
        placed = lay_out(figures, gap)
        order = sorted(links, key=partial(_length, placed))  # the short ones have the least choice
        for _ in range(_TRIES):
            router = _Router(placed, effort)
            try:
                lines = router.route_in_turn(order)
            except TooTangledError:
                problem = "are too tangled to route; put symbols that are piped together closer"
                raise SettingError("pipes", problem) from None
            if len(lines) == len(order):
                return placed, lines
            effort = router.lattice.effort
            stuck = order.pop(len(lines))
            order.insert(0, stuck)
    source, target = (
        ".".join(filter(None, (end.symbol, end.side))) for end in (stuck.source, stuck.target)
    )
    raise SettingError(
        stuck.key,
        f"there is no way from {source} to {target}; choose another side, "
        "move a value with text_side, or give a crowded vessel a larger size",
    )


class _Router:
    def __init__(self, placed: Mapping[str, Placed], effort: int) -> None:
        self._placed = placed
        obstacles = [rect for each in placed.values() for rect in each.obstacles]
        self.lattice = Lattice(obstacles, Rect.around(obstacles).grown(_MARGIN), effort)
        for each in placed.values():
            if each.figure.kind in VESSELS:
                left, top, right, _ = each.body
                self.lattice.rims.update(Rect(left, top - STEP, right, top).lattice())
        # Lines that leave a small symbol in the same way may branch from each other.
        self._branches: dict[tuple[End, Use], list[Route]] = defaultdict(list)

    def route_in_turn(self, links: Sequence[Link]) -> list[Line]:
        """The lines, up to the first for which there is no way."""
        doorways = {link: self._doorways(link) for link in links}
        lines: list[Line] = []
        for link in links:
            del doorways[link]
            self.lattice.doorways = set().union(*doorways.values())
            starts, ends = (self._ports(*each) for each in _ends(link))
            route = self.lattice.route(starts, ends)
            if route is None:
                break
            between = route.points[1:-1]
            lines.append(Line(link, route, [p for p in between if p in self.lattice.lines]))
            self.lattice.occupy(route.points)
            self._offer_branches(link, route)
        return lines

    def _offer_branches(self, link: Link, route: Route) -> None:
        for (end, use), port in zip(_ends(link), (route.start, route.end), strict=True):
            stem = self._stem(end, use)
            if port.is_tee:
                # A pipe that both divides and is joined would show flows that do not exist.
                for other, routes in self._branches.items():
                    if other != stem:
                        routes[:] = [each for each in routes if port.point not in each.points]
            if self._placed[end.symbol].figure.kind not in VESSELS:
                self._branches[stem].append(route)

    def _stem(self, end: End, use: Use) -> tuple[End, Use]:
        one_way = self._placed[end.symbol].figure.outlet and use is not Use.MOUNTING
        return (End(end.symbol) if one_way else end), use

    def _ports(self, end: End, use: Use) -> list[Port]:
        placed = self._placed[end.symbol]
        ports = list(filter(self.lattice.is_free, ports_of(placed, use, end.side)))
        if ports and placed.figure.kind == "junction":
            return ports
        tees = [
            Port(point, outward, _TEE_COST, is_tee=True)
            for route in self._branches[self._stem(end, use)]
            for point in route.points[1:-1]
            if len(self.lattice.lines[point]) == 2
            for outward in OUTWARD.values()
        ]
        return ports + list(filter(self.lattice.is_free, tees))

    def _doorways(self, link: Link) -> set[Point]:
        """The points in front of a port that this link has to use."""
        choices = (ports_of(self._placed[end.symbol], use, end.side) for end, use in _ends(link))
        only = [ports[0] for ports in choices if len(ports) == 1]
        return {moved(port.point, port.outward, far) for port in only for far in (STEP, 2 * STEP)}


def _length(placed: Mapping[str, Placed], link: Link) -> int:
    one, other = (placed[end.symbol].body for end in (link.source, link.target))
    across = max(one.left - other.right, other.left - one.right, 0)
    down = max(one.top - other.bottom, other.top - one.bottom, 0)
    return across + down + (10 * STEP if across and down else 0)


def _ends(link: Link) -> tuple[tuple[End, Use], tuple[End, Use]]:
    if link.is_pipe:
        return (link.source, Use.OUTLET), (link.target, Use.INLET)
    return (link.source, Use.MOUNTING), (link.target, Use.MOUNTING)
