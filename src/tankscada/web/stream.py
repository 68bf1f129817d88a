"""The WebSocket. A slow page skips frames; it never holds one up or builds a queue."""

import asyncio
import json
from collections import deque
from contextlib import suppress

import numpy as np
from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from tankscada.core.events import Event
from tankscada.core.frames import Frame
from tankscada.core.quality import BAD
from tankscada.runtime.live import LivePlant
from tankscada.web.json_forms import Json, alarms_json, event_json, numbers
from tankscada.web.logins import Who

SHORTEST_GAP, LONGEST_GAP = 0.1, 0.5  # s between messages
MOST_STREAMS = 100
MOST_EVENTS_WAITING = 200
NOT_LOGGED_IN, TOO_MANY = 4401, 1013

router = APIRouter()


@router.websocket("/api/stream")
async def stream(socket: WebSocket) -> None:
    state = socket.app.state
    await socket.accept()
    if state.streams >= MOST_STREAMS:
        await socket.close(TOO_MANY)
        return
    state.streams += 1
    sending = asyncio.create_task(_send_frames(socket, state.live))
    try:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass
    finally:
        state.streams -= 1
        sending.cancel()
        await asyncio.wait([sending])


async def _send_frames(socket: WebSocket, live: LivePlant) -> None:
    events: deque[Event] = deque(maxlen=MOST_EVENTS_WAITING)
    arrived, shown = asyncio.Event(), None

    def take(frame: Frame) -> None:
        events.extend(frame.events)
        arrived.set()

    unsubscribe = live.subscribe(take)
    try:
        while user := socket.app.state.logins.user(socket):
            arrived.clear()
            message: Json = {"tick": live.clock.monotonic(), "user": Who.of(user).model_dump()}
            if events or shown is None:
                message |= {"alarms": alarms_json(live), "events": list(map(event_json, events))}
                events.clear()
            if live.frame is not shown:
                message["frame"] = _frame_json(shown := live.frame)
            await socket.send_text(json.dumps(message))
            await asyncio.sleep(SHORTEST_GAP)
            with suppress(TimeoutError):
                await asyncio.wait_for(arrived.wait(), LONGEST_GAP - SHORTEST_GAP)
        await socket.close(NOT_LOGGED_IN)
    except (WebSocketDisconnect, RuntimeError):
        pass  # the page has gone
    finally:
        unsubscribe()


def _frame_json(frame: Frame) -> Json:
    return {
        "time": frame.time.timestamp(),
        "run": frame.run.name,
        "values": numbers(np.where(frame.qualities >= BAD, np.nan, frame.values)),
        "qualities": frame.qualities.tolist(),
    }
