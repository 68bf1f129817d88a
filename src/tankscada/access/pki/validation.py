"""Whether a certificate is to be trusted: the steps of OPC UA Part 4, 6.1.3. No file or clock."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, StrEnum
from itertools import islice, pairwise

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, ExtensionOID

from tankscada.access.pki.facts import (
    MALFORMED,
    SHORTEST_KEY,
    Certificate,
    called,
    extension,
    has_fit_key,
    is_authority,
    issued_by,
    named,
    out_of_date,
    public_key,
    short_thumbprint,
)
from tankscada.access.pki.folders import Contents, Shelf
from tankscada.access.pki.formats import LONGEST_CHAIN
from tankscada.access.pki.revocation import Revocations, age_order, is_genuine

MOST_PATHS = 32  # CAs that are renewed, or that sign each other, give a certificate several
MOST_REMEMBERED = 1000
SHORTEST_CURVE = 256
_UNDERSTOOD = (
    ExtensionOID.BASIC_CONSTRAINTS,
    ExtensionOID.KEY_USAGE,
    ExtensionOID.EXTENDED_KEY_USAGE,
    ExtensionOID.SUBJECT_ALTERNATIVE_NAME,
    ExtensionOID.CERTIFICATE_POLICIES,  # no policy is asked for, so any will do
)

Chain = tuple[Certificate, ...]  # a certificate, then its issuer, and so on


class Purpose(Enum):
    """What a certificate is shown for."""

    CLIENT = ExtendedKeyUsageOID.CLIENT_AUTH
    SERVER = ExtendedKeyUsageOID.SERVER_AUTH
    USER = None  # its account vouches for it, as trusted/ does for an application's


class Fault(StrEnum):
    """The step that failed, by the name of its status in OPC UA."""

    INVALID = "BadCertificateInvalid"
    INCOMPLETE = "BadCertificateChainIncomplete"
    WEAK = "BadCertificatePolicyCheckFailed"
    UNTRUSTED = "BadCertificateUntrusted"
    TIME = "BadCertificateTimeInvalid"
    ISSUER_TIME = "BadCertificateIssuerTimeInvalid"
    USE = "BadCertificateUseNotAllowed"
    ISSUER_USE = "BadCertificateIssuerUseNotAllowed"
    NO_CRL = "BadCertificateRevocationUnknown"
    ISSUER_NO_CRL = "BadCertificateIssuerRevocationUnknown"
    REVOKED = "BadCertificateRevoked"
    ISSUER_REVOKED = "BadCertificateIssuerRevoked"


@dataclass(frozen=True)
class Objection:
    """Why a certificate will not do. `why` reads on after "its certificate"."""

    fault: Fault
    why: str


class TrustList:
    """Judges certificates by what the folders held at one moment."""

    def __init__(self, contents: Contents, *, require_crl: bool = False) -> None:
        self.contents, self._require_crl = contents, require_crl
        self.trusted = set(contents.certificates(Shelf.TRUSTED))
        self.stored = contents.certificates(Shelf.TRUSTED, Shelf.ISSUERS)
        # By what was signed: its holder can alter an ECDSA signature, and so the thumbprint.
        self._blocked = {c.tbs_certificate_bytes for c in contents.certificates(Shelf.BLOCKED)}
        self._crls = sorted(contents.crls, key=age_order)
        self._paths: dict[Chain, list[Chain]] = {}
        self._revocations: dict[Certificate | x509.Name, Revocations] = {}

    def objection(
        self, presented: Sequence[Certificate], purpose: Purpose, now: datetime
    ) -> Objection | None:
        """`presented` is the certificate, and any issuers that came with it."""
        if not presented:
            return Objection(Fault.INVALID, "is malformed")
        if self.is_blocked(leaf := presented[0]):
            verb = "remove" if purpose is Purpose.USER else "trust"
            undo = f"tankscada cert {verb} {short_thumbprint(leaf)}"
            return Objection(Fault.UNTRUSTED, f"was rejected; to undo that, run: {undo}")
        if not has_fit_key(leaf):
            return Objection(Fault.WEAK, f"needs an RSA key of at least {SHORTEST_KEY} bits")
        paths = self.paths(presented)
        anchored = [(path, n) for path in paths if (n := self._anchor(path, purpose)) is not None]
        if revoked := self.revoked(presented):
            return revoked
        if not anchored:
            return self._distrust(max(paths, key=len))
        found = [next(self._faults(path, n, purpose, now), None) for path, n in anchored]
        return found[0] if all(found) else None

    def objection_of_others(self, path: Chain, purpose: Purpose, now: datetime) -> Objection | None:
        """What a peer that trusts the top of this path would have against it."""
        top = len(path) - 1
        if why := misuse(path[0], purpose):
            return Objection(Fault.USE, why)
        return self._revocation_on(path) or next(_flaws(path, top, top, now), None)

    def is_blocked(self, certificate: Certificate) -> bool:
        return certificate.tbs_certificate_bytes in self._blocked

    def paths(self, presented: Sequence[Certificate]) -> list[Chain]:
        """Each way up through true signatures, as far as issuers are known. Stored ones first."""
        key = tuple(presented)
        if (paths := self._paths.get(key)) is None:
            if len(self._paths) >= MOST_REMEMBERED:
                self._paths.clear()
            known = list(dict.fromkeys([*self.stored, *key[1:]]))
            paths = self._paths[key] = list(islice(_upwards(key[:1], known), MOST_PATHS))
        return paths

    def revocations(self, authority: Certificate | x509.Name) -> Revocations:
        """Where only the CA's name is known, its lists cannot be checked and are believed."""
        if (found := self._revocations.get(authority)) is None:
            if len(self._revocations) >= MOST_REMEMBERED:
                self._revocations.clear()
            if isinstance(authority, x509.Name):
                crls = [crl for crl in self._crls if crl.issuer == authority]
            else:
                crls = [crl for crl in self._crls if is_genuine(crl, authority)]
            # A long list is slow to go through, and a stranger can send ever new copies of a CA.
            alike = (each for each in self._revocations.values() if each.crls == crls)
            found = self._revocations[authority] = next(alike, None) or Revocations(crls)
        return found

    def revoked(self, presented: Sequence[Certificate]) -> Objection | None:
        """On any path, or a made-up issuer would lead round a revoked one."""
        return next(filter(None, map(self._revocation_on, self.paths(presented))), None)

    def _revocation_on(self, path: Chain) -> Objection | None:
        for place, link in enumerate(path):
            if place + 1 < len(path):
                lists = self.revocations(path[place + 1])
            elif link.issuer != link.subject:
                lists = self.revocations(link.issuer)
            else:
                break
            if link.serial_number in lists.serial_numbers:
                why = f"was revoked by {called(link.issuer)}; it needs a new one"
                return _about(path, place, Fault.REVOKED, Fault.ISSUER_REVOKED, why)
        return None

    def _anchor(self, path: Chain, purpose: Purpose) -> int | None:
        """The place of the first link that is trusted in its own right."""
        if purpose is Purpose.USER:
            return 0
        for place, link in enumerate(path):
            if self.is_blocked(link):
                break
            if link in self.trusted:
                return place
        return None

    def _distrust(self, path: Chain) -> Objection:
        leaf, top = path[0], path[-1]
        if blocked := next(filter(self.is_blocked, path), None):
            return Objection(Fault.UNTRUSTED, f"comes from {named(blocked)}, which was rejected")
        why = f"is not trusted; {_to_trust(leaf)}"
        if top.issuer == top.subject:
            if top is not leaf:
                why += f" (or trust its CA, {called(leaf.issuer)})"
            return Objection(Fault.UNTRUSTED, why)
        if any(each.subject == top.issuer for each in self.stored):
            why += f" (it names the CA {called(top.issuer)}, but that CA's key did not sign it)"
            return Objection(Fault.INVALID, why)
        why += f" (or add its CA, {called(top.issuer)}, which the gateway does not have)"
        return Objection(Fault.INCOMPLETE, why)

    def _faults(
        self, path: Chain, anchor: int, purpose: Purpose, now: datetime
    ) -> Iterator[Objection]:
        """Whoever trusts a certificate itself vouches for its form, but not for its dates."""
        # What lies above the last stored link, the peer need not have sent.
        last = max((n for n, link in enumerate(path) if link in self.stored), default=0)
        yield from _flaws(path, anchor, last, now)
        if anchor and (why := misuse(path[0], purpose)):
            yield Objection(Fault.USE, f"{why}; have it issued anew, or {_to_trust(path[0])}")
        for place, (link, issuer) in enumerate(pairwise(path[: last + 1])):
            if self._require_crl and not self.revocations(issuer).are_current(now):
                why = (
                    f"cannot be checked: there is no current revocation list of"
                    f" {called(link.issuer)}; add one with `tankscada cert trust FILE`"
                )
                yield _about(path, place, Fault.NO_CRL, Fault.ISSUER_NO_CRL, why)


