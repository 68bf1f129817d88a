"""Puts the server's parts together, and hands each request to its service."""

import asyncio
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from asyncua import ua

from tankscada.access.login_trail import LoginTrail
from tankscada.access.policy import Access
from tankscada.core.frames import Frame
from tankscada.historian.queries import History
from tankscada.opcua import limits
from tankscada.opcua.address_space.capabilities import server_values
from tankscada.opcua.address_space.space import Space
from tankscada.opcua.services.attributes import VIA, Attributes
from tankscada.opcua.services.discovery import Discovery
from tankscada.opcua.services.history import HistoryReads
from tankscada.opcua.services.methods import Methods
from tankscada.opcua.services.sessions import Sessions
from tankscada.opcua.services.subscriptions import Subscriptions
from tankscada.opcua.services.views import Views
from tankscada.opcua.sessions.handshake import Handshake
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.transport.channel import Channel, Request
from tankscada.opcua.transport.connections import Connections
from tankscada.opcua.transport.endpoints import Endpoints
from tankscada.opcua.transport.refusals import Refused
from tankscada.opcua.transport.security import Security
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
        security = Security(live.plant, access, data_dir, host)
        space = Space(
            live, server_values(security.identity.uri, live.period, lambda: not live.stale)
        )
        trail = LoginTrail(VIA, live.clock, live.journal)
        discovery = Discovery(Endpoints(security, live.plant.gateway.name))
        self.sessions = sessions = Sessions(
            Handshake(security, access, trail), discovery, access, trail
        )
        self.subscriptions = subscriptions = Subscriptions(space)
        self._methods = Methods(space, subscriptions)
        self._history = HistoryReads(space, history)
        attributes, views = Attributes(space), Views(space)
        self._without_session: dict[str, Callable[[Request], Any]] = {
            "GetEndpoints": discovery.get_endpoints,
            "FindServers": discovery.find_servers,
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
        self._connections = Connections(
            live.plant, security, self._dispatch, self._channels_in_use, self._refused
        )
        self._reads: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        self.url = await self._connections.start(self._host, self._port)
        self._unsubscribe = self._live.subscribe(self._take)
        self._tidying = asyncio.create_task(self._tidy_for_ever())

    async def stop(self) -> None:
        self._unsubscribe()
        for subscription in list(self.subscriptions.all.values()):
            self.subscriptions.remove(subscription)
        for task in (self._tidying, *self._reads):
            task.cancel()
        await self._connections.stop()
        await asyncio.wait([self._tidying, *self._reads])
        self._history.close()

    def _take(self, frame: Frame) -> None:
        self._methods.take(frame)
        self.subscriptions.take(frame)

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
        session = self.sessions.of(request)
        if request.service == "Publish":
            return self.subscriptions.publish(session, request)
        if service := self._in_session.get(request.service):
            return service(session, request.parameters())
        never = request.service in _NEVER_ALLOWED
        raise limits.refuse("BadUserAccessDenied" if never else "BadServiceUnsupported")

    def _close_session(self, request: Request) -> ua.CloseSessionResponse:
        session = self.sessions.of(request, activated=False)
        self.sessions.close(session)
        if request.parameters().DeleteSubscriptions:
            for subscription in list(session.publisher.subscriptions.values()):
                self.subscriptions.remove(subscription)
        return ua.CloseSessionResponse()

    def _channels_in_use(self) -> set[Channel]:
        return {each.channel for each in self.sessions.open.values() if each.activated}

    def _refused(self, channel: Channel, refusal: Refused) -> None:
        log.warning("Refused the OPC UA client at %s: %s", channel.address, refusal.why)

    async def _tidy_for_ever(self) -> None:
        while True:
            await asyncio.sleep(TIDY_EVERY)
            self.tidy()

    def tidy(self) -> None:
        """Close what has timed out, and what is no longer allowed."""
        self.sessions.close_expired()
        self._connections.tidy()
