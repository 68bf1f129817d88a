"""What becomes of each client: for the journal, the log, audit events and the list of refusals."""

from base64 import b64encode
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from asyncua import ua

from tankscada.access.clients import Clients, Refusal, printable
from tankscada.access.login_trail import LoginTrail, Ration
from tankscada.access.policy import ANONYMOUS
from tankscada.core.events import Event
from tankscada.opcua.alarms.session_audit import Action, Details
from tankscada.opcua.diagnostics.descriptions import security_in_words
from tankscada.opcua.sessions.introduction import LONGEST_URI, Introduction
from tankscada.opcua.sessions.session import Session, kind_of_login
from tankscada.opcua.transport.channel import Channel, Request
from tankscada.opcua.transport.refusals import Refused
from tankscada.runtime.live import LivePlant

LONGEST_REASON = 500
LARGEST_CERTIFICATE = 8192  # bytes; a larger one is not recorded
# Subscribers also hear of what the journal leaves out, but not so often that alarms are pushed
# out of their queues.
MOST_UNJOURNALED_A_MINUTE = 300


class SessionTrail:
    """One journal entry for each step, which is also its audit event."""

    def __init__(
        self, via: str, live: LivePlant, clients: Clients, report: Callable[[Event], None]
    ) -> None:
        """`report` gives an event to the subscribers alone."""
        self._clock, self._clients, self._report = live.clock, clients, report
        self._trail = LoginTrail(via, live.clock, live.journal, self._report_unjournaled)
        self._unjournaled = Ration(live.clock.monotonic(), period=60.0)

    def created(self, session: Session, request: Request) -> None:
        channel = session.channel
        details = _of_a_call(Action.CREATE, channel, session.client, session, request)
        details = replace(details, timeout=1000 * session.timeout, certificate=_its_own(channel))
        security = security_in_words(channel) if channel.secured else "no security"
        message = f"{session.client.at(channel.address)} opened a session with {security}"
        self._trail.session("", channel.address, message, details.to_json())

    def activated(self, session: Session, request: Request, token: Any) -> None:
        name, address = session.user.name, session.channel.address
        details = _of_a_call(Action.ACTIVATE, session.channel, session.client, session, request)
        kept = _with_token(details, token).to_json()
        if name == ANONYMOUS:
            message = f"{session.client.at(address)} is connected with no login"
            self._trail.session(name, address, message, kept)
        else:
            self._trail.logged_in(name, address, kept)

    def changes_user(self, session: Session) -> None:
        if _has_account(session):
            why = "the session changed its user"
            self._trail.ended(session.user.name, session.channel.address, why)

    def closed(self, session: Session, action: Action, why: str, request: Request | None) -> None:
        name, address = session.user.name, session.channel.address
        details = _of_a_call(action, session.channel, session.client, session, request).to_json()
        why, client = printable(why, LONGEST_REASON), session.client.at(address)
        if not _has_account(session):
            message = f"The session of the {client} has ended: {why}"
            self._trail.session(
                name, address, message if why else f"{client} closed its session", details
            )
        elif why:
            self._trail.ended(name, address, why, details)
        else:
            self._trail.logged_out(name, address, details)

    def not_created(self, request: Request, client: Introduction, refusal: Refused) -> None:
        details = _of_a_call(Action.CREATE, request.channel, client, None, request)
        details = replace(details, certificate=_its_own(request.channel))
        self._refused(request.channel, client, refusal, details)

    def not_activated(
        self, request: Request, session: Session | None, token: Any, account: str, refusal: Refused
    ) -> None:
        """`account` is the one that the token claims, or "" if there is no such account."""
        client = session.client if session else Introduction()
        details = _of_a_call(Action.ACTIVATE, request.channel, client, session, request)
        is_login = isinstance(token, ua.UserNameIdentityToken | ua.X509IdentityToken)
        details = _with_token(details, token)
        self._refused(request.channel, client, refusal, details, account if is_login else None)

    def channel_refused(self, channel: Channel, client: Introduction, refusal: Refused) -> None:
        action = Action.CLOSE_CHANNEL if channel.id else Action.OPEN_CHANNEL
        asked = channel.asked_open
        details = replace(
            _of_a_call(action, channel, client, None, None),
            policy=printable(channel.asked_policy, LONGEST_URI),
            mode=int(asked.SecurityMode) if asked else 0,
            timeout=asked.RequestedLifetime if asked else 0,
            certificate=_its_own(channel),
        )
        self._refused(channel, client, refusal, details)

    def _refused(
        self,
        channel: Channel,
        client: Introduction,
        refusal: Refused,
        details: Details,
        account: str | None = None,
    ) -> None:
        """`account` is None if no login was tried, and "" if it is unknown whose."""
        address, now, cause = channel.address, self._clock.now(), refusal.cause
        why, details = printable(refusal.why, LONGEST_REASON), replace(details, status=cause)
        self._clients.refused(
            Refusal(address, client.name, account or "", refusal.status, why, now, now)
        )
        if account is None:
            message = f"Refused the {client.at(address)}: {why}"
            self._trail.turned_away(address, message, cause, details.to_json())
        else:
            self._trail.refused(account, address, why, details.to_json())
        if cause.startswith("BadCertificate"):  # Part 4 wants an event of its own for that
            of_a_user = refusal.status.startswith(("BadIdentity", "BadUser"))
            certificate = details.certificate if of_a_user else _its_own(channel)
            details = replace(details, action=Action.CHECK_CERTIFICATE, certificate=certificate)
            message = f"A certificate from the {client.at(address)} failed its check: {cause}"
            self._trail.turned_away(address, message, cause, details.to_json(), logged=False)

    def _report_unjournaled(self, event: Event) -> None:
        if self._unjournaled.allows(MOST_UNJOURNALED_A_MINUTE, self._clock.monotonic()):
            self._unjournaled.used += 1
            self._report(event)


def _has_account(session: Session) -> bool:
    return session.activated and session.user.name != ANONYMOUS


def _of_a_call(
    action: Action,
    channel: Channel,
    client: Introduction,
    session: Session | None,
    request: Request | None,
) -> Details:
    return Details(
        action,
        entry_id=printable(request.header.AuditEntryId) if request else channel.address,
        application_uri=client.uri,
        channel=channel.id,
        session=session.id.to_string() if session else "",
    )


def _with_token(details: Details, token: Any) -> Details:
    return replace(
        details,
        login=kind_of_login(token),
        policy=printable(getattr(token, "PolicyId", "")),
        certificate=_as_text(getattr(token, "CertificateData", None)),
    )


def _its_own(channel: Channel) -> str:
    if channel.secured:
        return _as_text(channel.policy.peer_certificate)
    chain = channel.asked_certificate  # the first one's length is in its third and fourth bytes
    return _as_text(chain[: 4 + int.from_bytes(chain[2:4], "big")])


def _as_text(certificate: bytes | None) -> str:
    if not certificate or len(certificate) > LARGEST_CERTIFICATE:
        return ""
    return b64encode(certificate).decode()
