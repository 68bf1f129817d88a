"""What a certificate says of itself."""

import hashlib
from datetime import datetime
from functools import lru_cache
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, padding, rsa
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import NameOID

from tankscada.access.clients import printable

Certificate = x509.Certificate
Crl = x509.CertificateRevocationList
Kind = TypeVar("Kind", bound=x509.ExtensionType)

SHORTEST_KEY = 2048
# The library parses each part only when it is asked for.
MALFORMED = (
    ValueError,
    TypeError,
    KeyError,
    UnsupportedAlgorithm,
    x509.DuplicateExtension,
    x509.InvalidVersion,
    x509.UnsupportedGeneralNameType,
)


def der(*items: Certificate | Crl) -> bytes:
    """One after another, which is how OPC UA sends a chain."""
    return b"".join(each.public_bytes(Encoding.DER) for each in items)


def thumbprint(item: Certificate | Crl) -> str:
    """SHA-1, since that is what OPC UA clients show. Trust compares whole certificates."""
    return hashlib.sha1(der(item), usedforsecurity=False).hexdigest()


def short_thumbprint(item: Certificate | Crl) -> str:
    return thumbprint(item)[:12]


def extension(item: Certificate | Crl | x509.RevokedCertificate, kind: type[Kind]) -> Kind | None:
    try:
        return item.extensions.get_extension_for_class(kind).value
    except (x509.ExtensionNotFound, *MALFORMED):
        return None


def application_uris(certificate: Certificate) -> list[str]:
    names = extension(certificate, x509.SubjectAlternativeName)
    return names.get_values_for_type(x509.UniformResourceIdentifier) if names else []


def called(name: x509.Name) -> str:
    """In quotes, and fit for a log: a stranger may have chosen it."""
    common = name.get_attributes_for_oid(NameOID.COMMON_NAME)
    return f'"{printable(str(common[0].value) if common else name.rfc4514_string(), 64)}"'


def named(certificate: Certificate) -> str:
    return f"{called(certificate.subject)} ({short_thumbprint(certificate)})"


def out_of_date(certificate: Certificate, now: datetime) -> str:
    """What is wrong with its dates, or ""."""
    if now > certificate.not_valid_after_utc:
        return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
    if now < certificate.not_valid_before_utc:
        start = f"{certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC"
        return f"is not valid until {start} (is this machine's clock right?)"
    return ""


def is_authority(certificate: Certificate) -> bool:
    """Several OPC UA stacks set the CA flag in an application's own certificate. That is no CA."""
    constraints = extension(certificate, x509.BasicConstraints)
    usage = extension(certificate, x509.KeyUsage)
    application = usage and usage.data_encipherment and application_uris(certificate)
    return bool(constraints and constraints.ca and not application)


def public_key(certificate: Certificate) -> CertificatePublicKeyTypes | None:
    try:
        return certificate.public_key()
    except MALFORMED:
        return None


def has_fit_key(certificate: Certificate) -> bool:
    """For an application or a user, under the security policies that the gateway offers."""
    key = public_key(certificate)
    return isinstance(key, rsa.RSAPublicKey) and key.key_size >= SHORTEST_KEY


@lru_cache(maxsize=2048)
def issued_by(certificate: Certificate, issuer: Certificate) -> bool:
    return certificate.issuer == issuer.subject and signed_by(certificate, issuer)


def signed_by(item: Certificate | Crl, issuer: Certificate) -> bool:
    """The library's own check takes SHA-1 for a forgery, which would hide the true reason."""
    key = public_key(issuer)
    content = item.tbs_certlist_bytes if isinstance(item, Crl) else item.tbs_certificate_bytes
    try:
        scheme, digest = item.signature_algorithm_parameters, item.signature_hash_algorithm
        if isinstance(key, ed25519.Ed25519PublicKey | ed448.Ed448PublicKey):
            key.verify(item.signature, content)
        elif isinstance(key, ec.EllipticCurvePublicKey) and isinstance(scheme, ec.ECDSA):
            key.verify(item.signature, content, scheme)
        elif isinstance(key, rsa.RSAPublicKey) and digest:
            pad = scheme if isinstance(scheme, padding.PSS) else padding.PKCS1v15()
            key.verify(item.signature, content, pad, digest)
        else:
            return False
    except (InvalidSignature, *MALFORMED):
        return False
    return True
