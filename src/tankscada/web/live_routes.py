"""The plant as it is now: its description, its values, and commands."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from tankscada.core.commands import Answer, Command, Status
from tankscada.core.quality import BAD
from tankscada.historian.queries import matching
from tankscada.runtime.live import LivePlant
from tankscada.web.json_forms import Json, alarms_json, tag_json
from tankscada.web.logins import LOGGED_IN, VIA, CurrentUser

_HTTP_STATUS = {
    Status.GOOD: 200,
    Status.UNKNOWN_TAG: 404,
    Status.NOT_WRITABLE: 403,
    Status.ACCESS_DENIED: 403,
    Status.TYPE_MISMATCH: 422,
    Status.OUT_OF_RANGE: 422,
    Status.INVALID_STATE: 409,
    Status.NO_COMMUNICATION: 503,
}

router = APIRouter(prefix="/api", tags=["The present"], dependencies=LOGGED_IN)


async def _live(request: Request) -> Any:
    return request.app.state.live


Live = Annotated[LivePlant, Depends(_live)]
Seen = Annotated[
    float | None,
    Field(description="The stream's latest `tick`. With it, a delayed command is refused."),
]
ShownAt = Annotated[
    float | None,
    Field(description="The `tick` at which the alarm was looked at, if that was before `seen`"),
]


@router.get("/plant")
async def describe_plant(live: Live, request: Request) -> Json:
    """What does not change while the gateway runs. `tags` is in the order of the stream."""
    plant = live.plant
    return {
        "name": plant.name,
        "description": plant.description,
        "model": (plant.process or {}).get("model"),
        "simulated": plant.simulated,
        "period": live.period,
        "large_step": plant.web.large_step,
        "tags": [tag_json(tag) for tag in live.tags],
        "inputs": list(plant.inputs),
        "calculated": list(plant.calculated),
        "outputs": {name: f"{name}.{each.attribute}" for name, each in plant.outputs.items()},
        "loops": {
            name: loop.model_dump(include={"description", "measurement", "valve", "cascade_to"})
            | {"valves": loop.valves, "below": loop.below}
            for name, loop in plant.loops.items()
        },
        "diagram": request.app.state.drawing.for_page,
        "interlocks": list(plant.interlocks),
        "interlock_rules": {
            name: {
                "when": interlock.when.text,
                "reads": sorted(set(interlock.when.tags)),
                "watches": sorted({tag.partition(".")[0] for tag in interlock.when.tags}),
                "forces": list(interlock.values(plant.outputs)),
            }
            for name, interlock in plant.interlocks.items()
        },
        "sequences": {
            name: {"description": sequence.description}
            for name, sequence in plant.sequences.items()
        },
    }


@router.get("/values")
async def read_values(live: Live, tag: Annotated[list[str], Query(max_length=100)] = ["*"]) -> Json:  # noqa: B006
    """The tags that match, such as `LT?.PV`. A bad value is null."""
    frame, values = live.frame, {}
    for name in matching(tag, live.tags.positions):
        quality = frame.quality(name)
        values[name] = {"value": frame[name] if quality < BAD else None, "quality": quality.name}
    return {"time": frame.time.timestamp(), "values": values}


@router.get("/alarms")
async def list_alarms(live: Live) -> list[Json]:
    """The alarms that are not in their normal state."""
    return alarms_json(live)


class Write(BaseModel):
    model_config = ConfigDict(extra="forbid")

    tag: str
    value: Any
    comment: str = ""
    seen: Seen = None
    raised_as: str | None = Field(
        None, description="For an alarm's tags: refuse if it has become worse than this"
    )
    shown_at: ShownAt = None


@router.post("/commands")
async def command(write: Write, live: Live, user: CurrentUser, response: Response) -> Answer:
    """Write one tag. This is also how to acknowledge, shelve, reset and start a run."""
    picture = (write.seen, write.raised_as, write.shown_at)
    asked = Command(write.tag, write.value, user, VIA, write.comment, *picture)
    (answer,) = await live.submit([asked])
    response.status_code = _HTTP_STATUS[answer.status]
    return answer
