"""serve and simulate."""

import typer

app = typer.Typer()
