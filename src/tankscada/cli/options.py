"""Arguments that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from tankscada.config.plant import Plant

DEFAULT_PLANT = "four-tank"
DEFAULT_DATA_DIR = Path("tankscada-data")

PlantName = Annotated[str, typer.Argument(metavar="PLANT", help="A preset's name or a TOML file.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key of the plant file."),
]
Strategy = Annotated[str | None, typer.Option(help="The control strategy to start with.")]
DataDir = Annotated[
    Path,
    typer.Option("--data-dir", envvar="TANKSCADA_DATA_DIR", help="Where data is kept."),
]
Database = Annotated[
    str | None,
    typer.Option(
        "--db",
        metavar="URL",
        envvar="TANKSCADA_DB",
        help="A database, in place of history.db in the data folder.",
    ),
]
RunName = Annotated[str, typer.Argument(metavar="RUN", help="An id, a name, or last.")]
Setpoints = Annotated[
    list[str] | None, typer.Option("--sp", metavar="LOOP=VALUE", help="A set point, at time 0.")
]
Duration = Annotated[str | None, typer.Option(help="As in 240s or 4min.")]
ScenarioFile = Annotated[Path | None, typer.Option(help="A TOML file of timed writes.")]
Ideal = Annotated[bool, typer.Option("--ideal", help="No noise or valve dynamics.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON only.")]


def assignments(texts: list[str] | None) -> dict[str, Any]:
    from tankscada.config.documents import parse_assignment

    return dict(map(parse_assignment, texts or ()))


def plant_from(
    source: str, changes: list[str] | None, strategy: str | None = None, ideal: bool = False
) -> Plant:
    """Load PLANT, with `--set`, `--strategy` and `--ideal` laid over it."""
    from tankscada.config.loading import load_plant

    keys = assignments(changes)
    if strategy:
        keys["control.strategy"] = strategy
    if ideal:
        keys["simulator.ideal"] = True
    return load_plant(source, keys)