def _flaws(path: Chain, anchor: int, last: int, now: datetime) -> Iterator[Objection]:
    """Of the form of the links up to `anchor`, and of the dates of those up to `last`."""
    for place, link in enumerate(path[:anchor]):
        if why := _weakness(link, path[place + 1]) or _not_understood(link):
            yield _about(path, place, Fault.WEAK, Fault.WEAK, why)
    for place, link in enumerate(path[: last + 1]):
        if why := out_of_date(link, now):
            yield _about(path, place, Fault.TIME, Fault.ISSUER_TIME, why)
    for place in range(1, anchor + 1):
        if why := _may_not_issue(path[place], path[1:place]):
            yield _about(path, place, Fault.USE, Fault.ISSUER_USE, why)


def misuse(certificate: Certificate, purpose: Purpose) -> str:
    """Why this is no certificate for an application with this purpose, or ""."""
    usage = extension(certificate, x509.KeyUsage)
    roles = extension(certificate, x509.ExtendedKeyUsage)
    if is_authority(certificate):
        return "is a CA's, not an application's"
    enciphers = usage and (usage.key_encipherment or usage.data_encipherment)
    if usage and not (usage.digital_signature and enciphers):
        return "lacks the key usage digitalSignature or keyEncipherment"
    if roles and not {purpose.value, ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE} & set(roles):
        return f"lacks the extended key usage {purpose.name.lower()}Auth"
    return ""


