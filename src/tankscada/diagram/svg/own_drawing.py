"""The user's SVG, as the page draws it."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from tankscada.config.diagram import ElementSettings
from tankscada.core.errors import InputError
from tankscada.core.settings import SettingError
from tankscada.diagram.bindings import Bindable
from tankscada.diagram.svg.binding import BoundElement, bind_elements
from tankscada.diagram.svg.cleaning import Cleaner
from tankscada.diagram.svg.extent import check_references, natural_width, view_box
from tankscada.diagram.svg.parsing import Element, read_svg

# The longer side, in pixels. The page's frames and words are sized to go with that.
_SMALLEST, _LARGEST = 700, 1400
_MARGIN = 8
_ROOM_BELOW = 44  # for the value and the alarm of what stands at the drawing's foot
_MOST_LISTED = 12


class OwnDrawing:
    def __init__(self, path: Path, ids: Mapping[str, ElementSettings], bindable: Bindable) -> None:
        try:
            source = read_svg(path)
            self._view_box, self._natural_width = view_box(source), natural_width(source)
            self._cleaner = Cleaner(source)
            check_references(self._cleaner.root)
        except InputError as error:
            raise SettingError("svg", f"{path}: {error}") from None
        self._file, self._ids, self._bindable = path.name, ids, bindable
        self._bound = bind_elements(self._cleaner.root, ids, bindable, path.name)
        self.pictures = self._cleaner.pictures

    def for_page(self) -> dict[str, Any]:
        left, top, width, height = self._view_box
        longer = max(width, height)
        scale = min(max(self._natural_width * longer / width, _SMALLEST), _LARGEST) / longer
        written = {each.binding.tag for each in self._bound if each.text}
        bound = [
            each.binding.as_json()
            | {
                "element": self._cleaner.id_of(each.element),
                "text": each.text and self._cleaner.id_of(each.text),
                "show": each.show,
                "needs_value": each.binding.tag not in written,
            }
            for each in self._bound
        ]
        placing = {"transform": f"scale({scale:.6g}) translate({-left:.9g} {-top:.9g})"}
        return {
            "view": {
                "x": -_MARGIN,
                "y": -_MARGIN,
                "width": round(width * scale) + 2 * _MARGIN,
                "height": round(height * scale) + _MARGIN + _ROOM_BELOW,
            },
            "svg": _as_json(Element("g", placing, [self._cleaner.root])),
            "bound": bound,
        }

    def notes(self) -> list[str]:
        notes = []
        if left_out := [f"{what} ({times})" for what, times in self._cleaner.left_out.items()]:
            notes.append(f"left out of {self._file}: {_listed(left_out)}")
        if absent := _not_shown(self._bindable.instruments, self._bound):
            notes.append(f"{self._file} has no element for {_listed(absent)}")
        taken = {alias for each in self._bound for alias in each.element.aliases} | set(self._ids)
        aliases = (alias for each in self._cleaner.root.walk() for alias in each.aliases)
        unused = {alias.casefold(): alias for alias in aliases if alias not in taken}
        for name in absent[:_MOST_LISTED]:
            if unused.get(name.casefold()) == name:
                notes.append(f'the element "{name}" is hidden, and so binds nothing')
            elif close := get_close_matches(name.casefold(), unused, n=1, cutoff=0.8):
                notes.append(f'the id "{unused[close[0]]}" binds nothing (did you mean "{name}"?)')
        for tag in self._bindable.tag_names:
            if (alias := unused.get(tag.casefold(), tag)) != tag:
                notes.append(f'the id "{alias}" binds nothing (did you mean "{tag}"?)')
        return notes


def _not_shown(names: Sequence[str], bound: Sequence[BoundElement]) -> list[str]:
    shown = {each.binding.name for each in bound}
    return [name for name in names if name not in shown]


def _listed(words: Sequence[str]) -> str:
    rest = len(words) - _MOST_LISTED
    return ", ".join(words[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def _as_json(element: Element) -> dict[str, Any]:
    children = [each if isinstance(each, str) else _as_json(each) for each in element.children]
    return {"name": element.name, "attributes": element.attributes, "children": children}
