"""How large a drawing is: on the screen, and in what the browser must do to draw it."""

import math
import re

from tankscada.core.errors import InputError
from tankscada.diagram.svg import allowed
from tankscada.diagram.svg.parsing import Element

MOST_DRAWN = 100_000  # elements, counting each again wherever it is used
_DEEPEST = 150  # elements within elements, through references too
_PIXELS = {"": 1, "px": 1, "pt": 96 / 72, "pc": 16, "in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4}
_LENGTH = re.compile(r"\s*([\d.eE+]+)\s*([a-z]*)\s*")


def view_box(root: Element) -> tuple[float, float, float, float]:
    """Left, top, width and height, in the drawing's own units."""
    try:
        if written := root.attributes.get("viewBox"):
            left, top, width, height = map(float, written.replace(",", " ").split())
        else:
            left = top = 0.0
            width, height = (_pixels(root.attributes[key]) for key in ("width", "height"))
    except (KeyError, ValueError):
        raise InputError("has no size: give its <svg> a viewBox, or a width and a height") from None
    if not (math.isfinite(left + top + width + height) and min(width, height) > 1e-6):
        raise InputError("has a viewBox with no area")
    if not 1 / 20 <= width / height <= 20:
        raise InputError("has one side more than 20 times as long as the other")
    return left, top, width, height


def natural_width(root: Element) -> float:
    """In pixels, as its editor shows it."""
    try:
        return _pixels(root.attributes["width"])
    except (KeyError, ValueError):
        return view_box(root)[2]


def _pixels(length: str) -> float:
    if not (parts := _LENGTH.fullmatch(length[:50])):
        raise ValueError(length)
    return float(parts[1]) * _PIXELS[parts[2]]


def check_references(root: Element) -> None:
    """Ten uses of ten uses of ten uses make a small file that would stop the browser."""
    by_id = {each.attributes["id"]: each for each in root.walk() if "id" in each.attributes}
    known: dict[tuple[Element, int], int] = {}

    def cost_of(reference: str, marks: int, depth: int) -> int:
        target = by_id.get(reference.removeprefix("url(").strip("#)"))
        return cost(target, marks, depth + 1) if target else 0

    def cost(element: Element, marks: int, depth: int) -> int:
        """`marks` is the cost of the markers that it inherits."""
        if depth > _DEEPEST:
            raise InputError("has elements that refer to each other in a circle, or too deeply")
        if (element, marks) in known:
            return known[element, marks]
        total, own_marks = 1, marks
        for key, value in element.attributes.items():
            if key.startswith("marker-"):
                own_marks += cost_of(value, 0, depth)
            elif key in allowed.REFERRING and value.startswith("url("):
                total += cost_of(value, 0, depth)
        total += cost_of(element.attributes.get("href", ""), own_marks, depth)
        outline = element.attributes.get("d") or element.attributes.get("points", "")
        corners = len(outline) // 4 if "marker-mid" in in_use else 0
        total += len(outline) // 200 + own_marks * (1 + corners)
        total += sum(cost(child, own_marks, depth + 1) for child in element.elements)
        known[element, marks] = total
        if max(total, len(known)) > MOST_DRAWN:
            raise InputError(f"its clones and markers come to more than {MOST_DRAWN:,} elements")
        return total

    in_use = {key for each in root.walk() for key, value in each.attributes.items() if "#" in value}
    cost(root, 0, 0)
