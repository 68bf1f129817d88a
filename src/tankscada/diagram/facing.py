"""Which way each in-line symbol is turned, and on which side each symbol has its value."""

from collections import Counter
from collections.abc import Mapping, Sequence

from tankscada.config.diagram import IN_LINE, VESSELS, Link, SymbolSettings
from tankscada.core.settings import SettingError
from tankscada.diagram.geometry import OPPOSITE, OUTWARD, Direction

Symbols = Mapping[str, SymbolSettings]


def outlet_sides(symbols: Symbols, links: Sequence[Link]) -> dict[str, str]:
    """The side by which the flow leaves each in-line symbol. It enters opposite."""
    pipes = [link for link in links if link.is_pipe]
    return {
        name: _outlet_side(name, symbols, pipes)
        for name, symbol in symbols.items()
        if symbol.kind in IN_LINE
    }


def _outlet_side(name: str, symbols: Symbols, pipes: Sequence[Link]) -> str:
    asked: dict[str, Link] = {}
    flows: list[tuple[Direction, int]] = []
    for pipe in pipes:
        if name in (pipe.source.symbol, pipe.target.symbol):
            source, target = symbols[pipe.source.symbol], symbols[pipe.target.symbol]
            # A vessel has ports all round, so the symbol lines up with its other neighbour.
            weight = 2 if source.kind in VESSELS or target.kind in VESSELS else 3
            flows.append((_towards(source, target), weight))
        if pipe.source.symbol == name and pipe.source.side:
            asked[pipe.source.side] = pipe
        if pipe.target.symbol == name and pipe.target.side:
            asked[OPPOSITE[pipe.target.side]] = pipe
    if len(asked) > 1:
        problem = f"flow goes straight through {name}: in at one side, and out at the opposite one"
        raise SettingError([*asked.values()][-1].key, problem)
    if asked:
        return next(iter(asked))

    def bends(side: str) -> int:
        return sum(weight * _bends(OUTWARD[side], flow) for flow, weight in flows)

    return min(OUTWARD, key=bends)


def _bends(facing: Direction, flow: Direction) -> int:
    """About how many a pipe needs, to get from a symbol facing so to its neighbour."""
    if flow == facing:
        return 0
    along = facing[0] * flow[0] + facing[1] * flow[1]
    return {1: 1, 0: 3, -1: 4}[along]


def _towards(start: SymbolSettings, end: SymbolSettings) -> Direction:
    def sign(first: range, second: range) -> int:
        return (second.start >= first.stop) - (first.start >= second.stop)

    return sign(start.columns, end.columns), sign(start.rows, end.rows)


def text_sides(
    symbols: Symbols, links: Sequence[Link], outlets: Mapping[str, str]
) -> dict[str, str]:
    """Away from the symbol's pipes and instruments, and else towards the drawing's edge."""
    crowding: dict[str, Counter[str]] = {name: Counter() for name in symbols}
    for link in links:
        for end, other in ((link.source, link.target), (link.target, link.source)):
            if link.is_pipe and end.symbol in outlets:
                continue  # they are at its ends, where no value goes
            if end.side in OUTWARD:
                crowding[end.symbol][end.side] += 10
                continue
            x, y = _towards(symbols[end.symbol], symbols[other.symbol])
            for side, outward in OUTWARD.items():
                if outward in ((x, 0), (0, y)):
                    crowding[end.symbol][side] += 1 if x and y else 4

    middle = min(each.columns.start for each in symbols.values())
    middle = (middle + max(each.columns[-1] for each in symbols.values())) // 2
    sides: dict[str, str] = {}
    for name, symbol in symbols.items():
        beside = ["left", "right"] if symbol.at[0] <= middle else ["right", "left"]
        if name in outlets:
            choices = beside if outlets[name] in ("top", "bottom") else ["bottom", "top"]
            if symbol.text_side not in ("auto", *choices):
                problem = f"its pipes are there; choose {' or '.join(sorted(choices))}"
                raise SettingError(f"symbols.{name}.text_side", problem)
        elif symbol.kind in VESSELS:
            choices = beside
            if symbol.text_side not in ("auto", *choices):
                raise SettingError(f"symbols.{name}.text_side", "choose left or right")
        else:
            choices = [beside[0], "bottom", "top", beside[1]]
        least_crowded = min(choices, key=crowding[name].__getitem__)
        sides[name] = least_crowded if symbol.text_side == "auto" else symbol.text_side
    return sides
