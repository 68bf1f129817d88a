"""The gateway's own certificate: made, renewed, or signed by a CA at its request."""

import logging
import socket
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property, lru_cache
from pathlib import Path
from urllib.parse import quote

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from tankscada.access.pki.facts import (
    MALFORMED,
    SHORTEST_KEY,
    Certificate,
    application_uris,
    der,
    public_key,
)
from tankscada.access.pki.folders import stamp
from tankscada.access.pki.formats import read_bundle
from tankscada.access.pki.hosts import general_names, hosts_in
from tankscada.core.errors import TankscadaError
from tankscada.core.files import save_atomically, unused_name

log = logging.getLogger(__name__)

LIFETIME = timedelta(days=3650)
MOST_CHAIN_BYTES = 6000  # it must leave room in a client's smallest buffer, of 8 KiB
_PEM = serialization.Encoding.PEM

Key = rsa.RSAPrivateKey


@dataclass(frozen=True)
class Identity:
    """A certificate with its key, and the CAs above it."""

    certificate: Certificate
    key: Key
    issuers: tuple[Certificate, ...] = ()

    @cached_property
    def der(self) -> bytes:
        return der(self.certificate)

    @cached_property
    def chain(self) -> bytes:
        """As it is sent: with as many of its issuers as there is room for."""
        chain = self.der
        for issuer in map(der, self.issuers):
            if len(chain + issuer) > MOST_CHAIN_BYTES:
                break
            chain += issuer
        return chain

    @property
    def uri(self) -> str:
        return application_uris(self.certificate)[0]

    @property
    def self_signed(self) -> bool:
        return self.certificate.issuer == self.certificate.subject


@dataclass(frozen=True)
class Particulars:
    """What a certificate or a signing request is to say."""

    subject: x509.Name
    uri: str
    hosts: Sequence[str]

    @classmethod
    def of(cls, identity: Identity) -> "Particulars":
        return cls(identity.certificate.subject, identity.uri, hosts_in(identity.certificate))

    def self_signed(self, key: Key) -> Identity:
        now, public = datetime.now(UTC), key.public_key()
        serial, since = x509.random_serial_number(), now - timedelta(days=1)
        builder = x509.CertificateBuilder(
            self.subject, self.subject, public, serial, since, now + LIFETIME
        )
        for extension, critical in (
            *self._extensions(signs_itself=True),
            (x509.SubjectKeyIdentifier.from_public_key(public), False),
            (x509.AuthorityKeyIdentifier.from_issuer_public_key(public), False),
        ):
            builder = builder.add_extension(extension, critical)
        return Identity(builder.sign(key, hashes.SHA256()), key)

    def request(self, key: Key) -> x509.CertificateSigningRequest:
        builder = x509.CertificateSigningRequestBuilder(self.subject)
        for extension, critical in self._extensions(signs_itself=False):
            builder = builder.add_extension(extension, critical)
        return builder.sign(key, hashes.SHA256())

    def _extensions(self, *, signs_itself: bool) -> list[tuple[x509.ExtensionType, bool]]:
        """What OPC UA Part 6, 6.2.2 asks of an application's certificate."""
        names = [x509.UniformResourceIdentifier(self.uri), *general_names(self.hosts)]
        roles = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        return [
            (x509.SubjectAlternativeName(names), False),
            (x509.BasicConstraints(ca=False, path_length=None), True),
            (x509.KeyUsage(True, True, True, True, False, signs_itself, False, False, False), True),
            (x509.ExtendedKeyUsage(roles), False),
        ]


