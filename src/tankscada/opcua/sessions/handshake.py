"""The proofs that open a session: of the gateway, of the client, and of its user."""

from asyncua import ua
from cryptography import x509
from cryptography.exceptions import InvalidSignature

from tankscada.access.certificates import application_uris
from tankscada.access.login_trail import LoginTrail
from tankscada.access.policy import Access, LoginRefused
from tankscada.core.users import User
from tankscada.opcua.limits import refuse
from tankscada.opcua.transport.channel import Channel
from tankscada.opcua.transport.security import Security


class Handshake:
    def __init__(self, security: Security, access: Access, trail: LoginTrail | None = None) -> None:
        self._security, self._access, self._trail = security, access, trail

    @property
    def own_certificate(self) -> bytes:
        return self._security.identity.der

    def admit(self, channel: Channel) -> None:
        """Any channel serves for discovery. Refusing only now lets a client show the reason."""
        if channel.secured:
            self._security.check_client(channel.policy.peer_certificate, channel.address)
        elif not self._security.unsecured:
            raise refuse("BadSecurityPolicyRejected")

    def answer(self, channel: Channel, asked: ua.CreateSessionParameters) -> ua.SignatureData:
        """Check that the client is who its certificate says, and prove the same of the gateway."""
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
        return signature

    def verify(self, channel: Channel, asked: ua.ActivateSessionParameters, nonce: bytes) -> None:
        if channel.secured:
            try:
                signed = self._security.identity.der + nonce
                channel.policy.asymmetric_cryptography.verify(
                    signed, asked.ClientSignature.Signature
                )
            except (InvalidSignature, TypeError):
                raise refuse("BadApplicationSignatureInvalid") from None

    async def identify(
        self, channel: Channel, asked: ua.ActivateSessionParameters, nonce: bytes
    ) -> User:
        token = asked.UserIdentityToken
        if isinstance(token, ua.UserNameIdentityToken):
            name, address = token.UserName or "", channel.address
            password = self._security.password(token, nonce, channel.policy.Mode)
            try:
                return await self._access.login(name, password, address)
            except LoginRefused:
                raise refuse("BadUserAccessDenied") from None
        nameless = isinstance(token, ua.AnonymousIdentityToken | ua.ExtensionObject | None)
        if not nameless or not (user := self._access.anonymous()):
            raise refuse("BadIdentityTokenRejected")
        return user
