"""Symbols and pipes, as the page draws them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from itertools import pairwise
from typing import Any

from tankscada.config.diagram import IN_LINE, NEVER_BOUND, VESSELS, DiagramSettings
from tankscada.diagram.bindings import Bindable, Binding
from tankscada.diagram.facing import outlet_sides, text_sides
from tankscada.diagram.geometry import Point, Rect, heading, moved
from tankscada.diagram.routing import Line, lay_out_and_route
from tankscada.diagram.shapes import Figure, Placed

_BORDER = 14
_HALF_GAP = 7  # in a line, where it passes behind another

Json = dict[str, Any]


def schematic(diagram: DiagramSettings, bindings: Mapping[str, Binding]) -> Json:
    placed, lines = arrange(diagram, bindings)
    rects = [rect for each in placed.values() for rect in each.obstacles]
    rects += [Rect(*point, *point) for line in lines for point in line.route.points]
    return {
        "view": _box(Rect.around(rects).grown(_BORDER)),
        "symbols": [_symbol(each, bindings.get(name)) for name, each in placed.items()],
        "lines": [_line(line, placed) for line in lines],
        "tees": _tees(lines),
    }


def arrange(
    diagram: DiagramSettings, bindings: Mapping[str, Binding]
) -> tuple[dict[str, Placed], list[Line]]:
    links = diagram.links()
    outlets = outlet_sides(diagram.symbols, links)
    sides = text_sides(diagram.symbols, links, outlets)
    figures = []
    for name, symbol in diagram.symbols.items():
        binding = bindings.get(name)
        if binding:
            words = " ".join(filter(None, (symbol.text, binding.name)))
        else:
            words = symbol.text or (name if symbol.kind == "label" else "")
        figures.append(Figure(name, symbol, words, bool(binding), sides[name], outlets.get(name)))
    return lay_out_and_route(figures, links)


def near_misses(
    diagram: DiagramSettings, bindings: Mapping[str, Binding], bindable: Bindable
) -> list[str]:
    """Symbols that may go unbound, but have almost the name of something that is not shown."""
    shown = {binding.name for binding in bindings.values()}
    unshown = [name for name in bindable.main_tags if name not in shown]
    return [
        f'symbols.{name} shows no value (did you mean "{close[0]}"?)'
        for name, symbol in diagram.symbols.items()
        if name not in bindings and symbol.tag is None and symbol.kind not in NEVER_BOUND
        if (close := get_close_matches(name, unshown, n=1, cutoff=0.8))
    ]


def _box(rect: Rect) -> Json:
    left, top, right, bottom = rect
    return {"x": left, "y": top, "width": right - left, "height": bottom - top}


def _symbol(placed: Placed, binding: Binding | None) -> Json:
    figure = placed.figure
    return {
        "id": figure.name,
        "kind": figure.kind,
        "body": _box(placed.body),
        "outlet": figure.outlet,
        "stirred": figure.stirred,
        "words": figure.words,
        "text": placed.text and _box(placed.text),
        "text_side": figure.text_side,
        "alert": placed.alert and _box(placed.alert),
        "binding": binding and binding.as_json(),
    }


def _line(line: Line, placed: Mapping[str, Placed]) -> Json:
    source, target = (placed[end.symbol].figure for end in (line.link.source, line.link.target))
    if line.link.is_pipe:
        runs_on = target.kind in (*IN_LINE, "junction") or line.route.end.is_tee
        kind, ending = "pipe", None if runs_on else "arrow"
    elif source.kind in ("heater", "exchanger", "motor"):
        immersed = source.kind != "motor" and target.kind in VESSELS
        kind, ending = "lead", "element" if immersed and not line.link.target.side else None
    else:
        kind, ending = "signal", None
    return {"kind": kind, "strokes": _strokes(line), "ending": ending}


def _strokes(line: Line) -> list[list[Point]]:
    """The line's corners, in one stroke for each stretch between crossings."""
    points, start, end = line.route.points, line.route.start, line.route.end
    strokes = [[moved(start.point, start.outward, -start.depth)]]
    for before, point, after in zip(points, points[1:], points[2:], strict=False):
        direction = heading(before, point)
        if point in line.crossings:
            strokes[-1].append(moved(point, direction, -_HALF_GAP))
            strokes.append([moved(point, direction, _HALF_GAP)])
        elif heading(point, after) != direction:
            strokes[-1].append(point)
    strokes[-1].append(moved(end.point, end.outward, -end.depth))
    return strokes


def _tees(lines: Sequence[Line]) -> list[Point]:
    """Where three pipes or more meet."""
    pipes = [line.route for line in lines if line.link.is_pipe]
    ends = {port.point for route in pipes for port in (route.start, route.end)}
    arms = Counter(point for route in pipes for step in pairwise(route.points) for point in step)
    return sorted(point for point in ends if arms[point] > 2)
