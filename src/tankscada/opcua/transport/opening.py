"""What a request to open or renew a secure channel must be, after OPC UA Part 6, 6.7."""

import hashlib
from collections.abc import Sequence
from typing import Any

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.crypto.uacrypto import der_from_x509, x509_from_der
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from tankscada.access.clients import printable
from tankscada.opcua.transport.refusals import Refused

_Mode = ua.MessageSecurityMode


def choose_policy(
    offered: Sequence[Any], header: ua.AsymmetricAlgorithmHeader, mode: int | None = None
) -> Any:
    """For a new channel. The mode is in the encrypted part, so at first it is not known.

    A channel with no security can always be opened, since discovery needs one.
    """
    uri = header.SecurityPolicyURI
    if uri == SecurityPolicyNone.URI:
        if mode not in (None, _Mode.None_):
            why = "it asked for security, but with the policy None; choose a policy in the client"
            raise Refused("BadSecurityModeRejected", why)
        return SecurityPolicyNone()
    if not (factories := [each for each in offered if each.matches(uri)]):
        *others, last = dict.fromkeys(_name(each.cls.URI) for each in offered)
        raise Refused(
            "BadSecurityPolicyRejected",
            f"it asked for the security policy {_name(uri)}, which is not offered;"
            f" set it to {', '.join(others)} or {last}",
        )
    if not (factories := [each for each in factories if each.matches(uri, mode)]):
        why = f"it asked for {_name(uri)} with no security mode; set it to Sign or SignAndEncrypt"
        raise Refused("BadSecurityModeRejected", why)
    _sender(header)
    policy = factories[0].create(header.SenderCertificate)
    _check_receiver(policy, header)
    return policy


def check_same_parties(policy: Any, header: ua.AsymmetricAlgorithmHeader) -> None:
    """For a renewal."""
    if header.SecurityPolicyURI != policy.URI:
        why = "it tried to change the security policy of an open channel; it must connect anew"
        raise Refused("BadSecurityPolicyRejected", why)
    if policy.Mode != _Mode.None_:
        if _sender(header) != policy.peer_certificate:
            why = "it tried to renew its channel with another certificate; it must connect anew"
            raise Refused("BadSecurityChecksFailed", why)
        _check_receiver(policy, header)


def check_request(
    policy: Any, asked: ua.OpenSecureChannelParameters, last: ua.OpenSecureChannelParameters | None
) -> None:
    """`last` is what the channel was opened or last renewed with, if it is open."""
    renewing = asked.RequestType == ua.SecurityTokenRequestType.Renew
    if renewing and not last:
        why = "it tried to renew a channel that has ended; it must open a new one"
        raise Refused("BadTcpSecureChannelUnknown", why)
    if last and not renewing:
        raise Refused("BadRequestTypeInvalid", "it asked for a second channel on one connection")
    if asked.SecurityMode != policy.Mode:
        why = "it tried to change the security mode of an open channel; it must connect anew"
        raise Refused("BadSecurityModeRejected", why)
    if length := policy.secure_channel_nonce_length:
        if len(asked.ClientNonce or b"") < length:
            why = f"its nonce is shorter than the {length} bytes that {_name(policy.URI)} needs"
            raise Refused("BadNonceInvalid", why)
        if last and asked.ClientNonce == last.ClientNonce:
            raise Refused("BadNonceInvalid", "it renewed its channel with the same nonce again")


def _sender(header: ua.AsymmetricAlgorithmHeader) -> bytes:
    """The client's own certificate, without the issuers that may follow it."""
    try:
        certificate = x509_from_der(header.SenderCertificate)
        if isinstance(certificate.public_key(), RSAPublicKey):
            return der_from_x509(certificate)
        why = "its certificate has no RSA key; give it one with an RSA key of 2048 to 4096 bits"
    except Exception:  # the parsers raise all kinds
        why = "it sent no certificate that can be read; give it an application certificate"
    raise Refused("BadSecurityChecksFailed", why, "BadCertificateInvalid")


def _check_receiver(policy: Any, header: ua.AsymmetricAlgorithmHeader) -> None:
    own = policy.host_certificate
    with_issuers = b"".join([own, *policy.host_certificate_chain])  # as some clients hash it
    known = [hashlib.sha1(each, usedforsecurity=False).digest() for each in (own, with_issuers)]
    if header.ReceiverCertificateThumbPrint not in known:
        raise Refused(
            "BadCertificateInvalid",
            "it encrypts for a certificate that is not the gateway's, perhaps an earlier one;"
            " have it fetch the endpoints again, and trust the certificate in them",
        )


def _name(uri: str | None) -> str:
    return printable((uri or "").rpartition("#")[2], 60) or "with no name"
