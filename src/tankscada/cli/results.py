"""What the analysis commands share: their sources, and the ways to hand over a result."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tankscada.cli.output import print_json, print_table
from tankscada.core.errors import InputError
from tankscada.historian.tables.options import TableOptions

if TYPE_CHECKING:
    from tankscada.analysis.results import Result
    from tankscada.config.plant import Plant
    from tankscada.core.recording import Recording


def _in_a_folder(path: Path | None) -> Path | None:
    """Checked first, so that no long computation ends in a failed write."""
    from tankscada.core.files import check_destination

    if path:
        check_destination(path)
    return path


def _plottable(path: Path | None) -> Path | None:
    if path:
        from tankscada.analysis.results import check_plot_file

        check_plot_file(path)
    return _in_a_folder(path)


Sources = Annotated[list[str], typer.Argument(metavar="SOURCE...", help="Runs or log files.")]
PlotFile = Annotated[
    Path | None, typer.Option("--plot", callback=_plottable, help="PNG, SVG or PDF.")
]
ReportFile = Annotated[
    Path | None, typer.Option("--report", callback=_in_a_folder, help="An HTML page.")
]
OutFile = Annotated[
    Path | None, typer.Option("--out", callback=_in_a_folder, help="The file to write.")
]


def recording_from(source: str, data_dir: Path, db: str | None, table: TableOptions) -> Recording:
    from tankscada.historian.queries import open_history
    from tankscada.historian.tables.importing import read_log

    if Path(source).is_file() or Path(source).suffix.lower() in (".csv", ".tsv", ".xlsx", ".txt"):
        return read_log(source, table)
    with open_history(data_dir, db) as history:
        try:
            run = history.run(source)
        except InputError as error:
            raise InputError(f"{source} is no file, and there is {error}") from None
        return history.recording(run.id)


def hand_over(
    result: Result, as_json: bool, plot: Path | None, page: Path | None = None, title: str = ""
) -> None:
    from tankscada.analysis.report import report

    if plot:
        result.plot(plot)
    if page:
        report(result, page, title)
    if as_json:
        print_json(result.as_json())
        return
    for number, section in enumerate(result.sections()):
        print(("\n" if number else "") + section.title)
        if section.headers:
            print_table(section.headers, section.rows)


def write_plant(plant: Plant, path: Path) -> None:
    from tankscada.core.files import save_atomically

    save_atomically(path, plant.changed({"name": path.stem}).to_toml().encode())
