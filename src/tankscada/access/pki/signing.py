"""A new certificate for the gateway: a request to a CA and its answer, or a self-signed one."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from cryptography import x509

from tankscada.access.pki.facts import Certificate, application_uris, called, out_of_date
from tankscada.access.pki.formats import read_bundle
from tankscada.access.pki.hosts import is_everywhere, spelling
from tankscada.access.pki.own import Identity, Key, OwnCertificate, Particulars
from tankscada.access.pki.validation import Purpose, TrustList
from tankscada.core.errors import InputError, unknown

KEY_SIZES = (2048, 3072, 4096)  # what the security policies allow


def particulars(
    present: Identity, add: Sequence[str], drop: Sequence[str], subject: str | None
) -> Particulars:
    """Those of the present certificate, with changes. The application URI never changes."""
    before = Particulars.of(present)
    dropped = list(map(spelling, drop))
    for host in dropped:
        if host not in before.hosts:
            raise InputError(f"--drop-host: {unknown('host', host, before.hosts)}")
    hosts = [host for host in (*before.hosts, *map(spelling, add)) if host not in dropped]
    try:
        name = x509.Name.from_rfc4514_string(subject) if subject else before.subject
    except ValueError:
        example = '"CN=Rig 3,O=Example Works,C=DE", with no space after a comma'
        raise InputError(f"--subject: should be like {example}") from None
    kept = [host for host in dict.fromkeys(hosts) if not is_everywhere(host)]
    return replace(before, subject=name, hosts=kept)


def chosen_key(own: OwnCertificate, bits: int | None) -> Key:
    if bits is None:
        return own.load().key
    if bits not in KEY_SIZES:
        raise InputError(f"--new-key takes {', '.join(map(str, KEY_SIZES))} bits, not {bits}")
    return own.next_key(bits)


def answer_in(
    files: Sequence[Path], own: OwnCertificate, trust: TrustList, purpose: Purpose, now: datetime
) -> Identity:
    """The CA's answer, with its chain in order. Raises InputError unless it will serve."""
    given = [each for path in files for each in read_bundle(path).certificates]
    present, where = own.load(), ", ".join(map(str, files))
    ours = [(each, key) for each in given if (key := own.key_for(each))]
    if not ours:
        problem = f"holds no certificate for the key in {own.folder}"
        raise InputError(f"{where}: {problem}. Is it the answer to this gateway's `cert request`?")
    certificate, key = max(ours, key=lambda pair: pair[0].not_valid_after_utc)
    presented = list(dict.fromkeys([certificate, *given, *present.issuers]))
    if why := _wrong_uri(certificate, present.uri) or out_of_date(certificate, now):
        raise InputError(f"{where}: the certificate {why}")
    # A CA that was renewed gives several ways up.
    path = max(
        trust.paths(presented),
        key=lambda path: (not any(out_of_date(link, now) for link in path), len(path)),
    )
    top = path[-1]
    if top.issuer != top.subject and any(each.subject == top.issuer for each in presented):
        raise InputError(f"{where}: {called(top.issuer)} did not sign {called(top.subject)}")
    if objection := trust.objection_of_others(path, purpose, now):
        raise InputError(f"{where}: the certificate {objection.why}")
    return Identity(certificate, key, path[1:])


def _wrong_uri(certificate: Certificate, uri: str) -> str:
    """Clients know the gateway by it, and its namespace 1 is named after it."""
    found = application_uris(certificate)
    if found == [uri]:
        return ""
    has = f"has the application URI {', '.join(found)}" if found else "has no application URI"
    return f"{has}, and needs {uri} alone. Ask the CA to keep the request's subjectAltName"
