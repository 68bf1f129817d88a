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
MOST_EVENTS_WAITING = 2000  # beyond that the oldest are dropped, and the page is told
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


class News:
    """What one page has not yet been told."""

    def __init__(self, live: LivePlant) -> None:
        self._live = live
        self.arrived = asyncio.Event()
        self._events: deque[Event] = deque(maxlen=MOST_EVENTS_WAITING)
        self._missed = False
        self._alarms_changed = True
        self._shown: Frame | None = None

    def take(self, frame: Frame) -> None:
        self._missed |= len(self._events) + len(frame.events) > MOST_EVENTS_WAITING
        self._alarms_changed |= any(event.alarm for event in frame.events)
        self._events.extend(frame.events)
        self.arrived.set()

    def tell(self) -> Json:
        message: Json = {}
        if self._alarms_changed:
            message["alarms"] = alarms_json(self._live)
        if self._events or self._shown is None:
            message["events"] = [event_json(event) for event in self._events]
        if self._missed:
            message["missed"] = True
        if self._live.frame is not self._shown:
            self._shown = self._live.frame
            message["frame"] = _frame_json(self._shown)
        self._events.clear()
        self.arrived.clear()
        self._missed = self._alarms_changed = False
        return message


async def _send_frames(socket: WebSocket, live: LivePlant) -> None:
    news = News(live)
    unsubscribe = live.subscribe(news.take)
    try:
        while user := socket.app.state.logins.user(socket):
            message = {"tick": live.clock.monotonic(), "user": Who.of(user).model_dump()}
            await socket.send_text(json.dumps(message | news.tell()))
            await asyncio.sleep(SHORTEST_GAP)
            with suppress(TimeoutError):
                await asyncio.wait_for(news.arrived.wait(), LONGEST_GAP - SHORTEST_GAP)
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
