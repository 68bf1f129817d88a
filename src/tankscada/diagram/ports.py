"""Where a line may meet a symbol, and how well each place suits."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

from tankscada.config.diagram import JACKET, VESSELS
from tankscada.diagram.geometry import OPPOSITE, OUTWARD, STEP, Direction, Point, round_up
from tankscada.diagram.shapes import Placed

JACKET_THICKNESS = 14  # as vessels.js draws it


class Use(Enum):
    INLET = auto()
    OUTLET = auto()
    MOUNTING = auto()


@dataclass(frozen=True)
class Port:
    point: Point
    outward: Direction
    cost: float = 0.0  # in steps of pipe
    depth: int = 0  # how far the line is drawn on, into the symbol
    is_tee: bool = False  # on another line, and not on a symbol


# Liquid enters a vessel from above and leaves below, unless that is a long way round.
_SIDE_COSTS = {
    Use.INLET: {"top": 0, "left": 14, "right": 14, "bottom": 30},
    Use.OUTLET: {"bottom": 0, "left": 14, "right": 14, "top": 30},
    Use.MOUNTING: {"left": 0, "right": 0, "top": 4, "bottom": 4},
}
_OFF_CENTRE_COST = 1.1  # a step; just more than the pipe that it would save
# How far the symbols that do not fill their square stop short of it.
_DEPTHS = {"valve": 4, "hand-valve": 6, "pump": 2, "meter": 4, "switch": 6, "motor": 4}


def ports_of(placed: Placed, use: Use, side: str | None) -> list[Port]:
    figure = placed.figure
    if figure.kind in VESSELS:
        return list(_vessel_ports(placed, use, side))
    if figure.outlet and use is not Use.MOUNTING:
        side = figure.outlet if use is Use.OUTLET else OPPOSITE[figure.outlet]
    elif figure.kind == "drain" and use is Use.INLET:
        side = side or "top"
    depth = _DEPTHS.get(figure.kind, 0)
    sides = [side] if side else list(OUTWARD)
    return [Port(placed.middle_of(each), OUTWARD[each], depth=depth) for each in sides]


def _vessel_ports(placed: Placed, use: Use, asked: str | None) -> Iterator[Port]:
    kind, body = placed.figure.kind, placed.body
    sides = ["left", "right"] if asked == JACKET else [asked] if asked else list(OUTWARD)
    corner = STEP if kind in ("tank", "sump") else 2 * STEP  # the others' are round
    for side in sides:
        upright = side in ("left", "right")
        low, high = (body.top, body.bottom) if upright else (body.left, body.right)
        first = low + corner + (STEP if upright and kind == "reactor" else 0)
        x, y = placed.middle_of(side)
        cost = 0 if asked else _side_cost(kind, use, side)
        depth = 0 if asked == JACKET else _depth(kind, use, side)
        for along in range(round_up(first), high - corner + 1, STEP):
            off_centre = abs(along - (low + high) / 2) / STEP
            weight = 0.01 if upright or kind == "sump" else _OFF_CENTRE_COST
            point = (x, along) if upright else (along, y)
            yield Port(point, OUTWARD[side], cost + min(off_centre, 2) * weight, depth)


def _side_cost(kind: str, use: Use, side: str) -> int:
    if kind == "column":
        return 0
    if kind == "sump" and use is Use.OUTLET:
        return _SIDE_COSTS[Use.INLET][side]
    return _SIDE_COSTS[use][side]


def _depth(kind: str, use: Use, side: str) -> int:
    if kind == "reactor" and side != "top":
        return JACKET_THICKNESS
    if kind in ("tank", "sump") and side == "top" and use is not Use.INLET:
        return 28  # a dip pipe, or a probe
    return 0
