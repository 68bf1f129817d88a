"""A trend's lines, marks and export. These block on the database, so they run on worker threads."""

from typing import Annotated, NamedTuple

import numpy as np
from fastapi import APIRouter, Depends, Query
from fastapi.responses import StreamingResponse

from tankscada.core.errors import InputError, unknown
from tankscada.core.stamps import SECOND, parse_time, to_stamp, to_time
from tankscada.core.tags import Tag
from tankscada.historian.trends.lines import read_lines
from tankscada.historian.trends.marks import read_marks
from tankscada.historian.trends.table import TrendTable
from tankscada.web.history_routes import Stored, When
from tankscada.web.json_forms import Json, event_json, numbers
from tankscada.web.live_routes import Live
from tankscada.web.logins import LOGGED_IN

MOST_TAGS = 12

router = APIRouter(prefix="/api/trend", tags=["The past"], dependencies=LOGGED_IN)


class _Span(NamedTuple):
    start: int
    end: int


async def _span(start: When = "-1h", end: When = "now") -> _Span:
    return _Span(to_stamp(parse_time(start)), to_stamp(parse_time(end)))


async def _tags(live: Live, tag: Annotated[list[str], Query(max_length=MOST_TAGS)]) -> list[Tag]:
    for name in tag:
        if name not in live.tags:
            raise InputError(unknown("tag", name, live.tags.positions))
    return [live.tags[name] for name in dict.fromkeys(tag)]


Span = Annotated[_Span, Depends(_span)]
Tags = Annotated[list[Tag], Depends(_tags)]


@router.get("")
def trend(
    history: Stored,
    tags: Tags,
    span: Span,
    points: Annotated[int, Query(ge=10, le=5000)] = 1000,
    edges: Annotated[bool, Query(description="Add the samples just outside the span")] = False,
) -> dict[str, Json]:
    """Samples if they fit, else the minimum and maximum of each `bucket` s. Null is a gap.

    `uncertain` has the indexes of the samples of that quality.
    """
    lines = read_lines(history, (tag.name for tag in tags), *span, points, edges=edges)
    return {
        name: {
            "time": (line.stamps / SECOND).tolist(),
            "value": numbers(line.values),
            "uncertain": np.flatnonzero(line.uncertain).tolist(),
            "bucket": line.bucket,
        }
        for name, line in lines.items()
    }


@router.get("/marks")
def marks(
    history: Stored, span: Span, slots: Annotated[int, Query(ge=1, le=1000)] = 200
) -> list[Json]:
    """The worst command, alarm and interlock event of each slot of time, oldest first.

    Each stands for `count` events of its kind, of which the latest was at `last`.
    """
    return [
        event_json(mark.event) | {"count": mark.count, "last": mark.last.timestamp()}
        for mark in read_marks(history, *span, slots)
    ]


@router.get("/rows")
def count_rows(history: Stored, tags: Tags, span: Span) -> Json:
    """How long `/csv` would be. It refuses what that would."""
    return {"rows": TrendTable(history, tags, *span).length}


@router.get("/csv", response_class=StreamingResponse)
def export(history: Stored, tags: Tags, span: Span) -> StreamingResponse:
    """Every stored sample of these tags in the span, as in `tankscada export`."""
    name = f"trend-{to_time(span.start):%Y%m%dT%H%M%S}Z.csv"
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(TrendTable(history, tags, *span).as_text(), 200, headers, "text/csv")
