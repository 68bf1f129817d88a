"""The variables under Server/ServerDiagnostics, and the recent refusals beside them."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import fields
from typing import Any, Protocol

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from tankscada.access.clients import MAY_SEE_WHO, Clients, Refusal
from tankscada.core.users import Role
from tankscada.opcua.address_space.capabilities import ServerValues, always, by_node_id
from tankscada.opcua.diagnostics.counts import Counts
from tankscada.opcua.diagnostics.descriptions import (
    security_diagnostics,
    session_diagnostics,
)
from tankscada.opcua.limits import refuse
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.subscriptions.subscription import Subscription
from tankscada.opcua.values import extension_object, variant, wrapped

RECENT_REFUSALS = ua.NodeId("RecentRefusals", 1)
MOST_READS_AT_ONCE = 500  # of one array, in a request or a scan: it can be large


class AllSubscriptions(Protocol):
    """What the diagnostics ask of the subscription services."""

    all: dict[int, Subscription]
    created: int

    def diagnostics(self) -> list[ua.SubscriptionDiagnosticsDataType]:
        """One for each, with or without a session."""


class DiagnosticVariables:
    """An array is built when it is read, and serves all its readers until `refresh`."""

    def __init__(
        self,
        sessions: Collection[Session],
        subscriptions: Callable[[], AllSubscriptions],
        counts: Counts,
        clients: Clients,
    ) -> None:
        self._sessions, self._subscriptions = sessions, subscriptions
        self._counts, self._clients = counts, clients
        self._built: dict[object, ua.Variant] = {}
        self._reads: Counter[object] = Counter()

    def refresh(self) -> None:
        self._built.clear()
        self._reads.clear()

    def values(self) -> ServerValues:
        def count(name: str) -> Callable[[Role], ua.Variant]:
            return lambda _: variant(getattr(self._summary(), name), "UInt32")

        names = (each.name for each in fields(ua.ServerDiagnosticsSummaryDataType))
        parts = {
            "EnabledFlag": always(ua.Variant(True)),
            "ServerDiagnosticsSummary": lambda _: ua.Variant(self._summary()),
            **{f"ServerDiagnosticsSummary_{name}": count(name) for name in names},
            "SubscriptionDiagnosticsArray": self._array(
                lambda: _structures(self._subscriptions().diagnostics())
            ),
            "SessionsDiagnosticsSummary_SessionDiagnosticsArray": self._array(
                lambda: _structures(map(session_diagnostics, self._sessions))
            ),
            "SessionsDiagnosticsSummary_SessionSecurityDiagnosticsArray": self._array(
                lambda: variant(list(map(security_diagnostics, self._sessions)), "ExtensionObject"),
                MAY_SEE_WHO,
            ),
        }
        refusals = self._array(
            lambda: variant(list(map(_in_words, self._clients.refusals)), "String"), MAY_SEE_WHO
        )
        standard = {f"Server_ServerDiagnostics_{name}": value for name, value in parts.items()}
        return by_node_id(standard) | {RECENT_REFUSALS: refusals}

    def _array(
        self, build: Callable[[], ua.Variant], needs: Role = Role.VIEWER
    ) -> Callable[[Role], ua.Variant]:
        def read(role: Role) -> ua.Variant:
            if role < needs:
                raise refuse("BadUserAccessDenied")
            self._reads[build] += 1
            if self._reads[build] > MOST_READS_AT_ONCE:
                raise refuse("BadTooManyOperations")
            if build not in self._built:
                self._built[build] = build()
            return self._built[build]

        return read

    def _summary(self) -> ua.ServerDiagnosticsSummaryDataType:
        counts, subscriptions = self._counts, self._subscriptions()
        summary = {
            "ServerViewCount": 0,
            "CurrentSessionCount": len(self._sessions),
            "CumulatedSessionCount": counts.sessions,
            "SecurityRejectedSessionCount": counts.rejected_sessions_for_security,
            "RejectedSessionCount": counts.rejected_sessions,
            "SessionTimeoutCount": counts.timed_out,
            "SessionAbortCount": counts.aborted,
            "CurrentSubscriptionCount": len(subscriptions.all),
            "CumulatedSubscriptionCount": subscriptions.created,
            "PublishingIntervalCount": len({each.interval for each in subscriptions.all.values()}),
            "SecurityRejectedRequestsCount": counts.rejected_requests_for_security,
            "RejectedRequestsCount": counts.rejected_requests,
        }
        return ua.ServerDiagnosticsSummaryDataType(
            **{name: wrapped(count) for name, count in summary.items()}
        )


def _structures(structures: Iterable[Any]) -> ua.Variant:
    """Encoded now, so that it is done once."""
    made = [extension_object(type(each).__name__, struct_to_binary(each)) for each in structures]
    return variant(made, "ExtensionObject")


def _in_words(refusal: Refusal) -> str:
    who = ", ".join(filter(None, (refusal.address, refusal.application, refusal.user)))
    first, last = (f"{time:%Y-%m-%dT%H:%M:%SZ}" for time in (refusal.first, refusal.last))
    times = f" ({refusal.count} times since {first})" if refusal.count > 1 else ""
    return f"{last} {who}: {refusal.status}: {refusal.reason}{times}"
