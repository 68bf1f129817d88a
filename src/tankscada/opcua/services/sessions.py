"""Creating, activating and closing sessions."""

import secrets
import time
from typing import Any

from asyncua import ua

from tankscada.access.login_trail import LoginTrail
from tankscada.access.policy import ACCOUNT_CHANGED, ANONYMOUS, Access
from tankscada.opcua import limits
from tankscada.opcua.limits import refuse
from tankscada.opcua.services.discovery import Discovery
from tankscada.opcua.sessions.handshake import Handshake
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.subscriptions.publisher import Publisher
from tankscada.opcua.transport.channel import RESPONSE_BYTES, Request


class Sessions:
    def __init__(
        self, handshake: Handshake, discovery: Discovery, access: Access, trail: LoginTrail
    ) -> None:
        self._handshake, self._discovery = handshake, discovery
        self._access, self._trail = access, trail
        self.open: dict[ua.NodeId, Session] = {}

    def create(self, request: Request) -> ua.CreateSessionResponse:
        channel = request.channel
        self._handshake.admit(channel)
        asked = request.parameters()
        application = asked.ClientDescription.ApplicationUri or ""
        signature = self._handshake.answer(channel, asked)
        self._make_room()
        shortest, longest = limits.SESSION_TIMEOUT
        wanted = asked.RequestedSessionTimeout / 1000 or 60.0
        timeout = min(wanted, longest) if wanted > shortest else shortest
        publisher = Publisher(asked.MaxResponseMessageSize or RESPONSE_BYTES)
        session = Session(channel, application, timeout, publisher)
        self.open[session.token] = session
        endpoints = self._discovery.for_new_session(request, asked)
        result: Any = (session.id, session.token, 1000 * timeout, session.nonce)
        result += (self._handshake.own_certificate, endpoints, [], signature, limits.REQUEST_BYTES)
        return ua.CreateSessionResponse(Parameters=ua.CreateSessionResult(*result))

    async def activate(self, request: Request) -> ua.ActivateSessionResponse:
        channel, session = request.channel, self._find(request)
        self._handshake.admit(channel)
        asked, moving = request.parameters(), channel is not session.channel
        same_client = channel.policy.peer_certificate == session.channel.policy.peer_certificate
        if moving and not (session.activated and same_client):
            raise refuse("BadSecureChannelIdInvalid")
        self._handshake.verify(channel, asked, session.nonce)
        user = await self._handshake.identify(channel, asked, session.nonce)
        if moving and user.name != session.user.name:
            raise refuse("BadIdentityTokenRejected")
        if moving:
            session.publisher.drop_requests(ua.StatusCodes.BadSecureChannelClosed)
            for subscription in session.publisher.subscriptions.values():
                subscription.await_republish()
        if user.name != session.user.name:
            self._journal_end(session, "the session changed its user")
        session.channel, session.user, session.nonce = channel, user, secrets.token_bytes(32)
        session.last_heard = time.monotonic()
        return ua.ActivateSessionResponse(Parameters=ua.ActivateSessionResult(session.nonce))

    def of(self, request: Request, *, activated: bool = True) -> Session:
        """The request's session, with its user's rights as they are now."""
        session = self._find(request)
        if session.channel is not request.channel:
            raise refuse("BadSecureChannelIdInvalid")
        if activated and not session.activated:
            raise refuse("BadSessionNotActivated")
        if not self._still_welcome(session):
            raise refuse("BadSessionIdInvalid")
        session.last_heard = time.monotonic()
        return session

    def close(self, session: Session, why: str = "") -> None:
        """With no `why`, its client asked. Its subscriptions live on, for a transfer."""
        self._journal_end(session, why)
        session.publisher.drop_requests(ua.StatusCodes.BadSessionClosed)
        session.closed = True
        self.open.pop(session.token, None)

    def _journal_end(self, session: Session, why: str) -> None:
        name, address = session.user.name, session.channel.address
        if not session.activated or name == ANONYMOUS:
            return
        if why:
            self._trail.ended(name, address, why)
        else:
            self._trail.logged_out(name, address)

    def close_expired(self) -> None:
        now = time.monotonic()
        for session in list(self.open.values()):
            patience = session.timeout if session.activated else limits.SECONDS_TO_ACTIVATE
            if self._still_welcome(session) and now - session.last_active > patience:
                self.close(session, "the session timed out")

    def _still_welcome(self, session: Session) -> bool:
        if not session.activated:
            return True
        if user := self._access.current(session.user):
            session.user = user
        else:
            self.close(session, ACCOUNT_CHANGED)
        return not session.closed

    def _find(self, request: Request) -> Session:
        if request.header.AuthenticationToken not in self.open:
            raise refuse("BadSessionIdInvalid")
        return self.open[request.header.AuthenticationToken]

    def _make_room(self) -> None:
        if len(self.open) >= limits.SESSIONS:
            idle = [each for each in self.open.values() if not (each.activated and each.connected)]
            if not idle:
                raise refuse("BadTooManySessions")
            oldest = min(idle, key=lambda each: (each.activated, each.last_active))
            self.close(oldest, "its connection was lost")
