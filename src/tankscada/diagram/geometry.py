"""Points, directions and rectangles, in the drawing's pixels. y grows downwards."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

STEP = 20  # symbols' edges and pipes lie on a lattice of this pitch

Point = tuple[int, int]
Direction = tuple[int, int]

OUTWARD: dict[str, Direction] = {"right": (1, 0), "bottom": (0, 1), "left": (-1, 0), "top": (0, -1)}
OPPOSITE = {"right": "left", "bottom": "top", "left": "right", "top": "bottom"}


def moved(point: Point, direction: Direction, distance: int = STEP) -> Point:
    return point[0] + direction[0] * distance, point[1] + direction[1] * distance


def heading(start: Point, end: Point) -> Direction:
    return (end[0] > start[0]) - (end[0] < start[0]), (end[1] > start[1]) - (end[1] < start[1])


def round_up(length: float, unit: int = STEP) -> int:
    return int(-(-length // unit)) * unit


class Rect(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def around(cls, rects: Iterable["Rect"]) -> "Rect":
        lefts, tops, rights, bottoms = zip(*rects, strict=True)
        return cls(min(lefts), min(tops), max(rights), max(bottoms))

    @classmethod
    def centred(cls, centre: Point, width: int, height: int) -> "Rect":
        x, y = centre
        return cls(x - width // 2, y - height // 2, x + width // 2, y + height // 2)

    @property
    def centre(self) -> Point:
        return (self.left + self.right) // 2, (self.top + self.bottom) // 2

    def grown(self, margin: int) -> "Rect":
        return Rect(
            self.left - margin, self.top - margin, self.right + margin, self.bottom + margin
        )

    def lattice(self) -> Iterator[Point]:
        """The lattice's points within it, and on its edge."""
        across = range(round_up(self.left), self.right + 1, STEP)
        return product(across, range(round_up(self.top), self.bottom + 1, STEP))
