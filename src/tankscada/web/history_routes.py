"""Trends, the journal and runs. These block on the database, so they run on worker threads."""

from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import StreamingResponse

from tankscada.analysis.metrics import metrics
from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError
from tankscada.core.events import EventKind
from tankscada.core.stamps import SECOND, parse_time, to_stamp
from tankscada.historian.queries import History
from tankscada.historian.results import RunInfo
from tankscada.historian.tables.exporting import WideTable
from tankscada.web.json_forms import Json, event_json, numbers, tag_json
from tankscada.web.live_routes import Live
from tankscada.web.logins import LOGGED_IN

MOST_SCANS_IN_A_CURVE = 500_000
POINTS_IN_A_CURVE = 2000

router = APIRouter(prefix="/api", tags=["The past"], dependencies=LOGGED_IN)


async def _history(request: Request) -> Any:
    return request.app.state.history


Stored = Annotated[History, Depends(_history)]
When = Annotated[str, Query(description="ISO 8601, `now`, or as in `-2h`")]


@router.get("/trend")
def trend(
    live: Live,
    history: Stored,
    tag: Annotated[list[str], Query(max_length=12)],
    start: When = "-1h",
    end: When = "now",
    points: Annotated[int, Query(ge=10, le=5000)] = 1000,
) -> dict[str, Json]:
    """Samples if they fit, else each bucket's minimum and maximum. Null is a gap."""
    first, last = to_stamp(parse_time(start)), to_stamp(parse_time(end))
    found = {}
    for name in tag:
        if name not in live.tags:
            raise InputError(f'no tag named "{name}"')
        if (last - first) / SECOND <= 2 * points * live.period:
            samples = history.samples(name, first, last, limit=100 * points)
            times, values = samples.stamps / SECOND, samples.values
            gaps = 1 + np.flatnonzero(np.diff(times) > max(3 * live.period, 1.0))
            times = np.insert(times, gaps, times[gaps - 1] + 0.001)
            values = np.insert(values, gaps, np.nan)
        else:
            buckets = history.trend(name, first, last, points)
            times = (buckets.stamps[:, None] / SECOND + [0, buckets.seconds / 2]).ravel()
            values = _zigzag(buckets.minimum, buckets.maximum)
        found[name] = {"time": times.tolist(), "value": numbers(values)}
    return found


def _zigzag(lows: FloatArray, highs: FloatArray) -> FloatArray:
    """Both extremes of each bucket, in the order that the trend suggests."""
    falling = (np.diff(lows + highs, prepend=np.nan) < 0)[:, None]
    pairs = np.column_stack([lows, highs])
    return np.where(falling, pairs[:, ::-1], pairs).ravel()


@router.get("/events")
def events(
    history: Stored,
    start: str | None = None,
    end: str | None = None,
    kind: Annotated[list[EventKind] | None, Query()] = None,
    limit: Annotated[int, Query(ge=1, le=5000)] = 200,
) -> list[Json]:
    """Alarms, commands and trips, newest first."""
    found = history.events(start, end, kinds=kind or (), limit=limit, reverse=True)
    return [event_json(event) for event in found]


@router.get("/runs")
def runs(history: Stored) -> list[RunInfo]:
    return history.runs()


@router.get("/runs/{run}/tags")
def run_tags(history: Stored, run: int) -> list[Json]:
    return [tag_json(tag) for tag in history.tags(run)]


@router.get("/runs/{run}/curve")
def curve(history: Stored, run: int, tag: str) -> Json:
    """One tag against plant time. For a loop's PV, also its set point and its metrics."""
    stored = history.tags(run)
    if history.run(run).samples // len(stored) > MOST_SCANS_IN_A_CURVE:
        raise InputError(f"run {run} has over {MOST_SCANS_IN_A_CURVE:,} scans; use the trends")
    setpoint = tag.removesuffix(".PV") + ".SP"
    names = {"value": tag} | ({"setpoint": setpoint} if setpoint in stored else {})
    recording = history.recording(run, list(names.values()))
    step = len(recording) // POINTS_IN_A_CURVE + 1
    starts = np.arange(0, len(recording), step)
    found: Json = {"elapsed": np.repeat(recording.elapsed[starts], min(step, 2)).tolist()}
    for key, name in names.items():
        values = recording[name]
        if step > 1:
            values = _zigzag(np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts))
        found[key] = numbers(values)
    if "setpoint" in names and np.isfinite(recording[tag]).sum() > 1:
        found["metrics"] = asdict(metrics(recording, tag, setpoint))
    return found


@router.get("/runs/{run}/csv", response_class=StreamingResponse)
def download(history: Stored, run: int) -> StreamingResponse:
    """The same table as `tankscada export`."""
    headers = {"Content-Disposition": f'attachment; filename="run-{run}.csv"'}
    return StreamingResponse(WideTable(history, run).as_text(), 200, headers, "text/csv")
