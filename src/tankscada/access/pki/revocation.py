"""What a CA's revocation lists say."""

from collections.abc import Iterable
from datetime import datetime

from cryptography import x509

from tankscada.access.pki.facts import Certificate, Crl, extension, signed_by

_Reason = x509.ReasonFlags


def is_genuine(crl: Crl, authority: Certificate) -> bool:
    """The key usage is not asked for: a client could send a copy of its CA that lacks it."""
    return crl.issuer == authority.subject and signed_by(crl, authority)


def is_complete(crl: Crl) -> bool:
    """A delta list holds only what has changed since a complete one."""
    return extension(crl, x509.DeltaCRLIndicator) is None


def age_order(crl: Crl) -> tuple[datetime, int]:
    number = extension(crl, x509.CRLNumber)
    return crl.last_update_utc, number.crl_number if number else 0


class Revocations:
    """All the lists of one CA, taken together.

    A list that is out of date still revokes, and an old list left beside a new one frees nobody.
    Only a hold can be lifted, by a later list.
    """

    def __init__(self, crls: Iterable[Crl]) -> None:
        self.crls = sorted(crls, key=age_order)
        self.latest = next(filter(is_complete, reversed(self.crls)), None)
        revoked: set[int] = set()
        held: dict[object, set[int]] = {}  # a CA may split its lists by distribution point
        for crl in self.crls:
            on_hold = held.setdefault(extension(crl, x509.IssuingDistributionPoint), set())
            if is_complete(crl):
                on_hold.clear()
            for entry in crl:
                reason = extension(entry, x509.CRLReason)
                if reason and reason.reason is _Reason.certificate_hold:
                    on_hold.add(entry.serial_number)
                elif reason and reason.reason is _Reason.remove_from_crl:
                    on_hold.discard(entry.serial_number)
                else:
                    revoked.add(entry.serial_number)
        self.serial_numbers = revoked.union(*held.values())

    def are_current(self, now: datetime) -> bool:
        return self.latest is not None and now <= (self.latest.next_update_utc or now)
