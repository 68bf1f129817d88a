"""The journal and runs. These block on the database, so they run on worker threads."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import StreamingResponse

from tankscada.analysis.metrics import metrics
from tankscada.core.errors import InputError
from tankscada.core.events import EventKind
from tankscada.historian.provenance import Provenance
from tankscada.historian.queries import History
from tankscada.historian.records import RunKind
from tankscada.historian.results import RunInfo
from tankscada.historian.tables.exporting import WideTable
from tankscada.historian.trends.lines import zigzag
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
Source = Literal["rig", "simulator", "simulation", "import"]
State = Literal["running", "finished", "interrupted", "unfinished"]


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


@dataclass(frozen=True)
class ListedRun(RunInfo):
    source: Source
    state: State


@router.get("/runs")
def runs(live: Live, history: Stored) -> list[ListedRun]:
    """Oldest first. The `kind` "live" means that a gateway recorded it, now or earlier."""
    if not (found := history.runs()):
        return []
    present = history.run_ids([live.frame.run.key.hex])
    with history.database.reading() as connection:
        made_by = history.provenances.of_runs(connection)
    return [
        ListedRun(
            **asdict(run), source=_source(run, made_by.get(run.id)), state=_state(run, present)
        )
        for run in found
    ]


def _source(run: RunInfo, provenance: Provenance | None) -> Source:
    if run.kind != RunKind.LIVE:
        return "import" if run.kind == RunKind.IMPORTED else "simulation"
    return "simulator" if provenance and provenance.simulated else "rig"


def _state(run: RunInfo, present: list[int]) -> State:
    """`present` has the id of the run being recorded, once that has reached the database."""
    if run.ended:
        return "interrupted" if run.interrupted else "finished"
    if run.kind != RunKind.LIVE:
        return "unfinished"  # another program is writing it, or was killed
    return "interrupted" if present and run.id < present[0] else "running"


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
            values = zigzag(np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts))
        found[key] = numbers(values)
    if "setpoint" in names and np.isfinite(recording[tag]).sum() > 1:
        found["metrics"] = asdict(metrics(recording, tag, setpoint))
    return found


@router.get("/runs/{run}/csv", response_class=StreamingResponse)
def download(history: Stored, run: int) -> StreamingResponse:
    """The same table as `tankscada export`."""
    headers = {"Content-Disposition": f'attachment; filename="run-{run}.csv"'}
    return StreamingResponse(WideTable(history, run).as_text(), 200, headers, "text/csv")
