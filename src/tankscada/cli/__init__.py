"""The `tankscada` command. Each module holds a group of commands, and imports its work late."""

import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from tankscada.cli import (
    certificates,
    design,
    fitting,
    hardware,
    history,
    notify,
    plant_files,
    running,
    transfer,
    users,
)
from tankscada.core.errors import InputError, TankscadaError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for group in (running, plant_files, hardware, notify, history, transfer, fitting, design):
    app.add_typer(group.app)
app.add_typer(users.app)
app.add_typer(certificates.app, name="cert")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"tankscada {version('tankscada')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """An OPC UA gateway, controllers and a historian for tank and reactor rigs."""


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 when done, 2 when the user's input is wrong, and 1 for anything else."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a Windows pipe cannot encode every name and unit
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="tankscada")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (TankscadaError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
