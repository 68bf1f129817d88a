"""<switch>, in which draw.io and Illustrator offer what only they can show, and a fallback."""

import re
from contextlib import suppress

from tankscada.diagram.svg.parsing import Element

_LINE_HEIGHT = 1.2
_BREAKS = ("div", "p", "br", "li")


def chosen(switch: Element) -> Element | None:
    """What to draw for it. A label in HTML becomes plain text, where its fallback stands."""
    html = next((each for each in switch.elements if each.name == "foreignObject"), None)
    others = [each for each in switch.elements if each.name != "foreignObject"]
    fallback = next((each for each in others if "requiredExtensions" not in each.attributes), None)
    if html and fallback and fallback.name in ("text", "image"):
        lines = [" ".join(line.split()) for line in _words(html).split("\n") if line.strip()]
        with suppress(KeyError, ValueError):  # it is not as draw.io writes it
            if lines and fallback.name == "image":
                return _with_lines(_text_for(fallback, html), lines)
            if len(lines) > 1:  # its own fallback runs them together, and cuts them short
                return _with_lines(fallback, lines)
    return fallback


def _words(html: Element) -> str:
    parts = (
        each.replace("\n", " ") if isinstance(each, str) else _words(each) for each in html.children
    )
    edge = "\n" if html.name.rpartition(":")[2] in _BREAKS else ""
    return edge + "".join(parts) + edge


def _text_for(picture: Element, html: Element) -> Element:
    """Newer versions fall back on a picture of the words, which could not show a value."""
    x, y, width, height = (float(picture.attributes[key]) for key in ("x", "y", "width", "height"))
    css = ";".join(each.attributes.get("style", "") for each in html.walk())

    def last(pattern: str, default: str) -> str:
        return str([default, *re.findall(pattern, css)][-1])

    size = float(last(r"font-size: *([\d.]+)px", "12"))
    anchor, across = {"left": ("start", 0), "right": ("end", 1)}.get(
        last(r"text-align: *(\w+)", "center"), ("middle", 0.5)
    )
    attributes = {
        "x": f"{x + across * width:g}",
        "y": f"{y + height / 2 + size / 4:g}",
        "font-size": f"{size:g}",
        "font-weight": last(r"font-weight: *(\w+)", "normal"),
        "fill": last(r"(?<!-)color: *(?:light-dark\()?(#\w+|rgb\([\d, ]+\))", "#000"),
        "text-anchor": anchor,
    }
    return Element("text", attributes)


def _with_lines(text: Element, lines: list[str]) -> Element:
    x, middle = text.attributes["x"], float(text.attributes["y"])
    pitch = _LINE_HEIGHT * float(text.attributes["font-size"].removesuffix("px"))
    top = middle - pitch * (len(lines) - 1) / 2
    spans = (
        Element("tspan", {"x": x, "y": f"{top + number * pitch:g}"}, [line])
        for number, line in enumerate(lines)
    )
    return Element("text", text.attributes, list(spans))
