"""Searching the journal, and counting its alarms. Every call blocks, as `History`'s do."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any

import sqlalchemy as sa

from tankscada.core.errors import InputError
from tankscada.core.events import AlarmState, Event, EventKind
from tankscada.historian import schema
from tankscada.historian.databases.text import Text
from tankscada.historian.queries import History
from tankscada.historian.records import event_from

LONGEST_SEARCH, MOST_WORDS = 200, 10
EVENTS_A_PAGE = 2000

_events = schema.events.c
_UNACKNOWLEDGED = str(AlarmState.UNACKNOWLEDGED)
_EASINGS = {("HiHi", "Hi"), ("LoLo", "Lo")}


@dataclass(frozen=True)
class Search:
    """Each word of `text` must be in an event's source, message, user or comment, in any case."""

    text: str = ""
    kinds: Collection[str] = ()
    start: datetime | None = None
    end: datetime | None = None  # left out

    def __post_init__(self) -> None:
        if len(self.text) > LONGEST_SEARCH or len(self.words) > MOST_WORDS:
            raise InputError(
                f"text: search for at most {MOST_WORDS} words and {LONGEST_SEARCH} characters"
            )

    @property
    def words(self) -> list[str]:
        return self.text.replace("\0", " ").split()


@dataclass(frozen=True)
class Tally:
    name: str
    count: int
    message: str  # the latest


def find(history: History, search: Search, limit: int, before: str | None = None) -> list[Event]:
    """Newest first. `before` is the id, in hexadecimal, of the last event of the previous page."""
    query = _within(history, sa.select(schema.events), search)
    query = query.order_by(_events.time.desc(), _events.id.desc()).limit(limit)
    with history.database.reading() as connection:
        query = query.where(*(_has_word(word, connection.dialect) for word in search.words))
        if before:
            place = sa.select(_events.time, _events.id).where(_events.key == before)
            if not (last := connection.execute(place).first()):
                raise InputError("before: the journal has no such event; search again without it")
            is_older = sa.or_(_events.time < last.time, _events.id < last.id)
            query = query.where(_events.time <= last.time, is_older)
        return [event_from(row) for row in connection.execute(query)]


def pages(history: History, search: Search) -> Iterator[list[Event]]:
    """Every match, in at least one page. The database is not held between pages."""
    yield (page := find(history, search, EVENTS_A_PAGE))
    while len(page) == EVENTS_A_PAGE:
        yield (page := find(history, search, EVENTS_A_PAGE, page[-1].id.hex))


def most_frequent(
    history: History, start: datetime, end: datetime, limit: int
) -> tuple[int, list[Tally]]:
    """The number of annunciations in all, and the alarms that had the most."""
    search = Search(kinds=[EventKind.ALARM], start=start, end=end)
    waiting = _within(history, sa.select(), search).where(_events.new == _UNACKNOWLEDGED)
    each = waiting.add_columns(
        _events.source,
        sa.func.count().filter(_events.old != _UNACKNOWLEDGED),
        sa.func.max(_events.id),
    ).group_by(_events.source)
    # An alarm that was unacknowledged already has either got worse, which counts, or eased.
    previous = sa.func.lag(_events.alarm, type_=Text).over(
        partition_by=_events.source, order_by=(_events.time, _events.id)
    )
    steps = waiting.add_columns(_events.source, _events.old, _events.alarm, previous).subquery()
    changes = sa.select(steps).where(steps.c.old == _UNACKNOWLEDGED)

    counts, latest = Counter[str](), {}
    with history.database.reading() as connection:
        for name, count, last_id in connection.execute(each):
            counts[name], latest[name] = count, last_id
        for name, _, alarm, before in connection.execute(changes):
            counts[name] += _is_news(json.loads(alarm), before)
        top = sorted(+counts, key=lambda name: (-counts[name], name))[:limit]
        last_events = sa.select(_events.source, _events.alarm)
        rows = connection.execute(last_events.where(_events.id.in_([latest[name] for name in top])))
        messages = {name: json.loads(alarm)["message"] for name, alarm in rows}
    return counts.total(), [Tally(name, counts[name], messages[name]) for name in top]


def _is_news(alarm: dict[str, Any], before: str | None) -> bool:
    if "raised" in alarm:
        return bool(alarm["raised"] == alarm["time"])
    # The first release did not store that, so its conditions have to tell.
    if before is None:
        return alarm["condition"] in ("HiHi", "LoLo")
    return (json.loads(before)["condition"], alarm["condition"]) not in _EASINGS


def _within(history: History, query: sa.Select[Any], search: Search) -> sa.Select[Any]:
    query = query.select_from(schema.events).join(schema.runs, schema.runs.c.id == _events.run_id)
    query = query.where(*history.scope())
    if search.start:
        query = query.where(_events.time >= search.start)
    if search.end:
        query = query.where(_events.time < search.end)
    return query.where(_events.kind.in_(search.kinds)) if search.kinds else query


def _has_word(word: str, dialect: sa.Dialect) -> sa.ColumnElement[bool]:
    """The pattern spells out each letter's cases, since many a database knows only A to Z."""
    text = _events.source + " " + _events.message + " " + _events.user_name + " " + _events.comment
    letters = [_cases().get(letter.casefold(), letter) for letter in word]
    if dialect.name == "sqlite":
        pattern = "".join(each if each in ("]", "^") else f"[{each}]" for each in letters)
        return text.bool_op("GLOB")(sa.literal(f"*{pattern}*", sa.String))

    def as_stored(letter: str) -> str:
        return re.escape(Text().process_bind_param(letter, dialect) or "")

    pattern = "".join(f"(?:{'|'.join(map(as_stored, each))})" for each in letters)
    return text.bool_op("~")(sa.literal(pattern, sa.String))


@cache
def _cases() -> dict[str, str]:
    """Each letter's forms, such as "Σςσ", under the one that they fold to."""
    forms: dict[str, str] = defaultdict(str)
    for letter in map(chr, range(0x10000)):
        if letter.lower() != letter.upper():
            forms[letter.casefold()] += letter
    return dict(forms)
