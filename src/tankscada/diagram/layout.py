"""From columns and rows to pixels. Each is as large as its symbols need, as in a table."""

from collections.abc import Callable, Sequence

from tankscada.config.diagram import VESSELS
from tankscada.diagram.geometry import STEP, Rect, round_up
from tankscada.diagram.shapes import Figure, Placed

_ACROSS, _DOWN = 0, 1
_LEAST_PITCH = 2 * STEP  # also the size of an empty column or row
_OVERHANG = 2 * STEP  # of a vessel, past the middles of the first and last cells that it spans


def lay_out(figures: Sequence[Figure], gap: int) -> dict[str, Placed]:
    """Neighbours in a row or column are at least `gap` apart, with their values."""
    # Each by itself at the origin, to learn how far it reaches from its cells' middles.
    alone = {each.name: _place(each, (0, 0), (0, 0)) for each in figures}

    def share_a_column(first: Figure, second: Figure) -> bool:
        one, other = first.settings.columns, second.settings.columns
        return one.start < other.stop and other.start < one.stop

    rows = _positions(figures, alone, _DOWN, gap, share_a_column)
    in_rows = {each.name: _place(each, (0, 0), _span(each, _DOWN, rows)).extent for each in figures}

    def are_level(first: Figure, second: Figure) -> bool:
        one, other = in_rows[first.name], in_rows[second.name]
        return one.top < other.bottom + gap and other.top < one.bottom + gap

    columns = _positions(figures, alone, _ACROSS, gap, are_level)
    return {
        each.name: _place(each, _span(each, _ACROSS, columns), _span(each, _DOWN, rows))
        for each in figures
    }


def _positions(
    figures: Sequence[Figure],
    alone: dict[str, Placed],
    axis: int,
    gap: int,
    could_collide: Callable[[Figure, Figure], bool],
) -> dict[int, int]:
    """The middle of each column, or of each row."""
    cells = {each.name: _cells(each, axis) for each in figures}
    first, stop = min(c.start for c in cells.values()), max(c.stop for c in cells.values())
    middles = {first: 0}
    for cell in range(first + 1, stop):
        least = [middles[cell - 1] + _LEAST_PITCH]
        passed = [each for each in figures if cells[each.name].stop <= cell]
        for figure in figures:
            own = cells[figure.name]
            if own[-1] == cell and len(own) > 1:
                start = middles[own.start]
                length = max(figure.least_size[axis] - 2 * _OVERHANG, least[0] - start)
                least.append(start + round_up(length, 2 * STEP))
            if own.start != cell:
                continue
            for earlier in passed:
                pair = alone[earlier.name], alone[figure.name]
                distance = _distance(*pair, axis, gap, could_collide(earlier, figure))
                least.append(middles[cells[earlier.name][-1]] + distance)
        middles[cell] = max(least)
    return middles


def _distance(one: Placed, other: Placed, axis: int, gap: int, could_collide: bool) -> int:
    """The least from the middle of one's last cell to that of the other's first."""
    near, far = axis, axis + 2  # a Rect's left and right, or its top and bottom
    touching = one.body[far] - other.body[near]
    if not could_collide:
        return touching + gap - 2 * STEP
    # Pipes pass beside a vessel, but seldom need to between the values of two small symbols.
    is_roomy = one.figure.kind in VESSELS or other.figure.kind in VESSELS
    return gap + max(touching, one.extent[far] - other.extent[near] - (0 if is_roomy else STEP))


def _cells(figure: Figure, axis: int) -> range:
    return figure.settings.rows if axis == _DOWN else figure.settings.columns


def _span(figure: Figure, axis: int, middles: dict[int, int]) -> tuple[int, int]:
    cells = _cells(figure, axis)
    return middles[cells.start], middles[cells[-1]]


def _place(figure: Figure, across: tuple[int, int], down: tuple[int, int]) -> Placed:
    half_width, half_height = (
        _OVERHANG if cells > 1 else size // 2
        for cells, size in zip(figure.settings.size, figure.least_size, strict=True)
    )
    left, right = across[0] - half_width, across[1] + half_width
    return Placed(figure, Rect(left, down[0] - half_height, right, down[1] + half_height))
