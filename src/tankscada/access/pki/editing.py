"""Trusting, rejecting and removing. Each function returns what it did, in sentences."""

import os
from pathlib import Path

from tankscada.access.pki.facts import Certificate, Crl, called, is_authority, thumbprint
from tankscada.access.pki.folders import DECIDING, Contents, Filed, Folders, Shelf, put
from tankscada.access.pki.formats import Bundle, read_bundle
from tankscada.access.pki.revocation import Revocations, age_order, is_complete, is_genuine
from tankscada.access.pki.validation import TrustList
from tankscada.core.errors import InputError

SHORTEST_THUMBPRINT = 4


def trust(pki: Path, which: str, *, as_issuer: bool = False) -> list[str]:
    """A file may hold applications' certificates, CAs and revocation lists together."""
    known = Folders(pki).contents()
    bundle = _find(which, known.filed)
    if as_issuer and (others := [c for c in bundle.certificates if not is_authority(c)]):
        raise InputError(f"{which}: {called(others[0].subject)} is not a CA, so it is no issuer")
    at_hand = [*bundle.certificates, *known.certificates(*DECIDING, Shelf.ADMITTED)]
    signers = [_signer(crl, at_hand, which) for crl in bundle.crls]  # before anything is changed
    said = []
    # Lists first, so that no revoked client gets in between two steps.
    for crl, signer in zip(bundle.crls, signers, strict=True):
        said.append(_add_crl(pki, crl, signer, known.filed))
    trusted = [] if as_issuer else bundle.subjects
    for certificate in bundle.certificates:
        copies = _copies(certificate, known.filed)
        if certificate in trusted:
            _shelve(pki, Shelf.TRUSTED, certificate, copies)
            said.append(f"Trusted {thumbprint(certificate)}.")
            if is_authority(certificate):
                name = called(certificate.subject)
                said.append(f"That is the CA {name}: whatever it has signed is now trusted too.")
        elif as_issuer or not any(each.shelf in DECIDING for each in copies):
            _shelve(pki, Shelf.ISSUERS, certificate, copies)
            name = f"{called(certificate.subject)} ({thumbprint(certificate)})"
            said.append(f"Added the issuer {name}. It completes chains, and gives no trust.")
    return said + _revoked_among(trusted, Folders(pki).contents())


def _revoked_among(certificates: list[Certificate], contents: Contents) -> list[str]:
    trust_list, said = TrustList(contents), []
    for certificate in certificates:
        if revoked := trust_list.revoked([certificate]):
            said.append(f"But {called(certificate.subject)} is still refused: it {revoked.why}.")
    return said


def reject(pki: Path, which: str) -> list[str]:
    """It outranks a trusted CA, and a copy in a file of several that cannot be deleted."""
    filed = Folders(pki).contents().filed
    if not (certificates := _find(which, filed).subjects):
        raise InputError(f"{which}: is a revocation list; `cert trust` adds one")
    said = []
    for certificate in certificates:
        put(pki, Shelf.BLOCKED, certificate)
        for each in _copies(certificate, filed):
            if each.shelf not in (Shelf.ISSUERS, Shelf.BLOCKED) and not each.shares_file:
                each.path.unlink(missing_ok=True)
        said.append(f"Rejected {thumbprint(certificate)}.")
        if is_authority(certificate):
            name = called(certificate.subject)
            said.append(f"What the CA {name} signed is refused too, unless it is trusted itself.")
    return said


def remove(pki: Path, which: str) -> list[str]:
    """As if it had never been seen."""
    filed = Folders(pki).contents().filed
    bundle = _find(which, filed)
    copies = [each for each in filed if each.item in bundle.items]
    if not copies:
        raise InputError(f"{which}: is not in {pki}")
    kept = {each.path for each in filed if each.shelf in DECIDING and each not in copies}
    if shared := [each.path for each in copies if each.path in kept]:
        raise InputError(f"{shared[0]}: holds others too; edit or delete that file yourself")
    for each in copies:
        each.path.unlink(missing_ok=True)
    return [f"Removed {each}." for each in dict.fromkeys(each.thumbprint for each in copies)]


def _find(which: str, filed: list[Filed]) -> Bundle:
    if os.path.isfile(which):  # noqa: PTH113 (Path raises for a name that is too long)
        return read_bundle(Path(which))
    start = which.lower().replace(":", "").replace(" ", "").removesuffix(".der")
    matches = {each.thumbprint: each.item for each in filed if each.thumbprint.startswith(start)}
    if len(matches) != 1 or len(start) < SHORTEST_THUMBPRINT:
        raise InputError(f'"{which}" is no file, nor one thumbprint of `cert list`')
    (item,) = matches.values()
    return Bundle(crls=[item]) if isinstance(item, Crl) else Bundle([item])


def _copies(certificate: Certificate, filed: list[Filed]) -> list[Filed]:
    signed = certificate.tbs_certificate_bytes
    return [
        each
        for each in filed
        if isinstance(each.item, Certificate) and each.item.tbs_certificate_bytes == signed
    ]


def _shelve(pki: Path, shelf: Shelf, certificate: Certificate, copies: list[Filed]) -> None:
    """Put it on this shelf, and take it off those that say otherwise."""
    elsewhere = [each for each in copies if each.shelf is not shelf]
    for each in elsewhere:
        if each.shares_file and each.shelf in (Shelf.TRUSTED, Shelf.BLOCKED):
            raise InputError(f"{each.path}: holds it, with others; edit or delete that file first")
    if not any(each.shelf is shelf and each.item == certificate for each in copies):
        put(pki, shelf, certificate)
    for each in elsewhere:
        if not each.shares_file:
            each.path.unlink(missing_ok=True)


def _signer(crl: Crl, certificates: list[Certificate], which: str) -> Certificate | None:
    """None if its CA is not here: a client may bring that along."""
    named = [each for each in certificates if each.subject == crl.issuer]
    signer = next((each for each in named if is_genuine(crl, each)), None)
    if named and not signer:
        raise InputError(
            f"{which}: the revocation list names the CA {called(crl.issuer)}, but that CA did not"
            " sign it. If the CA has a new key, add its certificate first"
        )
    return signer


def _add_crl(pki: Path, crl: Crl, signer: Certificate | None, filed: list[Filed]) -> str:
    """A script may add one every day, so those that it leaves with nothing to say are deleted."""
    put(pki, Shelf.CRL, crl)
    revoked = Revocations([crl])
    for each in filed:
        ours = each.path == pki / Shelf.CRL / f"{each.thumbprint}.crl"
        if signer and is_complete(crl) and ours and isinstance(old := each.item, Crl):
            covered = all(entry.serial_number in revoked.serial_numbers for entry in old)
            if covered and age_order(old) < age_order(crl) and is_genuine(old, signer):
                each.path.unlink(missing_ok=True)
    count = len(revoked.serial_numbers)
    return f"Added the revocation list of {called(crl.issuer)}, which revokes {count}."
