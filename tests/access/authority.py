"""A certificate authority for tests, which can also make what no careful CA would."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID

PEM, DER = serialization.Encoding.PEM, serialization.Encoding.DER
URI = "urn:hmi"
_USAGES = "digital_signature content_commitment key_encipherment data_encipherment key_agreement"
_USAGES += " key_cert_sign crl_sign encipher_only decipher_only"


@cache
def key(label="shared", bits=2048):
    return rsa.generate_private_key(65537, bits)


def curve_key():
    return ec.generate_private_key(ec.SECP256R1())


def day(number):
    return datetime.now(UTC) + timedelta(days=number)


def usage(*allowed):
    return x509.KeyUsage(**{name: name in allowed for name in _USAGES.split()})


@dataclass
class Holder:
    """A certificate and its key."""

    certificate: x509.Certificate
    key: object

    def authority(self, name, **details):
        return authority(name, by=self, **details)

    def application(self, name="HMI", **details):
        return application(name, by=self, **details)

    def answer(self, request_file, **details):
        request = x509.load_pem_x509_csr(request_file.read_bytes())
        extensions = [each.value for each in request.extensions]
        return _issue(request.subject, request.public_key(), self, extensions, **details)

    def crl(self, *revoked, days=(-1, 90), reason=None, delta=False):
        builder = x509.CertificateRevocationListBuilder(
            self.certificate.subject, day(days[0]), day(days[1])
        )
        if delta:
            builder = builder.add_extension(x509.DeltaCRLIndicator(1), critical=True)
        for each in revoked:
            entry = x509.RevokedCertificateBuilder(each.certificate.serial_number, day(days[0]))
            if reason:
                entry = entry.add_extension(x509.CRLReason(x509.ReasonFlags[reason]), False)
            builder = builder.add_revoked_certificate(entry.build())
        return builder.sign(self.key, hashes.SHA256())

    @property
    def thumbprint(self):
        return self.certificate.fingerprint(hashes.SHA1()).hex()

    @property
    def key_pem(self):
        plain = (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        return self.key.private_bytes(PEM, *plain)


def authority(name, *, by=None, own_key=None, path_length=None, **details):
    """With a key on a curve unless given, since those take no time to make."""
    extensions = [x509.BasicConstraints(True, path_length), usage("key_cert_sign", "crl_sign")]
    return _holder(name, own_key or curve_key(), by, extensions, **details)


def application(name="HMI", *, by=None, own_key=None, **details):
    names = [x509.UniformResourceIdentifier(URI), x509.IPAddress(ip_address("127.0.0.1"))]
    extensions = [
        x509.BasicConstraints(False, None),
        usage("digital_signature", "content_commitment", "key_encipherment", "data_encipherment"),
        x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]),
        x509.SubjectAlternativeName(names),
    ]
    return _holder(name, own_key or key(), by, extensions, **details)


def encoded(*items, encoding=DER):
    return b"".join(getattr(each, "certificate", each).public_bytes(encoding) for each in items)


def write(path, *items, encoding=PEM):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(encoded(*items, encoding=encoding))
    return path


def _holder(name, own_key, by, extensions, **details):
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    signer = by or Holder(None, own_key)
    return Holder(_issue(subject, own_key.public_key(), signer, extensions, **details), own_key)


def _issue(subject, public, by, extensions, *, days=(-1, 365), instead=(), without=()):
    issuer = by.certificate.subject if by.certificate else subject
    builder = x509.CertificateBuilder(
        issuer, subject, public, x509.random_serial_number(), day(days[0]), day(days[1])
    )
    identifiers = [
        x509.SubjectKeyIdentifier.from_public_key(public),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(by.key.public_key()),
    ]
    for kind, value in {type(e): e for e in (*extensions, *identifiers, *instead)}.items():
        if kind not in without:
            critical = kind in (x509.BasicConstraints, x509.KeyUsage, x509.NameConstraints)
            builder = builder.add_extension(value, critical)
    return builder.sign(by.key, hashes.SHA256())
