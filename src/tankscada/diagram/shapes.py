"""The room that a symbol takes: its body, and its value or caption beside it."""

from dataclasses import dataclass
from functools import cached_property
from unicodedata import east_asian_width

from tankscada.config.diagram import VESSELS, SymbolSettings
from tankscada.diagram.geometry import OUTWARD, STEP, Point, Rect, moved, round_up

BOX_WIDTH, BOX_HEIGHT = 120, 44  # of a name above a value
ALERT_HEIGHT = 20  # kept free at each box, for the words of an alarm
_CAPTION_HEIGHT = 20
_LETTER_WIDTH = 8
_SMALL = (40, 40)
_SIZES = {
    "tank": (120, 120),
    "vessel": (120, 120),
    "reactor": (160, 240),
    "column": (80, 240),
    "sump": (120, 40),
    "junction": (0, 0),
}


@dataclass(frozen=True)
class Figure:
    """A symbol, with all that is decided before it has a place."""

    name: str
    settings: SymbolSettings
    words: str  # in its box, or as its caption; may be empty
    has_value: bool
    text_side: str
    outlet: str | None  # of an in-line symbol

    @property
    def kind(self) -> str:
        return self.settings.kind

    @property
    def stirred(self) -> bool:
        return self.settings.stirred or self.kind == "reactor"

    @property
    def text_size(self) -> tuple[int, int]:
        letters = sum(2 if east_asian_width(letter) in "WF" else 1 for letter in self.words)
        width = round_up(letters * _LETTER_WIDTH + 8, 2 * STEP)
        return (max(width, BOX_WIDTH), BOX_HEIGHT) if self.has_value else (width, _CAPTION_HEIGHT)

    @property
    def least_size(self) -> tuple[int, int]:
        if self.kind in ("readout", "label"):
            return self.text_size[0], 2 * STEP
        width, height = _SIZES.get(self.kind, _SMALL)
        return (max(width, 160) if self.stirred else width), height


@dataclass(frozen=True)
class Placed:
    figure: Figure
    body: Rect

    @cached_property
    def text(self) -> Rect | None:
        """Where its box or caption is."""
        figure, body = self.figure, self.body
        width, height = figure.text_size
        if not figure.words:
            return None
        if figure.kind in ("readout", "label"):
            return Rect.centred(body.centre, width, height)
        outward = OUTWARD[figure.text_side]
        x, y = edge = self.middle_of(figure.text_side)
        if figure.kind in VESSELS:  # near the top, which leaves the rest of that side for pipes
            edge = x, min(y, body.top + 40)
            return Rect.centred(moved(edge, outward, width // 2 + 8), width, height)
        reach = (width if outward[0] else height) // 2 + 4
        return Rect.centred(moved(edge, outward, reach), width, height)

    @cached_property
    def alert(self) -> Rect | None:
        if not self.text or not self.figure.has_value:
            return None
        left, top, right, bottom = self.text
        if self.figure.text_side == "top" and self.figure.kind != "readout":
            return Rect(left, top - ALERT_HEIGHT, right, top)
        return Rect(left, bottom, right, bottom + ALERT_HEIGHT)

    @cached_property
    def obstacles(self) -> list[Rect]:
        """What no pipe may touch, but at a port."""
        writing = [part.grown(6) for part in (self.text, self.alert) if part]
        if self.figure.kind == "label":
            writing = []
        x, top = self.middle_of("top")
        stirrer_motor = [Rect(x - STEP, top - 28, x + STEP, top)] if self.figure.stirred else []
        return [self.body, *writing, *stirrer_motor]

    @cached_property
    def extent(self) -> Rect:
        """Around all of it, as far as it takes points of the lattice."""
        left, top, right, bottom = Rect.around(self.obstacles)
        return Rect(round_up(left), round_up(top), -round_up(-right), -round_up(-bottom))

    def middle_of(self, side: str) -> Point:
        x, y = self.body.centre
        left, top, right, bottom = self.body
        return {"left": (left, y), "right": (right, y), "top": (x, top), "bottom": (x, bottom)}[
            side
        ]
