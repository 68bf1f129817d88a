"""Acknowledging many alarms at once, the journal, and the alarms that come most often."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field

from tankscada.core.commands import LATE, NOT_RUNNING, SCAN_STOPPED, Command, Status
from tankscada.core.events import Event, EventKind
from tankscada.core.stamps import parse_time
from tankscada.core.text import spreadsheet_safe
from tankscada.engine.gate import LONGEST_COMMENT, brief
from tankscada.historian import journal
from tankscada.historian.tables.exporting import csv_text, iso_time
from tankscada.web.history_routes import Stored
from tankscada.web.json_forms import EVENT_FIELDS, Json, event_json
from tankscada.web.live_routes import Live, Seen, ShownAt
from tankscada.web.logins import LOGGED_IN, VIA, CurrentUser

MOST_AT_ONCE = 500
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?(e[+-][0-9]+)?")

router = APIRouter(prefix="/api", tags=["Alarms and the journal"], dependencies=LOGGED_IN)


class Acknowledgement(BaseModel):
    model_config = ConfigDict(extra="forbid")

    alarms: dict[str, str] = Field(
        max_length=MOST_AT_ONCE, description="Each alarm's `raised_as`, as it was shown, by name"
    )
    comment: str = Field("", max_length=LONGEST_COMMENT)
    seen: Seen = None
    shown_at: ShownAt = None


@router.post("/alarms/acknowledge")
async def acknowledge(
    asked: Acknowledgement, live: Live, user: CurrentUser, response: Response
) -> Json:
    """An alarm that has become worse than it was shown, or the opposite, is skipped."""
    commands = {
        name: Command(
            f"{name}.Acked", True, user, VIA, asked.comment, asked.seen, shown, asked.shown_at
        )
        for name, shown in asked.alarms.items()
        if name in live.alarms
    }
    answers = dict(zip(commands, await live.submit(list(commands.values())), strict=True))
    acknowledged = [name for name, answer in answers.items() if answer.accepted]
    skipped = {name: answer.reason for name, answer in answers.items() if not answer.accepted}
    skipped |= {brief(name): "there is no such alarm" for name in asked.alarms.keys() - answers}
    outcome: Json = {"acknowledged": acknowledged, "skipped": skipped}

    first = next(iter(answers.values()), None)
    if first and first.status is Status.ACCESS_DENIED:
        response.status_code, outcome["reason"] = 403, "acknowledging takes the role operator"
    elif first and not acknowledged and first.reason in (LATE, SCAN_STOPPED, NOT_RUNNING):
        response.status_code, outcome["reason"] = 409, first.reason
    return outcome


@router.get("/alarms/frequent")
def frequent(
    history: Stored,
    start: str = "-24h",
    end: str = "now",
    limit: Annotated[int, Query(ge=1, le=1000)] = 10,
) -> Json:
    """How often alarms were annunciated: in all, and those with the most."""
    total, alarms = journal.most_frequent(history, parse_time(start), parse_time(end), limit)
    return {"total": total, "alarms": alarms}


async def _search(
    text: Annotated[str, Query(description="Words that must all be there, in any case")] = "",
    kind: Annotated[list[EventKind] | None, Query()] = None,
    start: str = "",
    end: str = "",
) -> journal.Search:
    first, last = (parse_time(when) if when else None for when in (start, end))
    return journal.Search(text, kind or (), first, last)


Search = Annotated[journal.Search, Depends(_search)]


@router.get("/journal")
def search_journal(
    history: Stored,
    search: Search,
    limit: Annotated[int, Query(ge=1, le=5000)] = 200,
    before: Annotated[UUID | None, Query(description="The last `id` of the page before")] = None,
) -> list[Json]:
    """Newest first."""
    found = journal.find(history, search, limit, before.hex if before else None)
    return [event_json(event) for event in found]


@router.get("/journal/csv", response_class=StreamingResponse)
def download_journal(history: Stored, search: Search) -> StreamingResponse:
    """Every match, newest first."""
    pages = journal.pages(history, search)
    first = next(pages)  # now, while a failure can still be answered as one
    headers = {"Content-Disposition": 'attachment; filename="journal.csv"'}
    return StreamingResponse(_as_csv(chain([first], pages)), 200, headers, "text/csv")


def _as_csv(pages: Iterable[list[Event]]) -> Iterator[str]:
    # Excel needs the mark to read "→" and "°C" rightly.
    yield f"\ufefftime,{','.join(EVENT_FIELDS)}\r\n"
    for page in pages:
        yield csv_text([_row(event) for event in page])


def _row(event: Event) -> list[str]:
    return [iso_time(event.time), *(_cell(str(getattr(event, name))) for name in EVENT_FIELDS)]


def _cell(text: str) -> str:
    return text if _NEGATIVE_NUMBER.fullmatch(text) else spreadsheet_safe(text)
