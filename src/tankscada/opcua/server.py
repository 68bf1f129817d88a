"""Puts the server's parts together, and hands each request to its service."""

import asyncio
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from asyncua import ua

from tankscada.access.policy import Access
from tankscada.core.events import SEVERITY, Event, EventKind, Priority
from tankscada.core.frames import Frame
from tankscada.historian.queries import History
from tankscada.opcua import limits
from tankscada.opcua.address_space.capabilities import server_values
from tankscada.opcua.address_space.space import Space
from tankscada.opcua.alarms.audit import SERVER
from tankscada.opcua.diagnostics.counts import Counts
from tankscada.opcua.diagnostics.descriptions import for_the_page
from tankscada.opcua.diagnostics.status import SHUTDOWN_REASON, ServerStatus
from tankscada.opcua.diagnostics.trail import SessionTrail
from tankscada.opcua.diagnostics.variables import DiagnosticVariables
from tankscada.opcua.services.attributes import VIA, Attributes
from tankscada.opcua.services.discovery import Discovery
from tankscada.opcua.services.history import HistoryReads
from tankscada.opcua.services.methods import Methods
from tankscada.opcua.services.monitored_items import MonitoredItems
from tankscada.opcua.services.sessions import Sessions
from tankscada.opcua.services.shutdown import deliver_last_news
from tankscada.opcua.services.subscriptions import Subscriptions
from tankscada.opcua.services.views import Views
from tankscada.opcua.sessions.handshake import Handshake
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.transport.channel import Channel, Request
from tankscada.opcua.transport.connections import Connections
from tankscada.opcua.transport.endpoints import Endpoints
from tankscada.opcua.transport.security import Security
from tankscada.runtime.live import LivePlant

log = logging.getLogger(__name__)

TIDY_EVERY = 2.0
MOST_HISTORY_READS_WAITING = 200
_OF_DISCOVERY_SERVERS = ("FindServersOnNetwork", "RegisterServer", "RegisterServer2")
_NEVER_ALLOWED = ("AddNodes", "DeleteNodes", "AddReferences", "DeleteReferences", "HistoryUpdate")


class OpcUaServer:
    """Serves one live plant. It translates, and holds no rule of the plant's."""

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
        self._status, self._counts = ServerStatus(live), Counts()
        trail = SessionTrail(
            VIA, live, access.clients, lambda event: self.subscriptions.report(event)
        )
        discovery = Discovery(Endpoints(security, live.plant.gateway.name))
        self.sessions = sessions = Sessions(
            Handshake(security, access), discovery, access, trail, self._counts
        )
        self._diagnostics = DiagnosticVariables(
            sessions.open.values(), lambda: self.subscriptions, self._counts, access.clients
        )
        fixed = server_values(security.identity.uri, live.period)
        self._space = space = Space(
            live, fixed | self._status.values() | self._diagnostics.values()
        )
        self.subscriptions = subscriptions = Subscriptions(space)
        self._methods = Methods(space, subscriptions)
        self._history = HistoryReads(space, history)
        attributes, views = Attributes(space), Views(space)
        items = MonitoredItems(subscriptions, live)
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
            "CreateMonitoredItems": items.create,
            "ModifyMonitoredItems": items.modify,
            "SetMonitoringMode": items.set_monitoring,
            "SetTriggering": items.set_triggering,
            "DeleteMonitoredItems": items.delete,
        }
        self._connections = Connections(
            live.plant, security, self._dispatch, self._channels_in_use, sessions.channel_refused
        )
        access.clients.sessions = lambda: list(map(for_the_page, sessions.open.values()))
        access.clients.targets = self._connections.targets
        self._reads: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        self.url = await self._connections.start(self._host, self._port)
        self._unsubscribe = self._live.subscribe(self._take)
        self._tidying = asyncio.create_task(self._tidy_for_ever())

    async def stop(self) -> None:
        """Call it once the outputs are safe: telling the clients takes up to a second."""
        await self._announce_shutdown()
        self.sessions.close_all("the gateway stopped")
        self._unsubscribe()
        for subscription in list(self.subscriptions.all.values()):
            self.subscriptions.remove(subscription)
        for task in (self._tidying, *self._reads):
            task.cancel()
        await self._connections.stop()
        await asyncio.wait([self._tidying, *self._reads])
        self._history.close()

    async def _announce_shutdown(self) -> None:
        self._status.stopping = True
        now, severity = self._live.clock.now(), SEVERITY[Priority.MEDIUM]
        self.subscriptions.report(
            Event(now, EventKind.SYSTEM, SERVER, SHUTDOWN_REASON, severity, new="Shutdown")
        )
        self._diagnostics.refresh()
        await deliver_last_news(self.sessions, self.subscriptions)

    def _take(self, frame: Frame) -> None:
        self._diagnostics.refresh()
        self._space.tag_values.take(frame)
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
        self._counts.watch(request, self.sessions.open.get(request.header.AuthenticationToken))
        self._diagnostics.refresh()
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
        if request.service in _OF_DISCOVERY_SERVERS:  # which need no session
            raise limits.refuse("BadServiceUnsupported")
        session = self.sessions.of(request)
        if request.service == "Publish":
            return self.subscriptions.publish(session, request)
        if service := self._in_session.get(request.service):
            return service(session, request.parameters())
        never = request.service in _NEVER_ALLOWED
        raise limits.refuse("BadUserAccessDenied" if never else "BadServiceUnsupported")

    def _close_session(self, request: Request) -> ua.CloseSessionResponse:
        session = self.sessions.of(request, activated=False)
        self.sessions.close(session, request)
        if request.parameters().DeleteSubscriptions:
            for subscription in list(session.publisher.subscriptions.values()):
                self.subscriptions.remove(subscription)
        return ua.CloseSessionResponse()

    def _channels_in_use(self) -> set[Channel]:
        return {each.channel for each in self.sessions.open.values() if each.activated}

    async def _tidy_for_ever(self) -> None:
        while True:
            await asyncio.sleep(TIDY_EVERY)
            self.tidy()

    def tidy(self) -> None:
        """Close what has timed out, and what is no longer allowed."""
        self.sessions.close_expired()
        self._connections.tidy()
        if self._live.stale:  # no scan samples the server's own variables
            self._diagnostics.refresh()
            self.subscriptions.poll()
