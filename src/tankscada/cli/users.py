"""user add, certificate, list and remove."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from tankscada.cli.options import DEFAULT_DATA_DIR, AsJson, Database, DataDir
from tankscada.cli.output import print_json, print_table
from tankscada.core.errors import InputError
from tankscada.core.users import Role

app = typer.Typer(
    name="user",
    help="Accounts. They live in the data folder, and changes need no restart.",
    no_args_is_help=True,
)

UserName = Annotated[str, typer.Argument(metavar="NAME")]


class RoleName(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    ENGINEER = "engineer"


@app.command()
def add(
    name: UserName,
    role: Annotated[RoleName, typer.Option(case_sensitive=False)],
    from_stdin: Annotated[
        bool, typer.Option("--password-stdin", help="Read the password instead of asking.")
    ] = False,
    certificate_file: Annotated[
        Path | None,
        typer.Option("--certificate", help="To log in over OPC UA. No password is then asked for."),
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Change an existing user.")] = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    _db: Database = None,
) -> None:
    """Add a user."""
    from tankscada.access.accounts import Accounts

    chain = _fit_certificate(certificate_file, data_dir) if certificate_file else b""
    password = None
    if from_stdin:
        password = sys.stdin.readline(4096).rstrip("\r\n").removeprefix("\ufeff")
    elif not chain:
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    account = Accounts(data_dir).add(
        name, Role[role.name], password, certificate=chain, replace=replace
    )
    print(f"Added {name} as {role}.")
    if account.certificate and not chain:
        print(f"The certificate is kept; `user certificate {name} --remove` takes it away.")
    if account.password_hash and password is None:
        print("The password is kept.")


@app.command()
def certificate(
    name: UserName,
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="With no key.")] = None,
    take_away: Annotated[bool, typer.Option("--remove", help="Take it away.")] = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    _db: Database = None,
) -> None:
    """Give a user a certificate to log in with over OPC UA, in place of any earlier one."""
    from tankscada.access.accounts import Accounts

    if bool(file) == take_away:
        raise InputError("give either a certificate's file or --remove")
    Accounts(data_dir).set_certificate(name, _fit_certificate(file, data_dir) if file else b"")
    print(f"{name} now logs in with that certificate." if file else f"{name} has no certificate.")


@app.command("list")
def list_users(
    data_dir: DataDir = DEFAULT_DATA_DIR, _db: Database = None, as_json: AsJson = False
) -> None:
    """List the users and their roles."""
    from tankscada.access.accounts import Accounts
    from tankscada.access.pki.facts import thumbprint
    from tankscada.access.pki.formats import split_chain

    users = []
    for account in Accounts(data_dir).all().values():
        user: dict[str, object] = {"name": account.name, "role": str(account.role)}
        for held in split_chain(account.certificate)[:1]:
            user |= {"certificate": thumbprint(held), "expires": held.not_valid_after_utc}
        users.append(user)
    if as_json:
        print_json(users)
        return
    columns = {"name": "User", "role": "Role"}
    if any("certificate" in user for user in users):
        columns |= {"certificate": "Certificate", "expires": "Expires"}
    print_table(list(columns.values()), ([user.get(key) for key in columns] for user in users))


@app.command()
def remove(name: UserName, data_dir: DataDir = DEFAULT_DATA_DIR, _db: Database = None) -> None:
    """Remove a user. Sessions that are open lose their rights at once."""
    from tankscada.access.accounts import Accounts

    Accounts(data_dir).remove(name)
    print(f"Removed {name}.")


def _fit_certificate(file: Path, data_dir: Path) -> bytes:
    """With the issuers that came in its file, by which its revocation is checked."""
    from tankscada.access.certificates import Certificates
    from tankscada.access.pki.facts import der
    from tankscada.access.pki.formats import read_bundle
    from tankscada.access.pki.validation import Purpose

    bundle, certificates = read_bundle(file), Certificates(data_dir)
    if len(bundle.subjects) != 1:
        raise InputError(f"{file}: should hold one user's certificate, not {len(bundle.subjects)}")
    presented = list(dict.fromkeys([*bundle.subjects, *bundle.certificates]))
    if objection := certificates.examine(presented, Purpose.USER):
        raise InputError(f"{file}: the certificate {objection.why}")
    path = max(certificates.trust_list().paths(presented), key=len)
    return der(*(link for link in path if link in presented))
