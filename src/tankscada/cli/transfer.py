"""export, import, backup and restore."""

from pathlib import Path
from typing import Annotated

import typer

from tankscada.cli.options import DEFAULT_DATA_DIR, AsJson, Database, DataDir, RunName
from tankscada.cli.output import print_json, progress_bar
from tankscada.cli.table_options import reads_tables
from tankscada.historian.tables.options import TableOptions

app = typer.Typer()


@app.command()
def export(
    run: RunName,
    out: Annotated[Path, typer.Option(help="A .csv, .tsv, .xlsx or .parquet file.")],
    tags: Annotated[
        list[str] | None, typer.Option("--tag", help="Only tags like this, as in LT?.PV.")
    ] = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    db: Database = None,
) -> None:
    """Write a run as one wide table."""
    from tankscada.historian.queries import open_history
    from tankscada.historian.tables.exporting import export_run

    with open_history(data_dir, db) as history, progress_bar("Exporting") as progress:
        rows = export_run(history, run, out, tags or ["*"], progress)
    print(f"Wrote {rows:,} rows to {out}.")


@app.command("import")
@reads_tables
def import_file(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, TSV or xlsx.")],
    name: Annotated[str | None, typer.Option(help="The run's name. Default: the file's.")] = None,
    as_json: AsJson = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    db: Database = None,
    *,
    table: TableOptions,
) -> None:
    """Store a log file as a run."""
    from tankscada.historian.queries import open_history
    from tankscada.historian.tables.importing import import_log

    with open_history(data_dir, db) as history:
        run, rows = import_log(history, file, table, name)
    if as_json:
        print_json({"run": run, "rows": rows})
    else:
        print(f"Imported {rows:,} rows as run {run}.")


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The SQLite file to make.")],
    data_dir: DataDir = DEFAULT_DATA_DIR,
    db: Database = None,
) -> None:
    """Copy the whole history, also while a gateway is running."""
    from tankscada.core.errors import InputError
    from tankscada.historian.housekeeping.backups import back_up
    from tankscada.historian.queries import open_history

    with open_history(data_dir, db) as history:
        if not history.runs():
            raise InputError(f"{history.database.name} holds no runs")
        back_up(history.database, file)
    print(f"Wrote {file}. Open it with --db sqlite:///{file}")


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file that `backup` made.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Delete the runs that PostgreSQL holds now.")
    ] = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    db: Database = None,
) -> None:
    """Put a backup in place. A SQLite file that is there now is kept under another name."""
    from contextlib import closing

    from tankscada.historian import database
    from tankscada.historian.housekeeping import backups

    with closing(database.Database(data_dir, db)) as target, progress_bar("Restoring") as progress:
        runs, kept = backups.restore(file, target, replace=replace, progress=progress)
    print(f"Restored {runs:,} run{'s' * (runs != 1)} to {target.name}.")
    if kept:
        print(f"What was there is kept as {kept}.")
