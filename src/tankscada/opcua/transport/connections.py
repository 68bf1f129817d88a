"""All the open connections, and how they come and go."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any

from asyncua import ua

from tankscada.config.plant import Plant
from tankscada.opcua import limits
from tankscada.opcua.transport.channel import Channel, Request
from tankscada.opcua.transport.endpoints import endpoint_url
from tankscada.opcua.transport.refusals import Refused
from tankscada.opcua.transport.security import Security


class Connections:
    def __init__(
        self,
        plant: Plant,
        security: Security,
        dispatch: Callable[[Request], Awaitable[None]],
        in_use: Callable[[], set[Channel]],
        on_refusal: Callable[[Channel, Refused], None],
    ) -> None:
        """`in_use` gives the channels that carry a session."""
        self._plant, self._security, self._dispatch = plant, security, dispatch
        self._in_use, self._on_refusal = in_use, on_refusal
        self._channels: dict[Channel, asyncio.Task[Any] | None] = {}

    async def start(self, host: str, port: int) -> str:
        """Returns the URL at which it listens."""
        self._listener = await asyncio.start_server(self._connect, host, port)
        return endpoint_url(None, (host, self._listener.sockets[0].getsockname()[1]))

    async def stop(self) -> None:
        self._listener.close()
        for channel in self._channels:
            channel.abort()
        if serving := list(filter(None, self._channels.values())):
            await asyncio.wait(serving)

    async def _connect(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._channels) >= limits.CONNECTIONS:
            if not (idle := self._without_sessions()):
                writer.close()
                return
            idle[0].abort()
        channel = Channel(reader, writer, self._security, self._dispatch)
        self._channels[channel] = asyncio.current_task()
        try:
            await channel.serve()
        finally:
            del self._channels[channel]

    def _without_sessions(self) -> list[Channel]:
        used = self._in_use()
        return [each for each in self._channels if each not in used and not each.closed]

    def tidy(self) -> None:
        """Close what has been idle for too long, and what is no longer allowed."""
        now, idle = time.monotonic(), set(self._without_sessions())
        for channel in self._channels:
            if channel not in idle:
                channel.last_used = now
            try:
                if now - channel.last_used > limits.SECONDS_TO_ACTIVATE:
                    channel.abort()
                elif channel.secured and channel not in idle:
                    self._security.check_client(channel.policy.peer_certificate, channel.address)
            except ua.UaStatusCodeError:
                channel.abort()
