"""metrics, identify, calibrate, anova and report: the commands that read data."""

from pathlib import Path
from typing import Annotated

import typer

from tankscada.cli.options import (
    DEFAULT_DATA_DIR,
    DEFAULT_PLANT,
    AsJson,
    Changes,
    Database,
    DataDir,
    PlantName,
    plant_from,
)
from tankscada.cli.results import OutFile, PlotFile, Sources, hand_over, recording_from, write_plant
from tankscada.cli.table_options import reads_tables
from tankscada.core.errors import InputError
from tankscada.historian.tables.options import TableOptions

app = typer.Typer()


@app.command()
@reads_tables
def metrics(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A run or a log file.")],
    column: Annotated[str, typer.Option(help="The controlled value.")],
    setpoint: Annotated[
        str | None, typer.Option(help="A number or a column. Default: its loop's.")
    ] = None,
    valve: Annotated[str | None, typer.Option(help="The column for the valve's travel.")] = None,
    plot: PlotFile = None,
    as_json: AsJson = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    db: Database = None,
    *,
    table: TableOptions,
) -> None:
    """IAE, overshoot, settling time and more."""
    from tankscada.analysis.response import Response

    recording = recording_from(source, data_dir, db, table)
    hand_over(Response.of(recording, column, setpoint, valve), as_json, plot)


@app.command()
@reads_tables
def identify(
    sources: Sources,
    inputs: Annotated[list[str], typer.Option("--input", help="A valve's column.")],
    outputs: Annotated[list[str], typer.Option("--output", help="A measurement's column.")],
    method: Annotated[str, typer.Option(help="robust or two-point.")] = "robust",
    before: Annotated[
        list[float] | None, typer.Option(help="Each input before the first row.")
    ] = None,
    out: OutFile = None,
    plot: PlotFile = None,
    as_json: AsJson = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    db: Database = None,
    *,
    table: TableOptions,
) -> None:
    """Fit first order plus dead time. --out writes a plant file."""
    from tankscada.analysis.identify import identify

    recordings = [recording_from(source, data_dir, db, table) for source in sources]
    found = identify(recordings, inputs, outputs, method=method, before=before)
    if out:
        write_plant(found.plant(), out)
    hand_over(found, as_json, plot)


@app.command()
@reads_tables
def calibrate(
    plant_name: PlantName = DEFAULT_PLANT,
    sources: Annotated[
        list[str] | None, typer.Argument(metavar="SOURCE...", help="Runs or log files.")
    ] = None,
    parameters: Annotated[
        list[str] | None, typer.Option("--parameter", help="Fit only this.")
    ] = None,
    drains: Annotated[
        Path | None, typer.Option(help="Fit outlets to this file of drain tests.")
    ] = None,
    out: OutFile = None,
    plot: PlotFile = None,
    as_json: AsJson = False,
    changes: Changes = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    db: Database = None,
    *,
    table: TableOptions,
) -> None:
    """Fit a physical model's parameters. --out writes a plant file."""
    from tankscada.analysis.calibrate import calibrate, fit_drains

    if bool(sources) == bool(drains):
        raise InputError("give a PLANT and then its runs or log files, or --drains FILE")
    plant = plant_from(plant_name, changes)
    if drains:
        outlets = fit_drains(drains, table)
        if out:
            write_plant(
                plant.changed({"process.outlets": [m.value for m in outlets.outlets.values()]}), out
            )
        hand_over(outlets, as_json, plot)
        return
    recordings = [recording_from(source, data_dir, db, table) for source in sources or ()]
    found = calibrate(plant, recordings, parameters or ())
    if out:
        write_plant(found.plant, out)
    hand_over(found, as_json, plot)


@app.command()
@reads_tables
def anova(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table with a row a trial.")],
    factors: Annotated[list[str], typer.Option("--factor", help="A column; give two.")],
    response: Annotated[str, typer.Option(help="The column to explain.")],
    plot: PlotFile = None,
    as_json: AsJson = False,
    *,
    table: TableOptions,
) -> None:
    """Two-way analysis of variance, with contrasts between the first factor's levels."""
    from tankscada.analysis.anova import anova

    hand_over(anova(file, factors, response, table), as_json, plot)


@app.command()
@reads_tables
def report(
    sources: Sources,
    out: OutFile = Path("report.html"),
    title: Annotated[str | None, typer.Option(help="The page's heading.")] = None,
    as_json: AsJson = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    db: Database = None,
    *,
    table: TableOptions,
) -> None:
    """One HTML page for runs or logs, or for the trials that `study --out` saved."""
    from tankscada.analysis.compare import Comparison
    from tankscada.analysis.results import Result
    from tankscada.analysis.study import Study, Trial
    from tankscada.historian.tables.table import read_table

    trials = (
        read_table(sources[0], table) if len(sources) == 1 and Path(sources[0]).is_file() else None
    )
    if trials and tuple(column.name for column in trials.columns) == Trial._fields:
        result: Result = Study.from_table(trials)
    else:
        recordings = [recording_from(source, data_dir, db, table) for source in sources]
        distinct = len({each.title for each in recordings}) == len(recordings)
        result = Comparison({each.title if distinct else each.name: each for each in recordings})
    hand_over(
        result, as_json, None, out, title or f"Report on {', '.join(Path(s).name for s in sources)}"
    )
    if not as_json:
        print(f"Wrote {out}.")
