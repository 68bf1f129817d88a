"""The proofs that open a session: of the gateway, of the client, and of its user."""

from asyncua import ua

from tankscada.access.clients import printable
from tankscada.access.pki.facts import application_uris, der
from tankscada.access.pki.formats import split_chain
from tankscada.access.policy import Access, LoginRefused
from tankscada.core.users import User
from tankscada.opcua.transport.channel import Channel
from tankscada.opcua.transport.refusals import Refused
from tankscada.opcua.transport.security import Security

SHORTEST_NONCE = 32


class Handshake:
    """Each step raises Refused, with what to do about it. Its caller logs and journals that."""

    def __init__(self, security: Security, access: Access) -> None:
        self._security, self._access = security, access

    def own_certificate_on(self, channel: Channel) -> bytes:
        """The channel's, even if another has been installed since.

        Without its issuers, which the endpoints have: open62541 takes a chain for a mismatch.
        """
        return self._security.identity_on(channel.policy).der

    def admit(self, channel: Channel) -> None:
        """Any channel serves for discovery. Refusing only now lets a client show the reason."""
        if not channel.secured and not self._security.unsecured:
            mend = "choose Sign or SignAndEncrypt in the client, or set opcua.allow_unsecured"
            raise Refused("BadSecurityPolicyRejected", f"it uses no security; {mend}")

    def answer(self, channel: Channel, asked: ua.CreateSessionParameters) -> ua.SignatureData:
        """Check that the client is who its certificate says, and prove the same of the gateway."""
        if not channel.secured:
            return ua.SignatureData()
        peer, given = channel.policy.peer_certificate, asked.ClientCertificate or b""
        self._admit_client(channel, given if given.startswith(peer) else b"")
        if not given.startswith(peer):
            why = "it asks for a session with another certificate than that of its secure channel"
            raise Refused("BadCertificateInvalid", why)
        application = asked.ClientDescription.ApplicationUri
        uris = application_uris(split_chain(peer)[0])
        if application not in uris:
            theirs = f'"{printable(uris[0])}"' if uris else "none"
            why = f'its application URI is "{printable(application)}", but its certificate has'
            mend = "make them the same in the client"
            raise Refused("BadCertificateUriInvalid", f"{why} {theirs}; {mend}")
        if len(asked.ClientNonce or b"") < SHORTEST_NONCE:
            why = f"its nonce is shorter than {SHORTEST_NONCE} bytes; ask the client's maker"
            raise Refused("BadNonceInvalid", why)
        signature = channel.policy.asymmetric_cryptography.signature(peer + asked.ClientNonce)
        return ua.SignatureData(channel.policy.AsymmetricSignatureURI, signature)

    def verify(
        self, channel: Channel, asked: ua.ActivateSessionParameters, nonce: bytes, earlier: Channel
    ) -> None:
        """`earlier` is the channel that the session was on. It knows the client's issuers."""
        if not channel.secured:
            return
        self._admit_client(channel, earlier.peer_chain)
        client = split_chain(channel.peer_chain)[0]
        if not self._security.is_proof(asked.ClientSignature, client, nonce, channel.policy.URI):
            why = "its signature is wrong; have the client fetch the gateway's endpoints again"
            raise Refused("BadApplicationSignatureInvalid", why)

    async def identify(
        self, channel: Channel, asked: ua.ActivateSessionParameters, nonce: bytes
    ) -> User:
        token = asked.UserIdentityToken
        if isinstance(token, ua.UserNameIdentityToken):
            password = self._security.password(token, nonce, channel.policy.Mode)
            try:
                return await self._access.login(token.UserName or "", password, channel.address)
            except LoginRefused as refusal:
                why = "too many tries" if refusal.retry_after else str(refusal)
                raise Refused("BadUserAccessDenied", why) from None
        if isinstance(token, ua.X509IdentityToken):
            return self._by_certificate(channel, asked, nonce)
        if not isinstance(token, ua.AnonymousIdentityToken | ua.ExtensionObject | None):
            why = "its kind of login is not offered; use a password or a certificate"
            raise Refused("BadIdentityTokenRejected", why)
        if not (user := self._access.anonymous()):
            mend = "log in as a user, or set gateway.anonymous_read"
            raise Refused("BadIdentityTokenRejected", f"it does not log in; {mend}")
        return user

    def claimed_name(self, asked: ua.ActivateSessionParameters) -> str:
        """The account that the client wants to be, or "" if there is no such account."""
        token, accounts = asked.UserIdentityToken, self._access.accounts
        if isinstance(token, ua.UserNameIdentityToken):
            return accounts.name_of((token.UserName or "")[:64])
        if isinstance(token, ua.X509IdentityToken):
            return accounts.name_with(der(*split_chain(token.CertificateData or b"")[:1]))
        return ""

    def _admit_client(self, channel: Channel, more: bytes) -> None:
        """A client may send its issuers as it opens the channel, or as it creates the session."""
        both = [*split_chain(channel.peer_chain), *split_chain(more)]
        chain = der(*dict.fromkeys(both))
        self._security.admit_client(chain)
        channel.peer_chain = chain

    def _by_certificate(
        self, channel: Channel, asked: ua.ActivateSessionParameters, nonce: bytes
    ) -> User:
        if not (presented := split_chain(asked.UserIdentityToken.CertificateData or b"")):
            raise Refused("BadIdentityTokenInvalid", "the user's certificate is malformed")
        # First, so that only the holder of the key learns whether it has an account.
        signature, policy = asked.UserTokenSignature, channel.policy.URI
        if not self._security.is_proof(signature, presented[0], nonce, policy):
            why = "the user's signature is wrong; give the client the certificate's own RSA key"
            raise Refused("BadUserSignatureInvalid", why)
        try:
            return self._access.login_by_certificate(presented)
        except LoginRefused as refusal:
            raise Refused("BadIdentityTokenRejected", str(refusal), refusal.cause) from None
