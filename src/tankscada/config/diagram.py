"""The table [diagram]: symbols on a grid with pipes between them, or the user's own SVG."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from tankscada.config.instruments import Name
from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.settings import SettingError, Settings, under

MOST_SYMBOLS = 200
MOST_PIPES = 300  # from one symbol to the next
MOST_IDS = 500
GRID_SIZE = 50  # columns, and rows

Kind = Literal[
    "tank", "vessel", "reactor", "column", "sump",
    "valve", "hand-valve", "pump", "meter",
    "heater", "exchanger", "motor", "switch", "readout", "label", "drain", "junction",
]  # fmt: skip
VESSELS = ("tank", "vessel", "reactor", "column", "sump")
IN_LINE = ("valve", "hand-valve", "pump", "meter")  # flow goes straight through them
MOUNTED = ("readout", "switch", "heater", "exchanger", "motor")  # may be `on` another symbol
NEVER_PIPED = ("readout", "switch", "motor")
NEVER_BOUND = ("label", "drain", "junction")
SIDES = ("top", "right", "bottom", "left")
JACKET = "jacket"  # a reactor's fifth side

Words = Annotated[str, Field(max_length=40)]
Chains = tuple[Annotated[str, Field(max_length=2000)], ...]


class SymbolSettings(Settings):
    kind: Kind
    at: tuple[int, int]  # column and row, from the top left
    size: tuple[int, int] = (1, 1)  # columns and rows
    tag: str | None = None  # unless given, the symbol's own name; "" for none
    text: Words | None = None
    text_side: Literal["auto", "top", "right", "bottom", "left"] = "auto"
    on: str | None = None
    stirred: bool = False

    @field_validator("at", "size", mode="before")
    @classmethod
    def _two_whole_numbers(cls, pair: Any) -> Any:
        if not isinstance(pair, list | tuple) or [type(each) for each in pair] != [int, int]:
            raise ValueError(f"should be two whole numbers, across and down, not {pair!r}")
        return pair

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        if min(self.size) < 1:
            raise SettingError("size", "should be at least [1, 1]")
        if min(self.at) < 0 or max(self.columns.stop, self.rows.stop) > GRID_SIZE:
            raise SettingError("at", f"the grid's columns and rows are 0 to {GRID_SIZE - 1}")
        for key, given, kinds in (
            ("size", self.size != (1, 1), VESSELS),
            ("stirred", self.stirred, ("tank", "vessel", "reactor")),
            ("on", self.on is not None, MOUNTED),
        ):
            if given and self.kind not in kinds:
                raise SettingError(key, f"is not for a {self.kind}, only for: {', '.join(kinds)}")
        if self.tag and self.kind in NEVER_BOUND:
            raise SettingError("tag", f'a {self.kind} shows no value; use kind = "readout"')
        return self

    @property
    def columns(self) -> range:
        return range(self.at[0], self.at[0] + self.size[0])

    @property
    def rows(self) -> range:
        return range(self.at[1], self.at[1] + self.size[1])


class ElementSettings(Settings):
    """What an element of the user's SVG is bound to."""

    tag: str  # "" for none, in spite of its id
    show: Literal["auto", "level", "state", "outline"] = "auto"


def _tag_alone(entry: object) -> object:
    return {"tag": entry} if isinstance(entry, str) else entry


@dataclass(frozen=True)
class End:
    symbol: str
    side: str | None = None


@dataclass(frozen=True)
class Link:
    """A pipe from one symbol to the next, or the line from an instrument to what it is `on`."""

    key: str  # where the file says so
    source: End
    target: End
    is_pipe: bool = True


