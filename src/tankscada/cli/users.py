"""user add, list and remove."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from tankscada.cli.options import DEFAULT_DATA_DIR, AsJson, Database, DataDir
from tankscada.cli.output import print_json, print_table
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
    replace: Annotated[bool, typer.Option("--replace", help="Change an existing user.")] = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    _db: Database = None,
) -> None:
    """Add a user."""
    from tankscada.access.accounts import Accounts

    if from_stdin:
        password = sys.stdin.readline(4096).rstrip("\r\n").removeprefix("\ufeff")
    else:
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    Accounts(data_dir).add(name, Role[role.name], password, replace=replace)
    print(f"Added {name} as {role}.")


@app.command("list")
def list_users(
    data_dir: DataDir = DEFAULT_DATA_DIR, _db: Database = None, as_json: AsJson = False
) -> None:
    """List the users and their roles."""
    from tankscada.access.accounts import Accounts

    users = [(account.name, str(account.role)) for account in Accounts(data_dir).all().values()]
    if as_json:
        print_json([{"name": name, "role": role} for name, role in users])
    else:
        print_table(("User", "Role"), users)


@app.command()
def remove(name: UserName, data_dir: DataDir = DEFAULT_DATA_DIR, _db: Database = None) -> None:
    """Remove a user. Sessions that are open lose their rights at once."""
    from tankscada.access.accounts import Accounts

    Accounts(data_dir).remove(name)
    print(f"Removed {name}.")
