"""An SVG file as a tree, within limits. Nothing outside the file is ever read."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from tankscada.core.errors import InputError
from tankscada.core.text import decode

LARGEST_FILE = 4 * 2**20
MOST_ELEMENTS = 20_000
DEEPEST = 60
_LONGEST_DEFAULTS = 500  # letters of declared attributes, which every element could be given

# Names in these are written with the prefix given; those of any other keep their namespace.
_PREFIXES = {
    "http://www.w3.org/2000/svg": "",
    "http://www.w3.org/1999/xlink": "",
    "http://www.w3.org/XML/1998/namespace": "xml:",
    "http://www.inkscape.org/namespaces/inkscape": "inkscape:",
}


@dataclass(eq=False)
class Element:
    name: str
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["Element | str"] = field(default_factory=list)
    aliases: tuple[str, ...] = ()  # what its author calls it; set when it is cleaned

    @property
    def elements(self) -> list["Element"]:
        return [child for child in self.children if isinstance(child, Element)]

    def walk(self) -> Iterator["Element"]:
        yield self
        for child in self.elements:
            yield from child.walk()

    @property
    def text(self) -> str:
        return "".join(each if isinstance(each, str) else each.text for each in self.children)


def read_svg(path: Path) -> Element:
    try:
        if path.exists() and not path.is_file():
            raise InputError("is not a file")
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(str(error.strerror)) from None
    if len(content) > LARGEST_FILE:
        raise InputError(f"is larger than the limit of {LARGEST_FILE // 2**20} MiB")
    if content.startswith(b"\x1f\x8b"):
        raise InputError("is compressed; save it as plain SVG")
    root = _Reader(decode(content).lstrip()).read()
    if root.name != "svg":
        raise InputError("is not an SVG drawing; export it as SVG")
    return root


class _Reader:
    """On expat itself: defusedxml would refuse the entities that Illustrator declares."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._open = [Element("")]
        self._count = 0
        self._entity_uses = Counter(re.findall(r"&([^\s&;]+);", text))
        self._expanded = 0
        self._defaults = 0

    def read(self) -> Element:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = lambda _: self._open.pop()
        parser.CharacterDataHandler = lambda text: self._open[-1].children.append(text)
        parser.EntityDeclHandler = self._declare_entity
        parser.AttlistDeclHandler = self._declare_attribute
        try:
            parser.Parse(self._text, True)
        except expat.ExpatError as error:
            raise InputError(f"is not valid XML: {error}") from None
        return self._open[0].elements[0]

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._count += 1
        if self._count > MOST_ELEMENTS:
            raise InputError(f"has more than the limit of {MOST_ELEMENTS:,} elements")
        if len(self._open) > DEEPEST:
            raise InputError(f"has elements nested deeper than the limit of {DEEPEST}")
        element = Element(_short(name), {_short(key): value for key, value in attributes.items()})
        self._open[-1].children.append(element)
        self._open.append(element)

    def _declare_entity(self, name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        if is_parameter or value is None or "&" in value or "<" in value:
            raise InputError(f'the entity "{name}" is more than plain text; save it as plain SVG')
        self._expanded += len(value) * self._entity_uses[name]
        if self._expanded > LARGEST_FILE:
            raise InputError(f"its entities expand past the limit of {LARGEST_FILE // 2**20} MiB")

    def _declare_attribute(self, *declaration: object) -> None:
        self._defaults += len(str(declaration))
        if self._defaults > _LONGEST_DEFAULTS:
            raise InputError("its DOCTYPE declares too many attributes; save it as plain SVG")


def _short(name: str) -> str:
    namespace, _, local = name.rpartition(" ")
    return _PREFIXES.get(namespace, f"{namespace}:") + local if namespace else local
