"""Which elements of the user's SVG stand for which tags, and how each shows its tag."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from tankscada.config.diagram import MOST_IDS, ElementSettings
from tankscada.core.errors import InputError, unknown
from tankscada.core.settings import SettingError, under
from tankscada.diagram.bindings import Bindable, Binding, check_level, check_state
from tankscada.diagram.svg import allowed
from tankscada.diagram.svg.parsing import Element

_PLACEHOLDER = re.compile(r"[-+]?[#?]+([.,][#?]+)?( ?\D{1,8})?|[-+]?\d+[.,]\d+( ?\D{1,8})?|0|-{2,}")
_LEVEL_UNITS = {"mm", "cm", "m", "in", "ft", "%", "l", "ml", "m³", "m3", "gal", "kg", "t"}
_STILL_SHAPES = {"line", "polyline", "image"}  # have no inside to fill


@dataclass(frozen=True)
class BoundElement:
    element: Element
    binding: Binding
    text: Element | None  # that shows the value
    show: str  # what its shapes do: "level", "state" or "outline"


def bind_elements(
    root: Element, ids: Mapping[str, ElementSettings], bindable: Bindable, file: str
) -> list[BoundElement]:
    drawn = list(_drawn(root))
    aliases = {alias for element in drawn for alias in element.aliases}
    listed: dict[str, Binding] = {}
    for alias, settings in ids.items():
        with under(f"ids.{alias}"):
            if alias not in aliases:
                raise InputError(f"{file} has {unknown('visible element', alias, sorted(aliases))}")
            if settings.tag:
                listed[alias] = bindable.require(settings.tag)
                _check_show(settings.show, listed[alias])

    chosen: dict[Element, tuple[Binding, str]] = {}
    for element in drawn:
        if own := next((each for each in element.aliases if each in ids), None):
            if own in listed:
                chosen[element] = listed[own], ids[own].show
        elif binding := next(filter(None, map(bindable.find, element.aliases)), None):
            chosen[element] = binding, "auto"
    if len(chosen) > MOST_IDS:
        raise SettingError("svg", f"{file} binds more than the limit of {MOST_IDS} elements")
    return [_bound(element, *choice, chosen) for element, choice in chosen.items()]


def _check_show(show: str, binding: Binding) -> None:
    if show == "level":
        check_level("a shape", binding)
    elif show == "state":
        check_state("a shape", binding)


def _drawn(element: Element, without: Mapping[Element, object] = {}) -> Iterator[Element]:
    if element.name in allowed.TEMPLATES or element.attributes.get("display") == "none":
        return
    yield element
    for child in element.elements:
        if child not in without:
            yield from _drawn(child, without)


def _bound(
    element: Element, binding: Binding, show: str, all_bound: Mapping[Element, object]
) -> BoundElement:
    if element.name in allowed.TEXTS:
        has_bound_part = any(part in all_bound for part in element.walk() if part is not element)
        return BoundElement(element, binding, None if has_bound_part else element, "outline")
    parts = list(_drawn(element, all_bound))
    shapes = [part for part in parts if part.name in allowed.SHAPES and not _is_invisible(part)]
    texts = [part for part in parts if part.name == "text"]
    # Beside a shape, words such as "Tank 1" are its caption, and stay.
    lines = (line for text in texts for line in (*text.elements, text))
    places = [line for line in lines if _PLACEHOLDER.fullmatch(line.text.strip())]
    text = next(iter(places if shapes else places + texts), None)
    if all(shape.name in _STILL_SHAPES for shape in shapes):
        show = "outline"
    return BoundElement(element, binding, text, _usual_show(binding) if show == "auto" else show)


def _is_invisible(shape: Element) -> bool:
    """draw.io puts such a rectangle round each text."""
    return shape.attributes.get("fill") == shape.attributes.get("stroke") == "none"


def _usual_show(binding: Binding) -> str:
    if binding.is_digital or binding.is_output:
        return "state"
    tag = binding.tag
    is_level = tag.name.endswith(".PV") and tag.range and tag.unit.casefold() in _LEVEL_UNITS
    return "level" if is_level else "outline"
