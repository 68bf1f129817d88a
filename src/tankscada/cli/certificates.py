"""cert list, trust and reject."""

from typing import Annotated

import typer

from tankscada.cli.options import DEFAULT_DATA_DIR, AsJson, Database, DataDir
from tankscada.cli.output import print_json, print_table

app = typer.Typer(help="OPC UA certificates. Changes need no restart.", no_args_is_help=True)

Which = Annotated[
    str, typer.Argument(metavar="CERTIFICATE", help="A file, or the start of a thumbprint.")
]


@app.command("list")
def list_certificates(
    data_dir: DataDir = DEFAULT_DATA_DIR, _db: Database = None, as_json: AsJson = False
) -> None:
    """List the trusted clients and devices, and those that were turned away."""
    from tankscada.access.certificates import Certificates, application_uris

    headers = ("thumbprint", "state", "subject", "uri", "expires")
    rows = [
        (
            each.thumbprint,
            state,
            each.certificate.subject.rfc4514_string(),
            " ".join(application_uris(each.certificate)),
            each.certificate.not_valid_after_utc,
        )
        for state in ("trusted", "rejected")
        for each in Certificates(data_dir).listed(state)
    ]
    if as_json:
        print_json([dict(zip(headers, row, strict=True)) for row in rows])
    else:
        print_table(headers, rows)


@app.command()
def trust(which: Which, data_dir: DataDir = DEFAULT_DATA_DIR, _db: Database = None) -> None:
    """Let a client connect, or the gateway connect to a device."""
    from tankscada.access.certificates import Certificates, thumbprint

    print(f"Trusted {thumbprint(Certificates(data_dir).move(which, 'trusted'))}.")


@app.command()
def reject(which: Which, data_dir: DataDir = DEFAULT_DATA_DIR, _db: Database = None) -> None:
    """Stop trusting a client. Its connections are closed within seconds."""
    from tankscada.access.certificates import Certificates, thumbprint

    print(f"Rejected {thumbprint(Certificates(data_dir).move(which, 'rejected'))}.")
