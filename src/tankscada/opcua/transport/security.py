"""The gateway's own certificate, and the checks of clients' certificates and passwords."""

import hmac
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.crypto import uacrypto
from cryptography.exceptions import InvalidSignature

from tankscada.access.certificates import Certificates
from tankscada.access.pki.facts import Certificate, called, has_fit_key
from tankscada.access.pki.folders import make_usual_folders
from tankscada.access.pki.formats import split_chain
from tankscada.access.pki.own import Identity
from tankscada.access.pki.validation import Fault, Objection, Purpose
from tankscada.access.policy import Access
from tankscada.config.plant import Plant
from tankscada.core.errors import TankscadaError
from tankscada.opcua import limits
from tankscada.opcua.transport.refusals import Refused

_Mode = ua.MessageSecurityMode
_POLICIES = (  # weakest first
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
    policies.SecurityPolicyAes256Sha256RsaPss,
)
_DECRYPTIONS: dict[Any, Any] = {
    _POLICIES[0].AsymmetricEncryptionURI: uacrypto.decrypt_rsa_oaep,
    _POLICIES[2].AsymmetricEncryptionURI: uacrypto.decrypt_rsa_oaep_sha256,
}
# Part 4, 6.1.3 keeps the others from the client, which must not learn what is on the lists.
_TOLD = (Fault.TIME, Fault.ISSUER_TIME, Fault.USE, Fault.ISSUER_USE)
LONGEST_SECRET = 4096

_chain_of = lru_cache(maxsize=limits.CONNECTIONS)(split_chain)


class Security:
    """What the gateway offers and asks for. It follows pki/, so nothing here needs a restart."""

    def __init__(self, plant: Plant, access: Access, data_dir: Path, host: str) -> None:
        self._access = access
        self._certificates = Certificates(
            data_dir, require_crl=plant.opcua.require_crl, clock=access.clock
        )
        make_usual_folders(self._certificates.folder)
        hosts = (host, *plant.opcua.host_names)
        # The latest first. A session that began with an earlier one goes on with it.
        self._identities = [self._certificates.identity(plant.gateway.name, hosts)]
        allowed = plant.opcua.allow_unsecured
        self.unsecured = access.private if allowed is None else allowed

    @property
    def identity(self) -> Identity:
        """While the files cannot be used, the last good one is. The daily look-over says so."""
        if self._certificates.own.has_changed():
            with suppress(TankscadaError):
                new, present = self._certificates.own.load(), self._identities[0]
                if new.uri == present.uri and new.chain != present.chain:
                    self._identities.insert(0, new)
        return self._identities[0]

    @property
    def policies(self) -> list[Any]:
        own = self.identity
        return [
            policies.SecurityPolicyFactory(policy, mode, own.certificate, own.key)
            for mode in (_Mode.Sign, _Mode.SignAndEncrypt)
            for policy in _POLICIES
        ]

    def identity_on(self, policy: Any) -> Identity:
        """The one that a channel with this policy was opened with."""
        latest = self.identity
        return next((e for e in self._identities if e.der == policy.host_certificate), latest)

    def admit_client(self, chain: bytes) -> None:
        """`chain` is the client's certificate, and any issuers that it has sent."""
        presented = split_chain(chain)
        if objection := self._certificates.examine(presented, Purpose.CLIENT):
            raise _refusal(presented, objection)

    def check_client(self, chain: bytes) -> None:
        """As `admit_client`, but cheap: for every open channel, every few seconds."""
        presented = _chain_of(chain)
        if objection := self._certificates.recheck(presented, Purpose.CLIENT):
            raise _refusal(presented, objection)

    def token_policies(self, channel_policy: str | None) -> list[ua.UserTokenPolicy]:
        """How a user may log in on a channel with this policy, or on an unsecured one."""
        token, cipher = ua.UserTokenPolicy, channel_policy or _POLICIES[0].URI
        tokens = [
            token("username", ua.UserTokenType.UserName, SecurityPolicyUri=cipher),
            token("certificate", ua.UserTokenType.Certificate, SecurityPolicyUri=cipher),
        ]
        if self._access.anonymous():
            tokens.insert(0, token("anonymous", ua.UserTokenType.Anonymous))
        return tokens

    def is_proof(
        self, signature: ua.SignatureData, signer: Certificate, nonce: bytes, channel_policy: str
    ) -> bool:
        """Whether the holder of `signer` has signed the gateway's certificate and this nonce."""
        pss = channel_policy == _POLICIES[2].URI
        verify = uacrypto.verify_pss_sha256 if pss else uacrypto.verify_sha256
        for ours in self._own_certificates() if has_fit_key(signer) else ():
            with suppress(InvalidSignature, ValueError):
                verify(signer, ours + nonce, signature.Signature or b"")
                return True
        return False

    def password(self, token: ua.UserNameIdentityToken, nonce: bytes, mode: int) -> str:
        """Never taken from the wire in clear, nor without this session's nonce."""
        secret = token.Password or b""
        if not token.EncryptionAlgorithm and mode == _Mode.SignAndEncrypt:
            return secret.decode(errors="replace")
        decrypt: Any = _DECRYPTIONS.get(token.EncryptionAlgorithm)
        for own in self._identities if decrypt and len(secret) <= LONGEST_SECRET else ():
            block = own.key.key_size // 8
            with suppress(ValueError):
                blocks = (secret[i : i + block] for i in range(0, len(secret), block))
                plain = b"".join(decrypt(own.key, each) for each in blocks)
                plain = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
                if hmac.compare_digest(plain[-len(nonce) :], nonce):
                    return plain[: -len(nonce)].decode(errors="replace")
        mend = "have the client fetch the gateway's endpoints again, or use SignAndEncrypt"
        raise Refused("BadIdentityTokenInvalid", f"the password was not properly encrypted; {mend}")

    def _own_certificates(self) -> Iterator[bytes]:
        """Part 4 has clients sign the leaf. Older ones sign the whole chain, and are let in too."""
        for own in self._identities:
            yield from dict.fromkeys((own.der, own.chain))


def _refusal(presented: list[Certificate], objection: Objection) -> Refused:
    whose = f"its certificate {called(presented[0].subject)}" if presented else "its certificate"
    status = objection.fault if objection.fault in _TOLD else "BadSecurityChecksFailed"
    return Refused(str(status), f"{whose} {objection.why}", str(objection.fault))
