"""Accepts connections, and hands each request to its service."""

import asyncio
import inspect
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from asyncua import ua

from tankscada.access.login_trail import LoginTrail
from tankscada.access.policy import Access
from tankscada.core.frames import Frame
from tankscada.historian.queries import History
from tankscada.opcua import limits
from tankscada.opcua.channel import Channel, Request
from tankscada.opcua.security import Security, endpoint_url
from tankscada.opcua.services.attributes import VIA, Attributes
from tankscada.opcua.services.history import HistoryReads
from tankscada.opcua.services.methods import Methods
from tankscada.opcua.services.sessions import Sessions
from tankscada.opcua.services.subscriptions import Subscriptions
from tankscada.opcua.services.views import Views
from tankscada.opcua.session import Session
from tankscada.opcua.space import Space
from tankscada.runtime.live import LivePlant

log = logging.getLogger(__name__)

TIDY_EVERY = 2.0
MOST_HISTORY_READS_WAITING = 200
_NEVER_ALLOWED = ("AddNodes", "DeleteNodes", "AddReferences", "DeleteReferences", "HistoryUpdate")


class OpcUaServer:
    def __init__(
        self,
        live: LivePlant,
        access: Access,
        history: History,
        data_dir: Path,
        host: str,
        port: int,
    ) -> None:
        self._live, self._host, self._port = live, host, port
        self._security = Security(live.plant, access, data_dir, host)
        space = Space(live, self._security.identity.uri)
        trail = LoginTrail(VIA, live.clock, live.journal)
        self._sessions = sessions = Sessions(self._security, access, trail)
        self.subscriptions = subscriptions = Subscriptions(space)
        self._methods = Methods(space, subscriptions)
        self._history = HistoryReads(space, history)
        attributes, views = Attributes(space), Views(space)
        self._without_session: dict[str, Callable[[Request], Any]] = {
            "GetEndpoints": sessions.get_endpoints,
            "FindServers": sessions.find_servers,
            "CreateSession": sessions.create,
            "ActivateSession": sessions.activate,
            "CloseSession": self._close_session,
        }
        self._in_session: dict[str, Callable[[Session, Any], Any]] = {
            "Read": attributes.read,
            "Write": attributes.write,
            "HistoryRead": self._history.read,
            "Call": self._methods.call,
            "Cancel": lambda *_: ua.CancelResponse(),
            "Browse": views.browse,
            "BrowseNext": views.browse_next,
            "TranslateBrowsePathsToNodeIds": views.translate,
            "RegisterNodes": views.register,
            "UnregisterNodes": views.unregister,
            "CreateSubscription": subscriptions.create,
            "ModifySubscription": subscriptions.modify,
            "SetPublishingMode": subscriptions.set_publishing,
            "Republish": subscriptions.republish,
            "TransferSubscriptions": subscriptions.transfer,
            "DeleteSubscriptions": subscriptions.delete,
            "CreateMonitoredItems": subscriptions.create_items,
            "ModifyMonitoredItems": subscriptions.modify_items,
            "SetMonitoringMode": subscriptions.set_monitoring,
            "SetTriggering": subscriptions.set_triggering,
            "DeleteMonitoredItems": subscriptions.delete_items,
        }
        self._channels: dict[Channel, asyncio.Task[Any] | None] = {}
        self._reads: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        self._listener = await asyncio.start_server(self._connect, self._host, self._port)
        self.url = endpoint_url(None, (self._host, self._listener.sockets[0].getsockname()[1]))
        self._unsubscribe = self._live.subscribe(self._take)
        self._tidying = asyncio.create_task(self._tidy_for_ever())

    async def stop(self) -> None:
        self._unsubscribe()
        self._listener.close()
        for subscription in list(self.subscriptions.all.values()):
            self.subscriptions.remove(subscription)
        for task in (self._tidying, *self._reads):
            task.cancel()
        for channel in self._channels:
            channel.abort()
        await asyncio.wait([self._tidying, *self._reads, *filter(None, self._channels.values())])
        self._history.close()

    def _take(self, frame: Frame) -> None:
        self._methods.take(frame)
        self.subscriptions.take(frame)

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

    async def _dispatch(self, request: Request) -> None:
        """A connection's requests are answered in order, but none waits for the database."""
        if request.service != "HistoryRead":
            await self._answer(request)
        elif len(self._reads) >= MOST_HISTORY_READS_WAITING:
            request.fail(ua.StatusCodes.BadTooManyOperations)
        else:
            self._reads.add(task := asyncio.create_task(self._answer(request)))
            task.add_done_callback(self._reads.discard)

    async def _answer(self, request: Request) -> None:
        try:
            response = self._serve(request)
            if response := await response if inspect.isawaitable(response) else response:
                request.answer(response)
        except ua.UaStatusCodeError as error:
            request.fail(error.code)
        except Exception:
            log.exception("OPC UA %s failed", request.service)
            request.fail(ua.StatusCodes.BadInternalError)

    def _serve(self, request: Request) -> Any:
        if opening := self._without_session.get(request.service):
            return opening(request)
        session = self._sessions.of(request)
        if request.service == "Publish":
            return self.subscriptions.publish(session, request)
        if service := self._in_session.get(request.service):
            return service(session, request.parameters())
        never = request.service in _NEVER_ALLOWED
        raise limits.refuse("BadUserAccessDenied" if never else "BadServiceUnsupported")

    def _close_session(self, request: Request) -> ua.CloseSessionResponse:
        session = self._sessions.of(request, activated=False)
        self._sessions.close(session)
        if request.parameters().DeleteSubscriptions:
            for subscription in list(session.subscriptions.values()):
                self.subscriptions.remove(subscription)
        return ua.CloseSessionResponse()

    def _without_sessions(self) -> list[Channel]:
        used = {each.channel for each in self._sessions.open.values() if each.activated}
        return [each for each in self._channels if each not in used and not each.closed]

    async def _tidy_for_ever(self) -> None:
        while True:
            await asyncio.sleep(TIDY_EVERY)
            self.tidy()

    def tidy(self) -> None:
        """Close what has timed out, and what is no longer allowed."""
        self._sessions.close_expired()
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
