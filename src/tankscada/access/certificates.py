"""The gateway's own certificate, and the peers that it trusts. All are files under pki/."""

import hashlib
import logging
import socket
import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import quote

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from tankscada.core.errors import InputError, TankscadaError
from tankscada.core.files import save_atomically

log = logging.getLogger(__name__)

LIFETIME = timedelta(days=3650)
MOST_REJECTED = 100
SHORTEST_KEY = 2048
_DER = serialization.Encoding.DER


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def der(self) -> bytes:
        return self.certificate.public_bytes(_DER)

    @property
    def chain(self) -> bytes:
        return self.der

    @property
    def uri(self) -> str:
        return application_uris(self.certificate)[0]


@dataclass(frozen=True)
class Listed:
    path: Path
    certificate: x509.Certificate

    @property
    def thumbprint(self) -> str:
        return thumbprint(self.certificate)


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, since that is what OPC UA clients show. Trust compares whole certificates."""
    return hashlib.sha1(certificate.public_bytes(_DER), usedforsecurity=False).hexdigest()


def application_uris(certificate: x509.Certificate) -> list[str]:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    except x509.ExtensionNotFound:
        return []
    return names.value.get_values_for_type(x509.UniformResourceIdentifier)


def read_certificate(path: Path) -> x509.Certificate:
    content = path.read_bytes()
    pem = b"-----BEGIN" in content
    return (x509.load_pem_x509_certificate if pem else x509.load_der_x509_certificate)(content)


def make_identity(uri: str, name: str, hosts: Iterable[str]) -> Identity:
    """Self-signed, with what OPC UA Part 6 asks of an application's certificate."""
    key, now = rsa.generate_private_key(65537, SHORTEST_KEY), datetime.now(UTC)
    names: list[x509.GeneralName] = [x509.UniformResourceIdentifier(uri)]
    for host in dict.fromkeys(hosts):
        try:
            if not ip_address(host).is_unspecified:
                names.append(x509.IPAddress(ip_address(host)))
        except ValueError:
            names.append(x509.DNSName(host.encode("idna").decode()))
    common_name = name.encode()[:64].decode(errors="ignore")
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, common_name),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "tankscada"),
        ]
    )
    usage = x509.KeyUsage(True, True, True, True, False, True, False, False, False)
    roles = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    public = key.public_key()
    builder = x509.CertificateBuilder(
        subject, subject, public, x509.random_serial_number()
    ).not_valid_before(now - timedelta(days=1))
    builder = builder.not_valid_after(now + LIFETIME)
    for extension, critical in (
        (x509.SubjectAlternativeName(names), False),
        (x509.BasicConstraints(ca=False, path_length=None), True),
        (usage, True),
        (x509.ExtendedKeyUsage(roles), False),
        (x509.SubjectKeyIdentifier.from_public_key(public), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(public), False),
    ):
        builder = builder.add_extension(extension, critical)
    return Identity(builder.sign(key, hashes.SHA256()), key)


class Certificates:
    def __init__(self, data_dir: Path, own: str = "own") -> None:
        self.folder = data_dir / "pki"
        self.own_certificate = self.folder / own / "certificate.pem"
        self.own_key = self.folder / own / "key.pem"

    def identity(self, gateway: str, hosts: Iterable[str]) -> Identity:
        """Made at first use. Delete pki/own to have a new one made."""
        if not self.own_certificate.exists():
            machine = socket.gethostname()
            uri = f"urn:{quote(machine)}:tankscada:{quote(gateway)}"
            made = make_identity(
                uri, f"tankscada {gateway}", [machine, "localhost", "127.0.0.1", *hosts]
            )
            try:
                self.save_own(made)
            except OSError as error:
                log.warning("The new certificate cannot be saved, so it will not last: %s", error)
                return made
        try:
            key = serialization.load_pem_private_key(self.own_key.read_bytes(), None)
            certificate = read_certificate(self.own_certificate)
            if not isinstance(key, rsa.RSAPrivateKey) or not application_uris(certificate):
                raise ValueError("OPC UA needs an RSA key and an application URI")
        except (OSError, ValueError, TypeError) as error:
            raise TankscadaError(
                f"{self.own_key.parent}: cannot be used ({error}). Delete it to get a new one."
            ) from None
        return Identity(certificate, key)

    def save_own(self, identity: Identity) -> None:
        pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
        key = identity.key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
        save_atomically(self.own_key, key, private=True)
        save_atomically(self.own_certificate.with_suffix(".der"), identity.der)
        save_atomically(self.own_certificate, identity.certificate.public_bytes(pem))

    def listed(self, state: str) -> list[Listed]:
        """`state` is "trusted" or "rejected". Files that are not certificates are passed over."""
        found = []
        for path in sorted((self.folder / state).glob("*")):
            with suppress(OSError, ValueError):
                found.append(Listed(path, read_certificate(path)))
        return found

    def objection(self, der: bytes) -> str:
        """Why this peer may not be connected, or "". An unknown one is filed as rejected."""
        certificate = x509.load_der_x509_certificate(der[: 4 + int.from_bytes(der[2:4])])
        if all(each.certificate != certificate for each in self.listed("trusted")):
            with suppress(OSError):
                self._file(certificate, "rejected")
                waiting = sorted((self.folder / "rejected").iterdir(), key=_age)
                for path in waiting[:-MOST_REJECTED]:
                    path.unlink()
            return f"is not trusted; run: tankscada cert trust {thumbprint(certificate)[:12]}"
        now, key = datetime.now(UTC), certificate.public_key()
        if not certificate.not_valid_before_utc <= now <= certificate.not_valid_after_utc:
            return "has expired, or is not valid yet"
        if not isinstance(key, rsa.RSAPublicKey) or key.key_size < SHORTEST_KEY:
            return f"needs an RSA key of at least {SHORTEST_KEY} bits"
        return ""

    def move(self, which: str, state: str) -> x509.Certificate:
        """Trust or reject a certificate, given as a file or as the start of its thumbprint."""
        known = self.listed("trusted") + self.listed("rejected")
        if Path(which).is_file():
            try:
                certificate = read_certificate(Path(which))
            except ValueError:
                raise InputError(f"{which}: is not a certificate in DER or PEM") from None
        else:
            start = which.lower().replace(":", "").replace(" ", "").removesuffix(".der")
            matches = {each.certificate for each in known if each.thumbprint.startswith(start)}
            if len(matches) != 1 or len(start) < 4:
                raise InputError(f'"{which}" is no file, nor one thumbprint of `cert list`')
            certificate = matches.pop()
        filed = self._file(certificate, state)
        for each in known:
            if each.certificate == certificate and each.path != filed:
                each.path.unlink()
        return certificate

    def _file(self, certificate: x509.Certificate, state: str) -> Path:
        path = self.folder / state / f"{thumbprint(certificate)}.der"
        if not path.exists():
            save_atomically(path, certificate.public_bytes(_DER))
        return path


class ClientCredentials:
    """For the gateway as a client of OPC UA devices.

    This certificate is not the server's, so renewing that one leaves a PLC's trust alone.
    """

    def __init__(self, data_dir: Path, gateway: str) -> None:
        self._certificates, self._gateway = Certificates(data_dir, own="client"), gateway
        self._making = threading.Lock()  # each device has a thread of its own

    def files(self) -> tuple[Path, Path]:
        with self._making:
            self._certificates.identity(f"{self._gateway} client", ())
        return self._certificates.own_certificate, self._certificates.own_key

    def objection(self, der: bytes) -> str:
        return self._certificates.objection(der)


def _age(path: Path) -> float:
    return path.stat().st_mtime
