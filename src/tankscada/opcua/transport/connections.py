"""All the open connections, and how they come and go."""

import asyncio
import logging
import socket
import time
from collections.abc import Awaitable, Callable

from tankscada.access.clients import Target
from tankscada.access.pki.hosts import is_everywhere
from tankscada.config.plant import Plant
from tankscada.core.hosts import is_loopback
from tankscada.opcua import limits
from tankscada.opcua.transport.channel import SECONDS_TO_FLUSH, Channel, Request
from tankscada.opcua.transport.endpoints import url_of
from tankscada.opcua.transport.refusals import Refused
from tankscada.opcua.transport.reverse import Caller, reverse_hello
from tankscada.opcua.transport.security import Security

log = logging.getLogger(__name__)


class Connections:
    """Listens for clients, calls those that the plant file names, and serves both alike."""

    def __init__(
        self,
        plant: Plant,
        security: Security,
        dispatch: Callable[[Request], Awaitable[None]],
        in_use: Callable[[], set[Channel]],
        on_refusal: Callable[[Channel, Refused], None],
    ) -> None:
        """`in_use` gives the channels that carry a session."""
        self._settings, self._security, self._dispatch = plant.opcua, security, dispatch
        self._in_use, self._on_refusal = in_use, on_refusal
        self._channels: dict[Channel, asyncio.Task[None]] = {}
        self._callers = [Caller(url, self._announce) for url in plant.opcua.reverse_connect]
        self._calling: list[asyncio.Task[None]] = []

    async def start(self, host: str, port: int) -> str:
        """Returns the URL at which it listens."""
        self._listener = await asyncio.start_server(self._accept, host, port)
        port = self._listener.sockets[0].getsockname()[1]
        self._announced_url = url_of(self._known_as(host), port)
        if self._callers:
            uri, url = self._security.identity.uri, self._announced_url
            log.warning("Clients that are called should expect the server %s at %s", uri, url)
        self._calling = [asyncio.create_task(each.run()) for each in self._callers]
        return url_of(host, port)

    async def stop(self) -> None:
        """What is already written still reaches the clients, if they take it within a second."""
        self._listener.close()
        for task in self._calling:
            task.cancel()
        for channel in self._channels:
            channel.close()
        if tasks := [*self._calling, *self._channels.values()]:
            _, stuck = await asyncio.wait(tasks, timeout=2 * SECONDS_TO_FLUSH)
            for task in stuck:
                task.cancel()

    def targets(self) -> list[Target]:
        return [each.target for each in self._callers]

    def tidy(self) -> None:
        """Close what has been idle for too long, and what is no longer allowed."""
        now, idle = time.monotonic(), set(self._without_sessions())
        for channel in self._in_use() & self._channels.keys():
            channel.last_used = now
            try:
                if channel.secured and not channel.closed:
                    self._security.check_client(channel.peer_chain)
            except Refused as refusal:
                channel.refuse(refusal)
        for channel in idle:
            if now - channel.last_used > limits.SECONDS_TO_ACTIVATE:
                channel.close()

    def _known_as(self, host: str) -> str:
        """A name in the gateway's certificate, since a client that is called compares the two."""
        if self._settings.host_names:
            return self._settings.host_names[0]
        if is_everywhere(host) or (is_loopback(host) and self._settings.calls_other_machines):
            return socket.gethostname()
        return host

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._listener.is_serving():
            self._serve(Channel(reader, writer, self._security, self._dispatch, self._report))
        else:
            writer.close()

    def _announce(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> tuple[Channel, asyncio.Task[None]]:
        url = self._announced_url
        writer.write(reverse_hello(self._security.identity.uri, url))
        channel = Channel(reader, writer, self._security, self._dispatch, self._report, url)
        return channel, self._serve(channel)

    def _serve(self, channel: Channel) -> asyncio.Task[None]:
        if sum(not each.closed for each in self._channels) >= limits.CONNECTIONS:
            self._make_room(channel)
        self._channels[channel] = serving = asyncio.create_task(channel.serve())
        serving.add_done_callback(lambda _: self._channels.pop(channel))
        return serving

    def _make_room(self, new: Channel) -> None:
        """The oldest that has no session gives way. If it never said a word, that is no news."""
        leaving = next(iter(self._without_sessions()), new)
        why = (
            f"all {limits.CONNECTIONS} connections are in use;"
            " look for a client that opens connections and does not close them"
        )
        if leaving is new or leaving.greeted.is_set():
            leaving.refuse(Refused("BadTcpNotEnoughResources", why))
        else:
            leaving.close()

    def _without_sessions(self) -> list[Channel]:
        used = self._in_use()
        return [c for c in self._channels if c not in used and not c.closed and not _spare(c)]

    def _report(self, channel: Channel, refusal: Refused) -> None:
        if not _spare(channel):  # its Caller tells of that
            self._on_refusal(channel, refusal)


def _spare(channel: Channel) -> bool:
    return channel.reverse and not channel.greeted.is_set()
