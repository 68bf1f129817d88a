"""Creating, activating and closing sessions."""

import time
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from tankscada.access.clients import printable
from tankscada.access.policy import Access
from tankscada.opcua import limits
from tankscada.opcua.alarms.session_audit import Action
from tankscada.opcua.diagnostics.counts import Counts
from tankscada.opcua.diagnostics.trail import SessionTrail
from tankscada.opcua.limits import refuse
from tankscada.opcua.services.discovery import Discovery
from tankscada.opcua.sessions.handshake import Handshake
from tankscada.opcua.sessions.introduction import Introduction
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.subscriptions.publisher import Publisher
from tankscada.opcua.transport.channel import RESPONSE_BYTES, Channel, Request
from tankscada.opcua.transport.refusals import Refused

MOST_LOCALES, LONGEST_LOCALE = 10, 35  # that are kept for the diagnostics


class Sessions:
    """All that are open. Each one's beginning and end, and each refusal, goes to the trail."""

    def __init__(
        self,
        handshake: Handshake,
        discovery: Discovery,
        access: Access,
        trail: SessionTrail,
        counts: Counts,
    ) -> None:
        self._handshake, self._discovery = handshake, discovery
        self._access, self._trail, self._counts = access, trail, counts
        self.open: dict[ua.NodeId, Session] = {}

    def create(self, request: Request) -> ua.CreateSessionResponse:
        client = Introduction()
        try:
            asked = request.parameters()
            client = Introduction.of(asked)
            session, response = self._offer(request, asked, client)
            self._make_room()
        except ua.UaStatusCodeError as error:
            self._trail.not_created(request, client, _explained(error))
            raise
        self.open[session.token] = session
        self._counts.sessions += 1
        self._trail.created(session, request)
        return response

    def _offer(
        self, request: Request, asked: ua.CreateSessionParameters, client: Introduction
    ) -> tuple[Session, ua.CreateSessionResponse]:
        channel = request.channel
        self._handshake.admit(channel)
        signature = self._handshake.answer(channel, asked)
        shortest, longest = limits.SESSION_TIMEOUT
        wanted = asked.RequestedSessionTimeout / 1000 or 60.0
        timeout = min(wanted, longest) if wanted > shortest else shortest
        publisher = Publisher(asked.MaxResponseMessageSize or RESPONSE_BYTES)
        session = Session(channel, client, timeout, publisher)
        endpoints = self._discovery.for_new_session(request, asked)
        result: Any = (session.id, session.token, 1000 * timeout, session.nonce)
        certificate = self._handshake.own_certificate_on(channel)
        result += (certificate, endpoints, [], signature, limits.REQUEST_BYTES)
        response = ua.CreateSessionResponse(Parameters=ua.CreateSessionResult(*result))
        if len(struct_to_binary(response)) > channel.most_bytes:
            why = f"it takes messages of only {channel.most_bytes} bytes; raise its MaxMessageSize"
            raise Refused("BadResponseTooLarge", why)
        return session, response

    async def activate(self, request: Request) -> ua.ActivateSessionResponse:
        session = self.open.get(request.header.AuthenticationToken)
        token, account = None, ""
        try:
            if not session:
                why = "its session is unknown: it has ended, or the gateway was restarted"
                raise Refused("BadSessionIdInvalid", why)
            asked = request.parameters()
            token, account = asked.UserIdentityToken, self._handshake.claimed_name(asked)
            await self._activate(session, request.channel, asked)
        except ua.UaStatusCodeError as error:
            self._trail.not_activated(request, session, token, account, _explained(error))
            raise
        self._trail.activated(session, request, token)
        return ua.ActivateSessionResponse(Parameters=ua.ActivateSessionResult(session.nonce))

    async def _activate(
        self, session: Session, channel: Channel, asked: ua.ActivateSessionParameters
    ) -> None:
        self._handshake.admit(channel)
        moving = channel is not session.channel
        same_client = channel.policy.peer_certificate == session.channel.policy.peer_certificate
        if moving and not (session.activated and same_client):
            raise Refused("BadSecureChannelIdInvalid", "the session belongs to another connection")
        self._handshake.verify(channel, asked, session.nonce, session.channel)
        user = await self._handshake.identify(channel, asked, session.nonce)
        if session.closed:
            raise Refused("BadSessionIdInvalid", "its session ended while it logged in")
        if moving and user.name != session.user.name:
            raise Refused("BadIdentityTokenRejected", "the session belongs to another user")
        if moving:
            session.publisher.drop_requests(ua.StatusCodes.BadSecureChannelClosed)
            for subscription in session.publisher.subscriptions.values():
                subscription.await_republish()
        if user.name != session.user.name:
            self._trail.changes_user(session)
        session.admit(channel, user, asked.UserIdentityToken)
        if locales := (asked.LocaleIds or [])[:MOST_LOCALES]:
            session.locales = [printable(each, LONGEST_LOCALE) for each in locales]

    def of(self, request: Request, *, activated: bool = True) -> Session:
        """The request's session, with its user's rights as they are now."""
        if not (session := self.open.get(request.header.AuthenticationToken)):
            raise refuse("BadSessionIdInvalid")
        if session.channel is not request.channel:
            raise refuse("BadSecureChannelIdInvalid")
        if activated and not session.activated:
            raise refuse("BadSessionNotActivated")
        if not self._still_welcome(session):
            raise refuse("BadSessionIdInvalid")
        request.limit_to(session.publisher.most_bytes)
        session.heard()
        return session

    def close(self, session: Session, request: Request) -> None:
        """At its client's request."""
        self._end(session, Action.CLOSE, "", request)

    def close_expired(self) -> None:
        now = time.monotonic()
        for session in list(self.open.values()):
            patience = session.timeout if session.activated else limits.SECONDS_TO_ACTIVATE
            if self._still_welcome(session) and now - session.last_active > patience:
                self._counts.timed_out += 1
                self._end(session, Action.TIME_OUT, "the session timed out")

    def close_all(self, why: str) -> None:
        for session in list(self.open.values()):
            self._end(session, Action.TERMINATE, why)

    def channel_refused(self, channel: Channel, refusal: Refused) -> None:
        """A session outlives its channel, but not the trust in its client's certificate."""
        on_it = [each for each in self.open.values() if each.channel is channel]
        self._counts.rejected(refusal.status)
        self._trail.channel_refused(channel, on_it[0].client if on_it else Introduction(), refusal)
        if refusal.cause.startswith("BadCertificate"):
            for session in on_it:
                self._abort(session, refusal.why)

    def _abort(self, session: Session, why: str) -> None:
        self._counts.aborted += 1
        self._end(session, Action.TERMINATE, why)

    def _end(
        self, session: Session, action: Action, why: str, request: Request | None = None
    ) -> None:
        """Its subscriptions live on, for a transfer."""
        session.publisher.drop_requests(ua.StatusCodes.BadSessionClosed)
        session.closed = True
        del self.open[session.token]
        self._trail.closed(session, action, why, request)

    def _still_welcome(self, session: Session) -> bool:
        if not session.activated:
            return True
        if user := self._access.current(session.user):
            session.user = user
        else:
            self._abort(session, self._access.why_ended(session.user))
        return not session.closed

    def _make_room(self) -> None:
        if len(self.open) >= limits.SESSIONS:
            idle = [each for each in self.open.values() if not (each.activated and each.connected)]
            if not idle:
                why = f"all {limits.SESSIONS} sessions are in use; close some other client"
                raise Refused("BadTooManySessions", why)
            oldest = min(idle, key=lambda each: (each.activated, each.last_active))
            why = "its connection was lost" if oldest.activated else "it was never activated"
            self._abort(oldest, why)


def _explained(error: ua.UaStatusCodeError) -> Refused:
    if isinstance(error, Refused):
        return error
    status = ua.StatusCode(error.code).name
    return Refused(status, f"its request was not valid ({status})")
