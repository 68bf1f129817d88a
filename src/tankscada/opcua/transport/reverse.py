"""Reverse connect: the gateway calls a client, which then proceeds as if it had called."""

import asyncio
import logging
import socket
import struct
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.ua.ua_binary import Primitives

from tankscada.access.clients import Target, printable
from tankscada.opcua import limits
from tankscada.opcua.transport.channel import Channel

log = logging.getLogger(__name__)

RETRY_AFTER = (0.5, 10.0)  # s, doubling from the first to the last
BETWEEN_CALLS = 0.05  # s
SECONDS_TO_CONNECT = 5.0
SECONDS_TO_OBJECT = 2.0  # a client that holds a call for this long has accepted it
SPARE_LIFETIME = 120.0  # s; a relay may hold a connection whose far side is gone
MOST_LINES_AN_HOUR = 20
# A cut that nobody announces is noticed after 25 s. Each system has some of these names.
_KEEP_ALIVE = {
    "TCP_KEEPIDLE": 10,
    "TCP_KEEPALIVE": 10,
    "TCP_KEEPINTVL": 5,
    "TCP_KEEPCNT": 3,
    "TCP_USER_TIMEOUT": 25_000,
}
_NOT_NEEDED_NOW = (ua.StatusCodes.BadTcpServerTooBusy, ua.StatusCodes.BadTimeout)

# Says ReverseHello on a new connection, and serves it in a task.
Adopt = Callable[[asyncio.StreamReader, asyncio.StreamWriter], tuple[Channel, asyncio.Task[None]]]


def reverse_hello(server_uri: str, endpoint_url: str) -> bytes:
    body = Primitives.String.pack(server_uri) + Primitives.String.pack(endpoint_url)
    return struct.pack("<4sI", b"RHEF", 8 + len(body)) + body


class Caller:
    """Keeps one spare connection waiting at one client, as OPC UA Part 6, 7.1.3 asks."""

    def __init__(self, url: str, adopt: Adopt) -> None:
        self._url, self._adopt = url, adopt
        self._taken: set[asyncio.Task[None]] = set()  # they serve what the client is using
        self._problem = ""
        self._answered = False
        self._logged = self.target
        self._lines: deque[float] = deque(maxlen=MOST_LINES_AN_HOUR)

    @property
    def target(self) -> Target:
        if self._taken:  # some clients stop listening once they have what they need
            return Target(self._url, "connected")
        if self._problem:
            return Target(self._url, "failing", self._problem)
        return Target(self._url, "waiting" if self._answered else "calling")

    async def run(self) -> None:
        first, longest = RETRY_AFTER
        delay = first
        while True:
            if problem := await self._call():
                self._note(problem)
                delay = first if await self._one_ends_within(delay) else min(2 * delay, longest)
            else:
                await asyncio.sleep(BETWEEN_CALLS)
                delay = first
            while len(self._taken) >= limits.CONNECTIONS_PER_REVERSE_CLIENT:
                await self._one_ends_within(longest)

    async def _one_ends_within(self, seconds: float) -> bool:
        """A client that takes one call at a time listens again once it has lost that one."""
        if not self._taken:
            await asyncio.sleep(seconds)
            return False
        ended, _ = await asyncio.wait(self._taken, timeout=seconds, return_when="FIRST_COMPLETED")
        return bool(ended)

    async def _call(self) -> str:
        """Offer one connection until it is taken or ends. Returns what went wrong, if anything."""
        try:
            streams = await asyncio.open_connection(sock=await _connect(self._url))
        except OSError as error:
            return _explained(error)
        channel, serving = self._adopt(*streams)
        greeted = asyncio.create_task(channel.greeted.wait())

        async def still_spare_after(seconds: float) -> bool:
            either = [greeted, serving]
            done, _ = await asyncio.wait(either, timeout=seconds, return_when="FIRST_COMPLETED")
            return not done

        try:
            if held := await still_spare_after(SECONDS_TO_OBJECT):
                self._note("")
                await still_spare_after(SPARE_LIFETIME)
        finally:
            greeted.cancel()
        if not channel.greeted.is_set():
            channel.close()
            return _objection(channel, held=held)
        self._taken.add(serving)
        serving.add_done_callback(self._taken.discard)
        self._note("")
        return ""

    def _note(self, problem: str) -> None:
        self._problem, self._answered = problem, not problem
        target = self.target
        if target == self._logged or self._said_enough:
            return
        self._logged = target
        self._lines.append(time.monotonic())
        news = {
            "connected": "the client is connected",
            "waiting": "the call was taken, and waits for a client to use it",
            "failing": f"{problem}; the gateway keeps trying",
        }[target.state]
        if self._said_enough:
            news += ". This changes often, so not every change is logged"
        log.warning("Reverse connect to %s: %s", self._url, news)

    @property
    def _said_enough(self) -> bool:
        return len(self._lines) == MOST_LINES_AN_HOUR and time.monotonic() - self._lines[0] < 3600


def _objection(channel: Channel, *, held: bool) -> str:
    """Why a connection ended unused. To hold one for a while and then let it go is usual."""
    if channel.refusal:
        return channel.refusal.why
    if not (complaint := channel.complaint):
        return "" if held else "it hung up; check that the client there expects this gateway"
    if held and complaint.Error.value in _NOT_NEEDED_NOW:
        return ""
    reason = f" ({printable(complaint.Reason)})" if complaint.Reason else ""
    return (
        f"it rejected the call with {complaint.Error.name}{reason};"
        " check that it is a client, and expects this gateway's URI and URL"
    )


def _explained(error: OSError) -> str:
    if isinstance(error, socket.gaierror):
        return "its name cannot be looked up; check the spelling and DNS, or give its address"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there; start the client, and check its reverse-connect port"
    if isinstance(error, TimeoutError):
        return "it does not answer; check the address, and that the firewall lets the call out"
    return f"it cannot be reached ({error.strerror or error})"


async def _connect(url: str) -> socket.socket:
    """In a thread of its own: a slow DNS must hold up neither logins nor the gateway's exit."""
    parts = urlsplit(url)
    result: Future[socket.socket] = Future()

    def connect() -> None:
        try:
            address = (parts.hostname, parts.port or 0)
            result.set_result(_kept_alive(socket.create_connection(address, SECONDS_TO_CONNECT)))
        except OSError as error:
            result.set_exception(error)

    result.set_running_or_notify_cancel()
    threading.Thread(target=connect, name="reverse connect", daemon=True).start()
    try:
        return await asyncio.wrap_future(result)
    except asyncio.CancelledError:
        result.add_done_callback(_hang_up)
        raise


def _hang_up(too_late: Future[socket.socket]) -> None:
    if not too_late.exception():
        too_late.result().close()


def _kept_alive(connection: socket.socket) -> socket.socket:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for name, value in _KEEP_ALIVE.items():
        with suppress(AttributeError, OSError):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    return connection
