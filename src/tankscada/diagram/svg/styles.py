"""Works out each element's styles, so that no style sheet need reach the page."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import tinycss2

from tankscada.core.errors import InputError
from tankscada.diagram.svg.parsing import Element

MOST_MATCHING = 1_000_000  # tries of a selector on an element, and properties set
LONGEST_SHEET = 200_000  # letters, apart from embedded fonts and pictures
_DEEPEST_VALUE = 4  # functions within functions
_LONGEST_STYLE = 5000  # letters of one element's, or tokens of one rule's
_SELECTOR_TOKENS = ("ident", "hash", "literal", "whitespace")
_COMPOUND = re.compile(r"(\*|[\w-]+)?([.#][\w-]+)*")
_EMBEDDED = re.compile(r"""url\(\s*["']?data:[^)]*\)?""")
_FONT = re.compile(r"(?P<before>(?:\S+ ){0,4}?)(?P<size>[\d.]+[a-z%]+)(?: ?/ ?\S+)? (?P<family>.+)")

Declarations = dict[str, tuple[bool, str]]  # whether it is !important, and the value


@dataclass(frozen=True)
class _Rule:
    compounds: list[set[str]]  # outermost first, each such as {"rect", ".wall"}
    rank: tuple[int, ...]  # specificity, then order
    declarations: Declarations


class StyleSheet:
    """Knows selectors of types, classes and ids, and of descendants: all that editors write."""

    def __init__(self, root: Element) -> None:
        self.left_out: list[str] = []
        self._rules: dict[str, list[_Rule]] = defaultdict(list)  # by one thing that they need
        self._effort = 0
        self._inline: dict[str, Declarations] = {}
        sheets = (each.text for each in root.walk() if each.name == "style")
        css = _EMBEDDED.sub("url(data:)", "\n".join(sheets))
        if len(css) > LONGEST_SHEET:
            raise InputError(f"its style sheets are longer than {LONGEST_SHEET:,} letters")
        rules = tinycss2.parse_stylesheet(css, skip_comments=True, skip_whitespace=True)
        for order, rule in enumerate(rules):
            if rule.type == "qualified-rule":
                self._add(rule, order)
            elif rule.type == "at-rule" and rule.lower_at_keyword not in ("supports", "charset"):
                self.left_out.append(f"@{rule.lower_at_keyword[:20]}")

    def _add(self, rule: Any, order: int) -> None:
        if any(token.type not in _SELECTOR_TOKENS for token in rule.prelude):
            self.left_out.append("style rule with a complex selector")
            return
        declarations = _declarations(rule.content[:_LONGEST_STYLE])
        for selector in tinycss2.serialize(rule.prelude).split(","):
            written = selector.replace(">", " ").split()
            if not written or not all(map(_COMPOUND.fullmatch, written)):
                self.left_out.append("style rule with a complex selector")
                continue
            compounds = [set(re.findall(r"[.#]?[\w-]+", each)) for each in written]
            rank = (selector.count("#"), selector.count("."), sum(map(len, compounds)), order)
            needed = min(compounds[-1], default="*")  # "#" and "." sort before letters
            self._rules[needed].append(_Rule(compounds, rank, declarations))

    def styles_of(self, element: Element, ancestors: Sequence[set[str]]) -> dict[str, str]:
        """`ancestors` are their `features`, outermost first."""
        own = features(element)
        candidates = [rule for key in (*own, "*") for rule in self._rules.get(key, ())]
        self._effort += sum(1 + len(ancestors) + len(rule.declarations) for rule in candidates)
        if self._effort > MOST_MATCHING:
            raise InputError("has too many style rules; export it with presentation attributes")
        matching = [rule for rule in candidates if _matches(rule, own, ancestors)]
        layers = [rule.declarations for rule in sorted(matching, key=lambda rule: rule.rank)]
        inline = element.attributes.get("style", "")
        if inline not in self._inline:  # most elements repeat a few
            self._inline[inline] = _declarations(inline[:_LONGEST_STYLE])
        layers.append(self._inline[inline])
        return {
            name: value
            for importance in (False, True)
            for layer in layers
            for name, (important, value) in layer.items()
            if important == importance
        }


def settled(attribute: str) -> str:
    """An attribute's value, in which draw.io may also have put light-dark() or var()."""
    if "light-dark(" not in attribute and "var(" not in attribute:
        return attribute
    return _declarations(f"value:{attribute[:200]}").get("value", (False, attribute))[1]


def features(element: Element) -> set[str]:
    """What selectors can ask of it."""
    classes = (f".{name}" for name in element.attributes.get("class", "").split()[:50])
    return {element.name, f"#{element.attributes.get('id', '')}", *classes}


def _matches(rule: _Rule, own: set[str], ancestors: Sequence[set[str]]) -> bool:
    *outer, last = rule.compounds
    remaining = iter(ancestors)
    return last <= own and all(any(wanted <= each for each in remaining) for wanted in outer)


def _declarations(css: Any) -> Declarations:
    found: Declarations = {}
    for each in tinycss2.parse_blocks_contents(css, skip_comments=True, skip_whitespace=True):
        if each.type != "declaration":
            continue
        try:
            value = _plain(each.value)
        except ValueError:
            continue  # as a browser does; the attribute of that name then holds
        for name, part in _longhands(each.lower_name, value):
            found[name] = (each.important, part)
    return found


def _longhands(name: str, value: str) -> Iterator[tuple[str, str]]:
    if name == "marker":
        yield from ((f"marker-{place}", value) for place in ("start", "mid", "end"))
    elif name == "font" and (font := _FONT.fullmatch(value[:300])):
        yield from (("font-size", font["size"]), ("font-family", font["family"]))
        for word in font["before"].split():
            yield "font-style" if word in ("italic", "oblique") else "font-weight", word
    else:
        yield name, value


def _plain(tokens: Iterable[Any], depth: int = 0) -> str:
    """A value as text, with draw.io's light-dark() and var() settled for a light page."""
    words = []
    for token in tokens:
        if token.type == "error" or "block" in token.type or depth > _DEEPEST_VALUE:
            raise ValueError("is no plain value")
        if token.type != "function":
            words.append(token.serialize())
            continue
        arguments = token.arguments
        comma = arguments.index(",") if "," in arguments else len(arguments)
        if token.lower_name == "light-dark":
            words.append(_plain(arguments[:comma], depth + 1))
        elif token.lower_name == "var":
            words.append(_plain(arguments[comma + 1 :], depth + 1))
        else:
            words.append(f"{token.lower_name}({_plain(arguments, depth + 1)})")
    if not (value := " ".join("".join(words).split())):
        raise ValueError("is empty")
    return value
