"""The counts of requests and sessions since the start."""

from dataclasses import dataclass
from functools import partial

from asyncua import ua

from tankscada.opcua.sessions.session import Session
from tankscada.opcua.transport.channel import Request

COUNTED_SERVICES = (
    *("Read", "HistoryRead", "Write", "HistoryUpdate", "Call"),
    *("CreateMonitoredItems", "ModifyMonitoredItems", "DeleteMonitoredItems"),
    *("SetMonitoringMode", "SetTriggering", "SetPublishingMode", "Publish", "Republish"),
    *("CreateSubscription", "ModifySubscription", "TransferSubscriptions", "DeleteSubscriptions"),
    *("AddNodes", "AddReferences", "DeleteNodes", "DeleteReferences", "QueryFirst", "QueryNext"),
    *("Browse", "BrowseNext", "TranslateBrowsePathsToNodeIds", "RegisterNodes", "UnregisterNodes"),
)
_OF_SECURITY = (  # how their statuses begin
    *("BadSecurity", "BadCertificate", "BadIdentity", "BadUser"),
    *("BadNonce", "BadApplicationSignature", "BadSecureChannelId"),
)


@dataclass
class Counts:
    """Those of the whole server. Each session keeps its own, which `watch` adds to."""

    sessions: int = 0
    timed_out: int = 0
    aborted: int = 0
    rejected_sessions: int = 0
    rejected_sessions_for_security: int = 0
    rejected_requests: int = 0
    rejected_requests_for_security: int = 0

    def watch(self, request: Request, session: Session | None) -> None:
        """Count a request now, and its failure whenever that comes: a Publish may fail late."""
        service = request.service if request.service in COUNTED_SERVICES else "other"
        if session:
            session.requests[service] += 1
        request.on_failure = partial(self._failed, request.service, service, session)

    def rejected(self, status: str) -> None:
        self.rejected_requests += 1
        self.rejected_requests_for_security += status.startswith(_OF_SECURITY)

    def _failed(self, service: str, counted_as: str, session: Session | None, code: int) -> None:
        status = ua.StatusCode(code).name
        self.rejected(status)
        if service in ("CreateSession", "ActivateSession"):
            self.rejected_sessions += 1
            self.rejected_sessions_for_security += status.startswith(_OF_SECURITY)
        if session:
            session.errors[counted_as] += 1
            session.unauthorized += status == "BadUserAccessDenied"
