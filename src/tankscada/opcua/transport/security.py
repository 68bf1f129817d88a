"""The gateway's own certificate, and the checks of clients' certificates and passwords."""

import hmac
import logging
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.crypto import uacrypto

from tankscada.access.certificates import Certificates
from tankscada.access.policy import Access
from tankscada.config.plant import Plant
from tankscada.opcua.limits import refuse

log = logging.getLogger(__name__)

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
LONGEST_SECRET = 4096


class Security:
    def __init__(self, plant: Plant, access: Access, data_dir: Path, host: str) -> None:
        self._access = access
        self._certificates = Certificates(data_dir)
        hosts = (host, *plant.opcua.host_names)
        self.identity = self._certificates.identity(plant.gateway.name, hosts)
        allowed = plant.opcua.allow_unsecured
        self.unsecured = access.private if allowed is None else allowed
        self.policies = [
            policies.SecurityPolicyFactory(
                policy, mode, self.identity.certificate, self.identity.key
            )
            for mode in (_Mode.Sign, _Mode.SignAndEncrypt)
            for policy in _POLICIES
        ]
        self._last_warning = ""

    def check_client(self, certificate: bytes, address: str = "") -> None:
        if objection := self._certificates.objection(certificate):
            warning = f"The certificate of the OPC UA client at {address} {objection}"
            if warning != self._last_warning:  # clients try again every few seconds
                log.warning("%s", warning)
            self._last_warning = warning
            raise refuse("BadSecurityChecksFailed")

    def token_policies(self, channel_policy: str | None) -> list[ua.UserTokenPolicy]:
        """How a user may log in on a channel with this policy, or on an unsecured one."""
        token, cipher = ua.UserTokenPolicy, channel_policy or _POLICIES[0].URI
        tokens = [token("username", ua.UserTokenType.UserName, SecurityPolicyUri=cipher)]
        if self._access.anonymous():
            tokens.insert(0, token("anonymous", ua.UserTokenType.Anonymous))
        return tokens

    def password(self, token: ua.UserNameIdentityToken, nonce: bytes, mode: int) -> str:
        """Never taken from the wire in clear, nor without this session's nonce."""
        secret = token.Password or b""
        if not token.EncryptionAlgorithm and mode == _Mode.SignAndEncrypt:
            return secret.decode(errors="replace")
        decrypt, key = _DECRYPTIONS.get(token.EncryptionAlgorithm), self.identity.key
        if not decrypt or len(secret) > LONGEST_SECRET:
            raise refuse("BadIdentityTokenInvalid")
        block = key.key_size // 8
        try:
            plain = b"".join(
                decrypt(key, secret[i : i + block]) for i in range(0, len(secret), block)
            )
        except ValueError:
            raise refuse("BadIdentityTokenInvalid") from None
        plain = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
        if not hmac.compare_digest(plain[-len(nonce) :], nonce):
            raise refuse("BadIdentityTokenInvalid")
        return plain[: -len(nonce)].decode(errors="replace")
