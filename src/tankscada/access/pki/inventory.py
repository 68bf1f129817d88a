"""What pki/ holds, and what in it needs somebody's attention."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from tankscada.access.clients import printable
from tankscada.access.pki.facts import (
    SHORTEST_KEY,
    Certificate,
    Crl,
    application_uris,
    called,
    has_fit_key,
    is_authority,
    named,
    out_of_date,
    short_thumbprint,
)
from tankscada.access.pki.folders import DECIDING, Filed, Folders, Shelf
from tankscada.access.pki.revocation import is_complete, is_genuine
from tankscada.access.pki.validation import Fault, Purpose, TrustList

WARN_BEFORE = timedelta(days=30)
WARN_BEFORE_AT_LEAST = timedelta(days=3)  # for a list that is issued every few days
_OF_ITS_FORM = (Fault.WEAK, Fault.USE, Fault.ISSUER_USE)

# In order: of several copies of one certificate, the first says what it is.
_STATES = {
    Shelf.BLOCKED: "rejected",
    Shelf.TRUSTED: "trusted",
    Shelf.ISSUERS: "issuer",
    Shelf.CRL: "crl",
    Shelf.ADMITTED: "admitted",
    Shelf.REJECTED: "rejected",
}


@dataclass(frozen=True)
class Entry:
    """One row of `cert list`."""

    thumbprint: str
    state: str
    subject: str
    uri: str
    expires: datetime | None
    note: str


def expiry(certificate: Certificate, now: datetime) -> str:
    """What to say of its dates, or "" while they are far off."""
    soon = certificate.not_valid_after_utc - now < WARN_BEFORE
    ends = f"expires on {certificate.not_valid_after_utc:%Y-%m-%d}"
    return out_of_date(certificate, now) or (ends if soon else "")


class Inventory:
    """The peers, CAs and revocation lists under pki/, at one moment."""

    def __init__(self, folders: Folders, trust: TrustList, now: datetime) -> None:
        self._trust, self._now = trust, now
        self._strict = TrustList(trust.contents, require_crl=True)
        contents = folders.contents()
        self._problems = contents.problems
        # With the CAs that admitted clients brought along.
        certificates = contents.certificates(*DECIDING, Shelf.ADMITTED)
        self._authorities = list(filter(is_authority, certificates))
        self._filed: dict[str, Filed] = {}
        for shelf in _STATES:
            for each in contents.filed:
                if each.shelf is shelf:
                    self._filed.setdefault(each.thumbprint, each)

    def entries(self) -> list[Entry]:
        order = ["trusted", "issuer", "crl", "admitted", "rejected"]
        return sorted(map(self._entry, self._filed.values()), key=lambda e: order.index(e.state))

    def warnings(self) -> list[str]:
        """Each reads the same from day to day, until something changes."""
        found = [f"{problem}. It is passed over" for problem in self._problems]
        for each in self._filed.values():
            if isinstance(each.item, Crl):
                found += self._about_crl(each.item, each.path)
            elif each.shelf not in (Shelf.BLOCKED, Shelf.REJECTED):
                found += self._about_certificate(each.item, each.shelf)
        return list(dict.fromkeys(found))

    def _entry(self, filed: Filed) -> Entry:
        item, state = filed.item, _STATES[filed.shelf]
        if isinstance(item, Crl):
            name = printable(item.issuer.rfc4514_string(), 300)
            note = self._crl_trouble(item) or f"revokes {len(item)}"
            note += "; there is a newer one" if self._is_superseded(item) else ""
            return Entry(filed.thumbprint, state, name, "", item.next_update_utc, note)
        name = printable(item.subject.rfc4514_string(), 300)
        uri = printable(" ".join(application_uris(item)), 300)
        note = "; ".join(filter(None, self._notes(item, filed.shelf)))
        return Entry(filed.thumbprint, state, name, uri, item.not_valid_after_utc, note)

    def _notes(self, certificate: Certificate, shelf: Shelf) -> Iterator[str]:
        yield "CA" if is_authority(certificate) else ""
        yield expiry(certificate, self._now)
        yield "revoked" if self._is_revoked(certificate) else ""
        if shelf is Shelf.BLOCKED:
            yield "shut out by `cert reject`"
        elif shelf is Shelf.ADMITTED and is_authority(certificate):
            yield "sent by a client"
        elif shelf in (Shelf.REJECTED, Shelf.ADMITTED):
            yield self._prospects(certificate, shelf)

    def _prospects(self, certificate: Certificate, shelf: Shelf) -> str:
        """Of one that came by itself, if it came again now."""
        presented, was_in = [certificate, *self._authorities], shelf is Shelf.ADMITTED
        objection = self._trust.objection(presented, Purpose.CLIENT, self._now)
        if objection and self._trust.objection(presented, Purpose.SERVER, self._now):
            if was_in:
                return "would be refused now"
            return objection.why if objection.fault in _OF_ITS_FORM else ""
        note = f"by {called(certificate.issuer)}" if was_in else "its CA now lets it in"
        if objection or not application_uris(certificate):
            lack = "clientAuth" if objection else "application URI"
            return f"{note}, but not as a client: it has no {lack}"
        if not was_in and self._strict.objection(presented, Purpose.CLIENT, self._now):
            return f"{note}, unless opcua.require_crl is on: a revocation list is lacking"
        return note

    def _about_certificate(self, certificate: Certificate, shelf: Shelf) -> Iterator[str]:
        authority, stored = is_authority(certificate), certificate in self._trust.stored
        name = f"The {'CA' if authority else 'certificate'} {named(certificate)}"
        gone = self._now > certificate.not_valid_after_utc
        if self._is_revoked(certificate) or (
            not stored and (gone or self._is_cut_off(certificate))
        ):
            return
        if shelf is Shelf.TRUSTED and not authority and not has_fit_key(certificate):
            yield f"{name} is refused: it needs an RSA key of at least {SHORTEST_KEY} bits"
        if (dates := expiry(certificate, self._now)) and not self._is_renewed(certificate):
            remove = f"`tankscada cert remove {short_thumbprint(certificate)}`"
            mend = "Add the new one" if stored else "Have it renewed"
            yield f"{name} {dates}. {mend}, or if it is no longer used: {remove}"
        # A self-signed application's certificate often has the CA flag, and never a list.
        signs_others = authority and not application_uris(certificate)
        if signs_others and not gone and self._trust.revocations(certificate).latest is None:
            mend = "Add one with `tankscada cert trust FILE`"
            effect = "revocations are not known, or with opcua.require_crl its clients are refused"
            yield f"{name} has no revocation list here, so {effect}. {mend}"

    def _about_crl(self, crl: Crl, path: Path) -> Iterator[str]:
        if not self._is_superseded(crl) and (trouble := self._crl_trouble(crl)):
            mend = "Get the CA's latest, and add it with `tankscada cert trust FILE`"
            yield f"The revocation list of {called(crl.issuer)} in {path} {trouble}. {mend}"

    def _crl_trouble(self, crl: Crl) -> str:
        if any(each.subject == crl.issuer for each in self._authorities) and not self._signer(crl):
            return "is not signed by that CA, and is ignored"
        if (due := crl.next_update_utc) is None:
            return ""
        if self._now > due:
            return f"is out of date since {due:%Y-%m-%d}"
        notice = min(WARN_BEFORE, max((due - crl.last_update_utc) / 3, WARN_BEFORE_AT_LEAST))
        return f"expires on {due:%Y-%m-%d}" if due - self._now < notice else ""

    def _signer(self, crl: Crl) -> Certificate | None:
        return next((each for each in self._authorities if is_genuine(crl, each)), None)

    def _is_superseded(self, crl: Crl) -> bool:
        lists = self._trust.revocations(self._signer(crl) or crl.issuer)
        return crl != (lists.latest if is_complete(crl) else next(reversed(lists.crls), crl))

    def _is_revoked(self, certificate: Certificate) -> bool:
        return bool(self._trust.revoked([certificate, *self._authorities]))

    def _is_cut_off(self, certificate: Certificate) -> bool:
        paths = self._trust.paths([certificate, *self._authorities])
        return not any(self._trust.trusted.intersection(path) for path in paths)

    def _is_renewed(self, old: Certificate) -> bool:
        """Only for one that came by itself. One that was put here is to be taken away, too."""
        return old not in self._trust.stored and any(
            isinstance(new := each.item, Certificate)
            and each.shelf is not Shelf.REJECTED
            and (new.subject, application_uris(new)) == (old.subject, application_uris(old))
            and new.not_valid_after_utc > old.not_valid_after_utc
            for each in self._filed.values()
        )
