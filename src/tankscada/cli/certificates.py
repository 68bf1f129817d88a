"""cert: whom the gateway trusts, and its own certificate."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tankscada.cli.options import DEFAULT_DATA_DIR, AsJson, Database, DataDir, plant_from
from tankscada.cli.output import print_json, print_table
from tankscada.core.errors import InputError

if TYPE_CHECKING:
    from tankscada.access.certificates import Certificates
    from tankscada.access.pki.own import Identity, Particulars

app = typer.Typer(help="OPC UA certificates. Changes need no restart.", no_args_is_help=True)

Which = Annotated[
    list[str],
    typer.Argument(metavar="CERTIFICATE...", help="A file, or the start of a thumbprint."),
]
PlantForHosts = Annotated[
    str | None,
    typer.Argument(metavar="[PLANT]", help="Take the gateway's name and opcua.host_names from it."),
]
Hosts = Annotated[list[str] | None, typer.Option("--host", help="A name or address to add.")]
Dropped = Annotated[list[str] | None, typer.Option("--drop-host", help="One to leave out.")]
Subject = Annotated[str | None, typer.Option(help='As in "CN=Rig 3,O=Example Works,C=DE".')]
NewKey = Annotated[
    int | None, typer.Option(metavar="BITS", help="Change the key too: 2048, 3072 or 4096.")
]
AsClient = Annotated[
    bool, typer.Option("--client", help="The certificate towards OPC UA devices, not the server's.")
]


@app.command("list")
def list_certificates(
    data_dir: DataDir = DEFAULT_DATA_DIR, _db: Database = None, as_json: AsJson = False
) -> None:
    """List clients, devices, CAs and revocation lists, and warn of what expires."""
    from dataclasses import asdict, astuple, fields

    from tankscada.access.certificate_watch import Survey
    from tankscada.access.pki.inventory import Entry

    survey = Survey(data_dir)
    entries = survey.inventory().entries()
    if as_json:
        print_json([asdict(each) for each in entries])
    else:
        print_table([field.name for field in fields(Entry)], map(astuple, entries))
    for warning in survey.warnings():
        print(f"warning: {warning}", file=sys.stderr if as_json else sys.stdout)


@app.command()
def trust(
    which: Which,
    issuer: Annotated[
        bool, typer.Option("--issuer", help="A CA that completes chains, and gives no trust.")
    ] = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    _db: Database = None,
) -> None:
    """Trust a client, a device or a CA, or add a CA's revocation list."""
    from tankscada.access.certificate_watch import Survey
    from tankscada.access.pki import editing

    survey = Survey(data_dir)
    before, is_new = survey.warnings(), not data_dir.exists()
    for each in which:
        for line in editing.trust(data_dir / "pki", each, as_issuer=issuer):
            print(line)
    if is_new:
        print(f"warning: {data_dir} is new; is it the gateway's --data-dir?", file=sys.stderr)
    for warning in survey.warnings():
        if warning not in before:
            print(f"warning: {warning}", file=sys.stderr)


@app.command()
def reject(which: Which, data_dir: DataDir = DEFAULT_DATA_DIR, _db: Database = None) -> None:
    """Shut a client out, even if its CA is trusted. Its connections are closed within seconds."""
    from tankscada.access.pki import editing

    for each in which:
        print(*editing.reject(data_dir / "pki", each), sep="\n")


@app.command()
def remove(which: Which, data_dir: DataDir = DEFAULT_DATA_DIR, _db: Database = None) -> None:
    """Forget a certificate or a revocation list, as if it had never been seen."""
    from tankscada.access.pki import editing

    for each in which:
        print(*editing.remove(data_dir / "pki", each), sep="\n")


@app.command()
def show(
    client: AsClient = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    _db: Database = None,
    as_json: AsJson = False,
) -> None:
    """Show the gateway's own certificate."""
    from tankscada.access.pki.facts import thumbprint
    from tankscada.access.pki.hosts import hosts_in

    certificates = _existing(data_dir, client)
    identity = certificates.own.load()
    certificate = identity.certificate
    facts = {
        "thumbprint": thumbprint(certificate),
        "subject": certificate.subject.rfc4514_string(),
        "issuer": certificate.issuer.rfc4514_string(),
        "uri": identity.uri,
        "hosts": hosts_in(certificate),
        "bits": identity.key.key_size,
        "expires": certificate.not_valid_after_utc,
        "file": str(certificates.own_certificate.with_suffix(".der")),
    }
    if as_json:
        print_json(facts)
        return
    for name, value in facts.items():
        print(f"{name:<11} {', '.join(value) if isinstance(value, list) else value}")


