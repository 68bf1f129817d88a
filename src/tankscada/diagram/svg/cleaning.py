"""Builds a new tree from what is allowed in the user's, with ids unlike any of the page's."""

import re
from collections import Counter
from hashlib import sha256
from itertools import count

from tankscada.core.errors import InputError
from tankscada.diagram.svg import allowed, switches
from tankscada.diagram.svg.parsing import Element
from tankscada.diagram.svg.pictures import MOST_PIXELS, Picture, embedded_picture
from tankscada.diagram.svg.styles import StyleSheet, features, settled

PICTURES_ROUTE = "api/diagram/pictures"
_LINKING = ("use", "textPath", "linearGradient", "radialGradient", "pattern")
_ALIASES = ("id", "data-cell-id", "data-name", "inkscape:label")
_LONGEST_PROPERTY = 500


class Cleaner:
    def __init__(self, root: Element) -> None:
        self._sheet = StyleSheet(root)
        self.left_out = Counter(self._sheet.left_out)
        self.pictures: dict[str, Picture] = {}
        self._pixels = 0
        self._numbers = count()
        self._new_ids: dict[str, str] = {}
        self._used_ids: set[str] = set()
        # The page makes the outermost <svg> itself, so that the drawing stays within it.
        own = {key: value for key, value in root.attributes.items() if key not in allowed.GEOMETRY}
        self.root = self._clean(Element("svg", own, root.children), []) or Element("g")
        self.root.name, self.root.aliases = "g", ()

    def id_of(self, element: Element) -> str:
        return element.attributes.setdefault("id", f"own-{next(self._numbers)}")

    def _new_id(self, old: str) -> str:
        if old not in self._new_ids:
            self._new_ids[old] = f"own-{next(self._numbers)}"
        return self._new_ids[old]

    def _clean(self, source: Element, ancestors: list[set[str]]) -> Element | None:
        name = "g" if source.name in ("a", "switch") else source.name
        if name not in allowed.ELEMENTS:
            if name not in allowed.SILENT and ":" not in name:  # or it is the editor's own
                self.left_out[f"<{name[:40]}>"] += 1
            return None
        if source.name == "a":
            self.left_out["link"] += 1
            name = "tspan" if ancestors[-1] & allowed.TEXTS else "g"

        element = Element(name, self._attributes(source, ancestors), aliases=_aliases(source))
        if name in (*_LINKING, "image") and not self._link(source, element):
            return None
        if (old_id := source.attributes.get("id")) and old_id not in self._used_ids:
            self._used_ids.add(old_id)
            element.attributes["id"] = self._new_id(old_id)

        children = [switches.chosen(source)] if source.name == "switch" else source.children
        lineage = [*ancestors, features(source)]
        for child in children:
            if isinstance(child, str) and name in allowed.TEXTS:
                element.children.append(child)
            elif isinstance(child, Element) and (cleaned := self._clean(child, lineage)):
                element.children.append(cleaned)
        return element

    def _attributes(self, source: Element, ancestors: list[set[str]]) -> dict[str, str]:
        styles = self._sheet.styles_of(source, ancestors)
        written = {key: settled(value) for key, value in source.attributes.items()}
        written |= {key: value for key, value in styles.items() if key in allowed.PROPERTIES}
        kept = {}
        for key, value in written.items():
            if key.startswith("on"):
                self.left_out["event handler"] += 1
            elif key in allowed.REFERRING and (local := allowed.LOCAL_URL.fullmatch(value.strip())):
                kept[key] = f"url(#{self._new_id(local[1])})"
            elif key in allowed.GEOMETRY or key in allowed.PROPERTIES:
                fits = key in allowed.GEOMETRY or len(value) <= _LONGEST_PROPERTY
                if fits and allowed.is_plain(value):
                    kept[key] = value
                else:
                    self.left_out[f"value of {key}"] += 1
        if source.name == "text" and source.attributes.get("xml:space") == "preserve":
            kept["data-spaces"] = "kept"
        return kept

    def _link(self, source: Element, element: Element) -> bool:
        """False if the element is of no use without its link, and that is not allowed."""
        address = source.attributes.get("href", "").strip()
        if element.name == "image":
            return self._embed(address, element)
        if address.startswith("#"):
            element.attributes["href"] = f"#{self._new_id(address[1:])}"
        elif address:
            self.left_out["reference to another file"] += 1
            return False
        return True

    def _embed(self, address: str, element: Element) -> bool:
        if not (picture := embedded_picture(address)):
            self.left_out["picture that is not an embedded PNG, JPEG, GIF or WebP"] += 1
            return False
        name = sha256(picture.content).hexdigest()[:20]
        if name not in self.pictures:
            self.pictures[name] = picture
            self._pixels += picture.pixels
        if self._pixels > MOST_PIXELS:
            raise InputError(f"its pictures have more than the limit of {MOST_PIXELS:,} pixels")
        element.attributes["href"] = f"{PICTURES_ROUTE}/{name}"
        return True


def _aliases(source: Element) -> tuple[str, ...]:
    names = [source.attributes[key] for key in _ALIASES if key in source.attributes]
    if written := source.attributes.get("id"):
        # Illustrator writes "_" as _x5F_, and numbers a name that it has used before.
        plain = re.sub(r"_x([2-7][0-9A-F])_", lambda code: chr(int(code[1], 16)), written)
        names += [re.sub(r"_\d+_$", "", plain), written.removeprefix("cell-")]
    return tuple(dict.fromkeys(names))