class DiagramSettings(Settings):
    enabled: bool = True
    symbols: dict[Name, SymbolSettings] = Field(default_factory=dict)
    pipes: Chains = ()
    more_pipes: Chains = ()  # for a file that adds to an inherited drawing
    svg: Annotated[str, Field(min_length=1)] | None = None  # read only when it is to be shown
    ids: dict[str, Annotated[ElementSettings, BeforeValidator(_tag_alone)]] = Field(
        default_factory=dict
    )

    @field_validator("pipes", "more_pipes", mode="before")
    @classmethod
    def _one_or_several(cls, chains: Any) -> Any:
        return [chains] if isinstance(chains, str) else chains

    @field_validator("symbols", "ids", "pipes", "more_pipes", mode="before")
    @classmethod
    def _not_too_many(cls, entries: Any, about: ValidationInfo) -> Any:
        most = {"symbols": MOST_SYMBOLS, "ids": MOST_IDS}.get(str(about.field_name), MOST_PIPES)
        if isinstance(entries, Mapping | list) and len(entries) > most:
            raise ValueError(f"has {len(entries)} entries, and the limit is {most}")
        return entries

    def check(self) -> None:
        """What can be found without the plant's tags, and without routing."""
        if not self.enabled:
            return
        if self.svg and (self.symbols or self.pipes or self.more_pipes):
            raise SettingError("svg", "give either this, or symbols and pipes")
        if self.ids and not self.svg:
            raise SettingError("ids", 'is for your own drawing: add svg = "FILE.svg"')
        if not self.svg and not self.symbols:
            raise SettingError("", 'give [diagram.symbols], or svg = "FILE.svg"')
        self.links()
        taken: dict[tuple[int, int], str] = {}
        for name, symbol in self.symbols.items():
            for cell in product(symbol.columns, symbol.rows):
                if (other := taken.setdefault(cell, name)) != name:
                    problem = f"{name} and {other} are both at {list(cell)}; move one of them"
                    raise SettingError(f"symbols.{name}.at", problem)

    def links(self) -> list[Link]:
        links: list[Link] = []
        for key, chains in (("pipes", self.pipes), ("more_pipes", self.more_pipes)):
            for chain in chains:
                try:
                    links += self._pipes_in(chain, key)
                except InputError as error:
                    raise SettingError(key, f'"{chain}": {error}') from None
                if len(links) > MOST_PIPES:
                    raise SettingError(key, f"has more than the limit of {MOST_PIPES} pipes")
        for name, symbol in self.symbols.items():
            if symbol.on is not None:
                key = f"symbols.{name}.on"
                with under(key):
                    host = self._end(symbol.on)
                    if host.symbol == name:
                        raise InputError("a symbol cannot be on itself")
                links.append(Link(key, End(name), host, is_pipe=False))
        return list(dict.fromkeys(links))  # chains that begin alike share those pipes

    def _pipes_in(self, chain: str, key: str) -> Iterator[Link]:
        stops = stops_of(chain)
        if len(stops) < 2 or not all(stops):
            raise InputError('should name two symbols or more, as in "feed > P1 > T1.top"')
        ends = [self._end(stop) for stop in stops]
        for end in ends:
            if (kind := self.symbols[end.symbol].kind) in NEVER_PIPED:
                raise InputError(
                    f"{end.symbol} is a {kind}, which takes no pipe; "
                    'put it `on` a symbol, or use kind = "meter"'
                )
        for position, (source, target) in enumerate(pairwise(ends)):
            if source.symbol == target.symbol:
                raise InputError(f"a pipe cannot go from {source.symbol} to itself")
            # Within a chain, a side is where the pipe arrives.
            yield Link(key, End(source.symbol) if position else source, target)

    def _end(self, stop: str) -> End:
        written, dot, side = (part.strip() for part in stop.partition("."))
        name = spelled_as(written, self.symbols)
        if name not in self.symbols:
            raise InputError(unknown("symbol", name, self.symbols))
        sides = (*SIDES, JACKET) if self.symbols[name].kind == "reactor" else SIDES
        if dot and side.lower() not in sides:
            raise InputError(unknown(f"side of {name}", side, sides))
        return End(name, side.lower() or None)


def stops_of(chain: str) -> list[str]:
    """["feed", "T1.top"] for "feed > T1.top"."""
    return [stop.strip() for stop in re.split("->|→|>", chain)]
