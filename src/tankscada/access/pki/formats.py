"""Certificates and revocation lists, in whatever form a CA or a client hands them over."""

import re
from base64 import b64decode
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import pkcs7

from tankscada.access.pki.facts import MALFORMED, Certificate, Crl, is_authority
from tankscada.core.errors import InputError

LARGEST_FILE = 8 * 2**20
LONGEST_CHAIN = 10

_PEM = re.compile(rb"-----BEGIN ([A-Z0-9 #]+)-----([^-]*)(-----END)?")
_PEM_KINDS = (b"CERTIFICATE", b"CRL", b"PKCS7", b"CMS", b"SIGNED DATA")
_SEQUENCE, _CERTIFICATES, _CRLS = 0x30, 0xA0, 0xA1  # ASN.1 tags; the last two are PKCS #7's
_SIGNED_DATA = bytes.fromhex("06092a864886f70d010702")
_NOTHING = "holds no certificate or revocation list in DER, PEM or PKCS #7, or is damaged"


@dataclass
class Bundle:
    """What one file holds."""

    certificates: list[Certificate] = field(default_factory=list)
    crls: list[Crl] = field(default_factory=list)

    @property
    def items(self) -> list[Certificate | Crl]:
        return [*self.certificates, *self.crls]

    @property
    def subjects(self) -> list[Certificate]:
        """Those that the file is about: the CAs above an application only complete its chain."""
        above = {each.issuer for each in self.certificates if not is_authority(each)}
        for _ in range(LONGEST_CHAIN):
            above |= {each.issuer for each in self.certificates if each.subject in above}
        return [c for c in self.certificates if not (is_authority(c) and c.subject in above)]


def read_bundle(path: Path) -> Bundle:
    """Raises InputError, which names the file."""
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if len(content) > LARGEST_FILE:
        raise InputError(f"{path}: is larger than {LARGEST_FILE // 2**20} MiB")
    bundle = Bundle()
    with suppress(*MALFORMED):
        for part in _parts(content):
            _take(part, bundle)
        if bundle.items:
            return Bundle(list(dict.fromkeys(bundle.certificates)), bundle.crls)
    if b"REQUEST-----" in content:
        raise InputError(f"{path}: is a signing request, not the certificate that answers it")
    if b"PRIVATE KEY-----" in content or path.suffix.lower() in (".pfx", ".p12"):
        raise InputError(f"{path}: holds a private key; export the certificate alone")
    raise InputError(f"{path}: {_NOTHING}")


def split_chain(presented: bytes) -> list[Certificate]:
    """A peer's certificate, and the issuers that it sent along. Empty if the first is malformed."""
    chain = []
    with suppress(*MALFORMED):
        for whole, _ in islice(_elements(presented), LONGEST_CHAIN):
            chain.append(_certificate(whole))
    return chain


def _parts(content: bytes) -> Iterator[bytes]:
    """Each certificate, list or PKCS #7 message, as DER."""
    if content[:1] == bytes([_SEQUENCE]) and content[1:2] >= b"\x80":
        if _SIGNED_DATA in content[:20]:
            yield content
        else:
            yield from (whole for whole, _ in _elements(content))
        return
    text = content.replace(b"\0", b"")  # PowerShell writes UTF-16
    if b"-----BEGIN" not in text:
        yield b64decode(text)
    for kind, body, end in _PEM.findall(text):
        if kind.endswith(_PEM_KINDS):
            if not end:
                raise ValueError("cut short")
            decoded = b64decode(body)
            # OpenSSL puts settings of its own after a "trusted" certificate.
            yield next(_elements(decoded), [b""])[0] if b"TRUSTED" in kind else decoded


def _take(part: bytes, bundle: Bundle) -> None:
    if _SIGNED_DATA in part[:20]:
        _take_pkcs7(part, bundle)
        return
    try:
        bundle.certificates.append(_certificate(part))
    except ValueError:
        crl = x509.load_der_x509_crl(part)
        crl.issuer.rfc4514_string()
        bundle.crls.append(crl)


def _take_pkcs7(message: bytes, bundle: Bundle) -> None:
    if message[1] == 0x80:  # BER, with no lengths
        bundle.certificates += pkcs7.load_der_pkcs7_certificates(message)
        return
    # The library would leave out the revocation lists.
    (_, content), *_ = _elements(message)
    _, (_, explicit) = _elements(content)
    ((_, signed_data),) = _elements(explicit)
    for whole, members in _elements(signed_data):
        if whole[0] in (_CERTIFICATES, _CRLS):
            for member, _ in _elements(members):
                _take(member, bundle)


def _certificate(encoded: bytes) -> Certificate:
    certificate = x509.load_der_x509_certificate(encoded)
    for name in (certificate.subject, certificate.issuer):
        name.rfc4514_string()  # a malformed one raises now, and not in the middle of a check
    return certificate


def _elements(encoded: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each DER element in turn: the whole of it, and its content."""
    start = 0
    while encoded[start : start + 2].strip(b"\0\r\n"):  # some programs end a file so
        size, head = int.from_bytes(encoded[start + 1 : start + 2]), start + 2
        if size & 0x80:
            head += size & 0x7F
            size = int.from_bytes(encoded[start + 2 : head])
        if head + size > len(encoded):
            raise ValueError("cut short")
        yield encoded[start : head + size], encoded[head : head + size]
        start = head + size