@app.command()
def request(
    source: PlantForHosts = None,
    out: Annotated[Path, typer.Option(help="Where to write it, as PEM.")] = Path("gateway.csr"),
    hosts: Hosts = None,
    dropped: Dropped = None,
    subject: Subject = None,
    new_key: NewKey = None,
    client: AsClient = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    _db: Database = None,
) -> None:
    """Write a request for a CA to sign the gateway's certificate. Nothing changes yet."""
    from cryptography.hazmat.primitives.serialization import Encoding

    from tankscada.access.pki.signing import chosen_key
    from tankscada.core.files import check_destination, save_atomically

    check_destination(out)
    certificates = _certificates(data_dir, client)
    if out.exists() and out.resolve().parent == certificates.own.folder.resolve():
        raise InputError(f"{out}: is one of the gateway's own files; give another --out")
    wanted = _particulars(certificates, source, hosts, dropped, subject)
    made = wanted.request(chosen_key(certificates.own, new_key))
    save_atomically(out, made.public_bytes(Encoding.PEM))
    print(f"Wrote {out}, for {wanted.uri} at {', '.join(wanted.hosts)}.")
    install = f"tankscada cert install{' --client' if client else ''} FILE"
    print(f"Have the CA sign it with its extensions as they are. Then run: {install}")


@app.command()
def install(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="The CA's answer, and its chain.")
    ],
    client: AsClient = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    _db: Database = None,
) -> None:
    """Take the certificate that a CA has signed into use."""
    from tankscada.access.pki.facts import called
    from tankscada.access.pki.hosts import hosts_in, not_named
    from tankscada.access.pki.signing import answer_in
    from tankscada.access.pki.validation import Purpose

    certificates = _existing(data_dir, client)
    purpose, old = Purpose.CLIENT if client else Purpose.SERVER, certificates.own.load()
    trust_list, now = certificates.trust_list(), certificates.clock.now()
    new = answer_in(files, certificates.own, trust_list, purpose, now)
    _take_into_use(certificates, new, client)
    top = (new.certificate, *new.issuers)[-1]
    if top.issuer != top.subject:
        mend = "Unless every peer has it, install again with that file as well"
        print(f"warning: the CA {called(top.issuer)} was not given. {mend}", file=sys.stderr)
    if not client and (lost := not_named(new.certificate, hosts_in(old.certificate))):
        print(f"warning: it no longer names {', '.join(lost)}", file=sys.stderr)


@app.command()
def renew(
    source: PlantForHosts = None,
    hosts: Hosts = None,
    dropped: Dropped = None,
    subject: Subject = None,
    new_key: NewKey = None,
    self_signed: Annotated[
        bool, typer.Option("--self-signed", help="Even in place of one that a CA has signed.")
    ] = False,
    client: AsClient = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    _db: Database = None,
) -> None:
    """Make the gateway a new self-signed certificate, with more names or for ten more years."""
    from tankscada.access.pki.facts import called
    from tankscada.access.pki.signing import chosen_key

    certificates = (_certificates if source else _existing)(data_dir, client)
    wanted = _particulars(certificates, source, hosts, dropped, subject)
    if not (old := certificates.own.load()).self_signed and not self_signed:
        raise InputError(
            f"the certificate is signed by {called(old.certificate.issuer)}: ask for a new one with"
            " `cert request`, or give --self-signed to do without the CA"
        )
    _take_into_use(certificates, wanted.self_signed(chosen_key(certificates.own, new_key)), client)
    peer = "device" if client else "client"
    print(f"Each {peer} must now trust {certificates.own_certificate.with_suffix('.der')}.")


def _certificates(data_dir: Path, client: bool) -> Certificates:
    from tankscada.access.certificates import Certificates

    return Certificates(data_dir, "client" if client else "own")


def _existing(data_dir: Path, client: bool) -> Certificates:
    certificates = _certificates(data_dir, client)
    if not certificates.own_certificate.exists():
        mend = "give the gateway's --data-dir, or make one with `cert renew PLANT`"
        raise InputError(f"{certificates.own.folder}: there is no certificate yet; {mend}")
    return certificates


def _particulars(
    certificates: Certificates,
    source: str | None,
    hosts: list[str] | None,
    dropped: list[str] | None,
    subject: str | None,
) -> Particulars:
    """If the gateway has never run, this makes the certificate that it would have made."""
    from tankscada.access.pki.signing import particulars
    from tankscada.config.plant import GatewaySettings

    plant = plant_from(source, None) if source else None
    name = (plant.gateway if plant else GatewaySettings()).name
    added = [*(hosts or ()), *(plant.opcua.host_names if plant else ())]
    is_server = certificates.own.folder.name == "own"
    if not certificates.own_certificate.exists():
        print(f"There was no certificate in {certificates.own.folder}, so one is made.")
    present = certificates.identity(name if is_server else f"{name} client", ())
    return particulars(present, added, dropped or (), subject)


def _take_into_use(certificates: Certificates, new: Identity, client: bool) -> None:
    from tankscada.access.pki.facts import thumbprint

    backup = certificates.own.replace_with(new)
    until = f"{new.certificate.not_valid_after_utc:%Y-%m-%d}"
    print(f"Installed {thumbprint(new.certificate)}, good until {until}.")
    print(f"The old one is in {backup}.")
    print("No restart is needed: new OPC UA connections get it, and open ones go on.")
    if not client:
        print("If web.certificate names this one too, the web page takes it at the next start.")