def _upwards(path: Chain, known: list[Certificate]) -> Iterator[Chain]:
    top = path[-1]
    ends = len(path) >= LONGEST_CHAIN or issued_by(top, top)
    named_as_issuer = (each for each in known if each.subject == top.issuer and each not in path)
    issuers = [] if ends else [each for each in named_as_issuer if issued_by(top, each)]
    for issuer in issuers:
        yield from _upwards((*path, issuer), known)
    if not issuers:
        yield path


def _weakness(link: Certificate, issuer: Certificate) -> str:
    key, digest = public_key(issuer), link.signature_hash_algorithm
    if digest and digest.digest_size < hashes.SHA256.digest_size:
        return f"is signed with {digest.name.upper()}, and needs SHA-256 or better"
    if (isinstance(key, rsa.RSAPublicKey) and key.key_size < SHORTEST_KEY) or (
        isinstance(key, ec.EllipticCurvePublicKey) and key.key_size < SHORTEST_CURVE
    ):
        return f"is signed with a key of only {key.key_size} bits"
    return ""


def _not_understood(link: Certificate) -> str:
    try:
        strange = [e.oid for e in link.extensions if e.critical and e.oid not in _UNDERSTOOD]
    except MALFORMED:
        return "has malformed extensions"
    if not strange:
        return ""
    which = f"a critical extension that the gateway cannot check ({strange[0].dotted_string[:40]})"
    return f"has {which}; if that does no harm, trust that certificate itself"


def _may_not_issue(issuer: Certificate, below: Chain) -> str:
    """`below` are the CAs between it and the application."""
    constraints = extension(issuer, x509.BasicConstraints)
    usage = extension(issuer, x509.KeyUsage)
    if not constraints or not is_authority(issuer):
        return "is not a CA"
    if usage and not usage.key_cert_sign:
        return "lacks the key usage keyCertSign"
    most = constraints.path_length
    if most is not None and sum(each.subject != each.issuer for each in below) > most:
        return f"allows only {most} more CAs below it"
    return ""


def _about(path: Chain, place: int, of_leaf: Fault, of_issuer: Fault, why: str) -> Objection:
    if place == 0:
        return Objection(of_leaf, why)
    return Objection(of_issuer, f"comes from {named(path[place])}, which {why}")


def _to_trust(certificate: Certificate) -> str:
    return f"run: tankscada cert trust {short_thumbprint(certificate)}"
