"""Telling the subscribers that the server stops, without waiting for any that does not listen."""

import asyncio
import time

from tankscada.opcua.diagnostics.status import SECONDS_TILL_SHUTDOWN
from tankscada.opcua.services.sessions import Sessions
from tankscada.opcua.services.subscriptions import Subscriptions

LONGEST_SILENCE = 0.25  # s; a client that listens acknowledges within a round trip
_LOOK_EVERY = 0.01  # s


async def deliver_last_news(sessions: Sessions, subscriptions: Subscriptions) -> None:
    """Returns once it is acknowledged: a connection that is reset may lose what was sent on it."""
    began = time.monotonic()
    subscriptions.flush()
    while owed := [
        session
        for session in sessions.open.values()
        if session.channel.can_notify
        for each in session.publisher.subscriptions.values()
        if each.publishing and (each.items.waiting or each.unacknowledged)
    ]:
        now, last_heard = time.monotonic(), max(began, *(each.last_heard for each in owed))
        if now - last_heard > LONGEST_SILENCE or now - began > SECONDS_TILL_SHUTDOWN:
            return
        await asyncio.sleep(_LOOK_EVERY)
