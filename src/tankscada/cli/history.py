"""runs, history and events."""

import csv
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from tankscada.cli.options import DEFAULT_DATA_DIR, AsJson, Database, DataDir, RunName
from tankscada.cli.output import print_json, print_table
from tankscada.core.errors import InputError
from tankscada.core.events import EventKind
from tankscada.core.text import spreadsheet_safe

if TYPE_CHECKING:
    from tankscada.historian.queries import History

app = typer.Typer()
run_app = typer.Typer(name="run", help="Rename, annotate or delete a run.", no_args_is_help=True)
app.add_typer(run_app)

OfRun = Annotated[str | None, typer.Option(help="One run. Default: all that gateways recorded.")]
Start = Annotated[str | None, typer.Option("--from", "--start", help="ISO 8601, or as in -2h.")]
End = Annotated[str | None, typer.Option("--to", "--end", help="ISO 8601, or as in -2h.")]
OfGateway = Annotated[str | None, typer.Option(help="One gateway of a shared database.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
MOST_ROWS_IN_A_TABLE = 10_000
MOST_ROWS_IN_JSON = 1_000_000
PAGE = 50_000


@app.command()
def runs(
    as_json: AsJson = False, data_dir: DataDir = DEFAULT_DATA_DIR, db: Database = None
) -> None:
    """List the recorded runs."""
    from tankscada.historian.queries import open_history

    with open_history(data_dir, db) as stored:
        found = stored.runs()
    if as_json:
        print_json([asdict(each) for each in found])
        return
    rows = []
    for each in found:
        ended_as = "finished" if each.kind == "live" else each.kind
        state = "interrupted" if each.interrupted else ended_as if each.ended else "running"
        times = (each.started, each.ended)
        rows.append((each.id, each.name, each.plant, *times, each.samples, state, each.note))
    print_table(("Run", "Name", "Plant", "Started (UTC)", "Ended", "Samples", "", "Note"), rows)


@run_app.command()
def rename(
    run: RunName, name: str, data_dir: DataDir = DEFAULT_DATA_DIR, db: Database = None
) -> None:
    """Give a run another name."""
    from tankscada.historian.queries import open_history

    with open_history(data_dir, db) as stored:
        stored.describe(run, name=name)


@run_app.command()
def note(
    run: RunName, text: str, data_dir: DataDir = DEFAULT_DATA_DIR, db: Database = None
) -> None:
    """Set a run's note."""
    from tankscada.historian.queries import open_history

    with open_history(data_dir, db) as stored:
        stored.describe(run, note=text)


@run_app.command()
def plant(run: RunName, data_dir: DataDir = DEFAULT_DATA_DIR, db: Database = None) -> None:
    """Print the plant file that a run was made with."""
    from tankscada.historian.queries import open_history

    with open_history(data_dir, db) as stored:
        print(stored.plant_file(run), end="")


@run_app.command()
def delete(
    run: RunName,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Even if it seems to be running.")] = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    db: Database = None,
) -> None:
    """Delete a run, with its samples and events."""
    from tankscada.historian.queries import open_history

    with open_history(data_dir, db) as stored:
        found = stored.run(run)
        if not yes:
            typer.confirm(f"Delete run {found.id}, {found.name}, for good?", abort=True)
        stored.delete(found.id, force=force)


@app.command()
def history(
    tags: Annotated[list[str], typer.Argument(metavar="TAG...", help="Names, or as in LT?.PV.")],
    run: OfRun = None,
    start: Start = None,
    end: End = None,
    bucket: Annotated[
        str | None, typer.Option(help="Minimum, mean and maximum of each 5min.")
    ] = None,
    gateway: OfGateway = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    db: Database = None,
) -> None:
    """Print stored samples, raw or in buckets."""
    from tankscada.core.stamps import to_time
    from tankscada.core.units import parse_duration
    from tankscada.historian.queries import open_history

    def raw(tag: str) -> Iterator[Sequence[object]]:
        since: str | int | None = start
        while page := stored.samples(tag, since, end, run=run, limit=PAGE):
            columns = (page.runs.tolist(), page.values.tolist(), page.qualities.tolist())
            for stamp, *cells in zip(page.stamps.tolist(), *columns, strict=True):
                yield to_time(stamp), tag, *cells
            since = int(page.stamps[-1]) + 1

    def bucketed(tag: str) -> Iterator[Sequence[object]]:
        found = stored.buckets(tag, parse_duration(bucket or ""), start, end, run=run)
        columns = (found.stamps, found.minimum, found.mean, found.maximum, found.count)
        filled = found.count.nonzero()[0]
        inside = slice(filled[0], filled[-1] + 1) if len(filled) else slice(0)
        for stamp, *cells in zip(*(column[inside].tolist() for column in columns), strict=True):
            yield to_time(stamp), tag, *cells

    with open_history(data_dir, db) as stored:
        stored.gateway = gateway
        _check_scope(stored, run)
        names = stored.tag_names(tags, run)
        rows = (row for name in names for row in (bucketed if bucket else raw)(name))
        details = ("minimum", "mean", "maximum", "count") if bucket else ("run", "value", "quality")
        _print_rows(("time", "tag", *details), rows, as_csv, as_json)


@app.command()
def events(
    run: OfRun = None,
    start: Start = None,
    end: End = None,
    kinds: Annotated[list[EventKind] | None, typer.Option("--kind", case_sensitive=False)] = None,
    gateway: OfGateway = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    db: Database = None,
) -> None:
    """Print the journal of alarms, commands and trips."""
    from tankscada.historian.queries import open_history

    headers = ["time", "kind", "source", "message", "user", "via", "comment"]
    headers += ["old", "new", "status", "severity"] if as_csv or as_json else []
    with open_history(data_dir, db) as stored:
        stored.gateway = gateway
        _check_scope(stored, run)
        found = stored.events(start, end, run=run, kinds=kinds or ())
    _print_rows(headers, ([getattr(each, h) for h in headers] for each in found), as_csv, as_json)


def _check_scope(stored: "History", run: str | None) -> None:
    if run is not None:
        return
    gateways = sorted({each.gateway for each in stored.runs() if each.kind == "live"})
    if not gateways:
        raise InputError(
            "no gateway has recorded here; for a simulated or imported run, give --run"
        )
    if len(gateways) > 1:
        raise InputError(f"choose a gateway with --gateway: {', '.join(gateways)}")


def _print_rows(
    headers: Sequence[str], rows: Iterable[Sequence[object]], as_csv: bool, as_json: bool
) -> None:
    if as_csv and not as_json:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(headers)
        writer.writerows(map(_csv_cell, row) for row in rows)
        return
    most, kept = MOST_ROWS_IN_JSON if as_json else MOST_ROWS_IN_A_TABLE, []
    for row in rows:
        kept.append(row)
        if len(kept) > most:
            raise InputError(
                f"that is more than {most:,} rows: narrow it, or use --bucket or --csv"
            )
    if as_json:
        print_json([dict(zip(headers, row, strict=True)) for row in kept])
    else:
        print_table(headers, kept)


def _csv_cell(cell: object) -> object:
    if isinstance(cell, datetime):
        return cell.isoformat()
    return spreadsheet_safe(cell) if isinstance(cell, str) else "" if cell != cell else cell