class OwnCertificate:
    """The files of one identity: pki/own for the server, or pki/client towards devices."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.certificate_file = folder / "certificate.pem"  # with its issuers
        self.key_file = folder / "key.pem"
        self._next_key_file = folder / "next-key.pem"  # until there is a certificate for it
        self._loaded: object = None

    def has_changed(self) -> bool:
        """Since the last `load`."""
        return self._stamps() != self._loaded

    def load_or_make(self, gateway: str, hosts: Iterable[str]) -> Identity:
        if self.certificate_file.exists():
            return self.load()
        machine = socket.gethostname()
        common_name = f"tankscada {gateway}".encode()[:64].decode(errors="ignore")
        subject = x509.Name(
            [
                x509.NameAttribute(NameOID.COMMON_NAME, common_name),
                x509.NameAttribute(NameOID.ORGANIZATION_NAME, "tankscada"),
            ]
        )
        uri = f"urn:{quote(machine)}:tankscada:{quote(gateway)}"
        particulars = Particulars(subject, uri, [machine, "localhost", "127.0.0.1", *hosts])
        made = particulars.self_signed(rsa.generate_private_key(65537, SHORTEST_KEY))
        try:
            _save(made, self.folder)
        except OSError as error:
            log.warning("The new certificate cannot be saved, so it will not last: %s", error)
        return made

    def load(self) -> Identity:
        self._loaded = self._stamps()
        try:
            certificate, *issuers = read_bundle(self.certificate_file).certificates
            if not application_uris(certificate):
                raise ValueError("OPC UA needs an application URI in the certificate")
            if not (key := self.key_for(certificate)):
                raise ValueError(f"{self.key_file.name} should be its RSA key, with no password")
        except (OSError, *MALFORMED) as error:
            mend = "Put a backup in its place, or delete it to get a new one."
            raise TankscadaError(f"{self.folder}: cannot be used ({error}). {mend}") from None
        with suppress(OSError):  # finish an installation that was cut short
            if self._is_next(key):
                self._next_key_file.replace(self.key_file)
        return Identity(certificate, key, tuple(issuers))

    def key_for(self, certificate: Certificate) -> Key | None:
        for path in (self.key_file, self._next_key_file):
            key = _read_key(path)
            if key and key.public_key() == public_key(certificate):
                return key
        return None

    def next_key(self, bits: int) -> Key:
        """The same one until it is taken into use, so that an earlier request stays good."""
        key = _read_key(self._next_key_file)
        if not key or key.key_size != bits:
            key = rsa.generate_private_key(65537, bits)
            save_atomically(self._next_key_file, _key_as_pem(key), private=True)
        return key

    def replace_with(self, new: Identity) -> Path:
        """Returns the folder that keeps the old one, which stays in use if this fails."""
        old, backup = self.load(), unused_name(self.folder, "old")
        _save(old, backup)
        try:
            _save(new, self.folder)
        except OSError:
            with suppress(OSError):
                _save(old, self.folder)
            raise
        if self._is_next(new.key):
            self._next_key_file.unlink(missing_ok=True)
        return backup

    def _is_next(self, key: Key) -> bool:
        waiting = _read_key(self._next_key_file)
        return waiting is not None and waiting.public_key() == key.public_key()

    def _stamps(self) -> object:
        return stamp(self.certificate_file), stamp(self.key_file)


def _save(identity: Identity, folder: Path) -> None:
    """In an order that leaves a certificate and its key at every step, whenever the power fails."""
    key_file, key = folder / "key.pem", _key_as_pem(identity.key)
    certificate_file = folder / "certificate.pem"
    if not certificate_file.exists():
        save_atomically(key_file, key, private=True)
    chain = (each.public_bytes(_PEM) for each in (identity.certificate, *identity.issuers))
    save_atomically(certificate_file, b"".join(chain))
    if key_file.read_bytes() != key:  # until now, the new key was next-key.pem
        save_atomically(key_file, key, private=True)
    save_atomically(folder / "certificate.der", identity.der)


def _key_as_pem(key: Key) -> bytes:
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _read_key(path: Path) -> Key | None:
    return _parse_key(path.read_bytes()) if path.exists() else None


@lru_cache(maxsize=4)  # the library checks a key as it loads it, which takes up to 0.3 s
def _parse_key(pem: bytes) -> Key | None:
    try:
        key = serialization.load_pem_private_key(pem, None)
    except MALFORMED:
        return None
    return key if isinstance(key, Key) else None
