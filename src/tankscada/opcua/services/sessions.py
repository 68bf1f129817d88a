"""Discovery and sessions."""

import secrets
import time
from typing import Any

from asyncua import ua
from cryptography import x509
from cryptography.exceptions import InvalidSignature

from tankscada.access.certificates import application_uris
from tankscada.access.login_trail import LoginTrail
from tankscada.access.policy import ACCOUNT_CHANGED, ANONYMOUS, Access, LoginRefused
from tankscada.core.users import User
from tankscada.opcua import limits
from tankscada.opcua.channel import RESPONSE_BYTES, Channel, Request
from tankscada.opcua.limits import refuse
from tankscada.opcua.security import Security, endpoint_url
from tankscada.opcua.session import Session


class Sessions:
    def __init__(self, security: Security, access: Access, trail: LoginTrail) -> None:
        self._security, self._access, self._trail = security, access, trail
        self.open: dict[ua.NodeId, Session] = {}

    def get_endpoints(self, request: Request) -> ua.GetEndpointsResponse:
        url = endpoint_url(request.parameters().EndpointUrl, request.channel.sockname)
        return ua.GetEndpointsResponse(Endpoints=self._security.endpoints(url))

    def find_servers(self, request: Request) -> ua.FindServersResponse:
        asked = request.parameters()
        server = self._security.application(
            endpoint_url(asked.EndpointUrl, request.channel.sockname)
        )
        wanted = not asked.ServerUris or server.ApplicationUri in asked.ServerUris
        return ua.FindServersResponse(Servers=[server] * wanted)

    def create(self, request: Request) -> ua.CreateSessionResponse:
        channel = request.channel
        self._admit(channel)
        asked = request.parameters()
        application = asked.ClientDescription.ApplicationUri or ""
        signature = ua.SignatureData()
        if channel.secured:
            peer = channel.policy.peer_certificate
            if not (asked.ClientCertificate or b"").startswith(peer):
                raise refuse("BadCertificateInvalid")
            if application not in application_uris(x509.load_der_x509_certificate(peer)):
                raise refuse("BadCertificateUriInvalid")
            if len(asked.ClientNonce or b"") < 32:
                raise refuse("BadNonceInvalid")
            signature.Algorithm = channel.policy.AsymmetricSignatureURI
            signature.Signature = channel.policy.asymmetric_cryptography.signature(
                peer + asked.ClientNonce
            )
        self._make_room()
        shortest, longest = limits.SESSION_TIMEOUT
        wanted = asked.RequestedSessionTimeout / 1000 or 60.0
        timeout = min(wanted, longest) if wanted > shortest else shortest
        session = Session(
            channel, application, timeout, asked.MaxResponseMessageSize or RESPONSE_BYTES
        )
        self.open[session.token] = session
        endpoints = self._security.endpoints(endpoint_url(asked.EndpointUrl, channel.sockname))
        result: Any = (session.id, session.token, 1000 * timeout, session.nonce)
        result += (self._security.identity.der, endpoints, [], signature, limits.REQUEST_BYTES)
        return ua.CreateSessionResponse(Parameters=ua.CreateSessionResult(*result))

    async def activate(self, request: Request) -> ua.ActivateSessionResponse:
        channel, session = request.channel, self._find(request)
        self._admit(channel)
        asked, moving = request.parameters(), channel is not session.channel
        same_client = channel.policy.peer_certificate == session.channel.policy.peer_certificate
        if moving and not (session.activated and same_client):
            raise refuse("BadSecureChannelIdInvalid")
        if channel.secured:
            try:
                signed = self._security.identity.der + session.nonce
                channel.policy.asymmetric_cryptography.verify(
                    signed, asked.ClientSignature.Signature
                )
            except (InvalidSignature, TypeError):
                raise refuse("BadApplicationSignatureInvalid") from None
        user = await self._identify(asked.UserIdentityToken, session, channel)
        if moving and user.name != session.user.name:
            raise refuse("BadIdentityTokenRejected")
        if moving:
            session.drop_requests(ua.StatusCodes.BadSecureChannelClosed)
            for subscription in session.subscriptions.values():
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
        session.drop_requests(ua.StatusCodes.BadSessionClosed)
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
            if self._still_welcome(session) and now - session.last_heard > patience:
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

    def _admit(self, channel: Channel) -> None:
        """Any channel serves for discovery. Refusing only now lets a client show the reason."""
        if channel.secured:
            self._security.check_client(channel.policy.peer_certificate, channel.address)
        elif not self._security.unsecured:
            raise refuse("BadSecurityPolicyRejected")

    def _make_room(self) -> None:
        if len(self.open) >= limits.SESSIONS:
            idle = [each for each in self.open.values() if not (each.activated and each.connected)]
            if not idle:
                raise refuse("BadTooManySessions")
            oldest = min(idle, key=lambda each: (each.activated, each.last_heard))
            self.close(oldest, "its connection was lost")

    async def _identify(self, token: Any, session: Session, channel: Channel) -> User:
        if isinstance(token, ua.UserNameIdentityToken):
            name, address = token.UserName or "", channel.address
            try:
                password = self._security.password(token, session.nonce, channel.policy.Mode)
            except ua.UaStatusCodeError:
                why = "the password was not properly encrypted"
                self._trail.refused(self._access.accounts.name_of(name[:64]), address, why)
                raise
            try:
                return await self._access.login(name, password, address, self._trail)
            except LoginRefused:
                raise refuse("BadUserAccessDenied") from None
        nameless = isinstance(token, ua.AnonymousIdentityToken | ua.ExtensionObject | None)
        if not nameless or not (user := self._access.anonymous()):
            raise refuse("BadIdentityTokenRejected")
        return user
