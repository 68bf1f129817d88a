"""init, check, presets, tags and nodeset."""

import csv
import sys
from pathlib import Path
from typing import Annotated

import typer

from tankscada.cli.notify import check_recipients
from tankscada.cli.options import DEFAULT_PLANT, AsJson, Changes, PlantName, plant_from
from tankscada.cli.output import print_json, print_table
from tankscada.cli.results import OutFile
from tankscada.core.errors import InputError

app = typer.Typer()


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put plant.toml.")],
    preset: Annotated[str, typer.Option("--from", help="The preset to copy.")] = DEFAULT_PLANT,
    changes: Changes = None,
) -> None:
    """Start a plant file of your own from a preset."""
    from tankscada.config.loading import locate

    plant = plant_from(preset, changes)
    source = locate(preset)
    # A preset's comments are worth keeping; a copy of any other file would lose its parents.
    keep_text = not changes and source.stem == preset
    text = source.read_text(encoding="utf-8") if keep_text else plant.to_toml()
    path = folder / "plant.toml"
    if path.exists():
        raise InputError(f"{path} exists already; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    print(f"Wrote {path}. Edit it, then run: tankscada serve {path}")


@app.command()
def check(source: PlantName = DEFAULT_PLANT, changes: Changes = None) -> None:
    """Validate a plant file, with its devices and every strategy. No device is touched."""
    from tankscada.core.clock import VirtualClock
    from tankscada.diagram.drawing import draw
    from tankscada.drivers.devices import build_devices
    from tankscada.drivers.points import PointDriver
    from tankscada.engine.strategies import offered_strategies, refuse_own_mistakes
    from tankscada.historian.sizes import bytes_a_day, in_words
    from tankscada.runtime.rig import Rig

    plant = plant_from(source, changes)
    devices = build_devices(plant)
    engine = Rig(plant, devices, VirtualClock()).build_engine()
    tags, withheld = engine.tags, refuse_own_mistakes(plant, engine.controllers)
    strategies = [name for name in offered_strategies(plant) if name not in withheld]
    for note in engine.board.events:
        print(f"note: {note.message}")
    for remark in draw(plant, tags).notes:
        print(f"note: diagram: {remark}")
    for device in devices:
        if isinstance(device.driver, PointDriver):
            pace, entry = device.driver.pace, device.entry
            print(
                f"{entry.key}: {entry.type}, {len(entry.inputs)} inputs, "
                f"{len(entry.outputs)} outputs; period {pace.period:g} s, "
                f"timeout {pace.timeout:g} s, ride_through {pace.ride_through:g} s"
            )
            for warning in device.driver.warnings():
                print(f"note: {entry.key}: {warning}")
    check_recipients(plant)
    on_sqlite, on_postgres = (in_words(bytes_a_day(plant, kind)) for kind in (True, False))
    print(
        f"history: about {on_sqlite} a day on SQLite, or {on_postgres} on PostgreSQL, "
        "if every measurement and output changes at every scan"
    )
    logic = {"calculated tag": len(plant.calculated), "sequence": len(plant.sequences)}
    also = "".join(f"{n} {kind}{'s' * (n > 1)}, " for kind, n in logic.items() if n)
    print(
        f"{source}: ok. {len(plant.inputs)} inputs, {len(plant.outputs)} outputs, "
        f"{len(plant.loops)} loops, {also}{len(tags)} tags; driver {plant.driver_type}; "
        f"strategies {', '.join(strategies)}"
    )


@app.command()
def presets() -> None:
    """List the built-in plants."""
    from tankscada.config import loading
    from tankscada.engine.strategies import offered_strategies

    plants = [loading.load_plant(name) for name in loading.presets()]
    rows = [(each.name, each.description, ", ".join(offered_strategies(each))) for each in plants]
    print_table(("Preset", "Plant", "Strategies"), rows)


@app.command()
def tags(
    source: PlantName = DEFAULT_PLANT,
    changes: Changes = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, for an HMI's import.")] = False,
    as_json: AsJson = False,
) -> None:
    """List a plant's tags, with their OPC UA NodeIds."""
    from tankscada.core.text import spreadsheet_safe
    from tankscada.runtime.rig import dry_engine

    headers = ("name", "node_id", "type", "unit", "low", "high", "writer", "states", "description")
    rows = [
        (
            tag.name,
            f"ns=2;s={tag.name}",
            tag.type.value,
            tag.unit,
            *(tag.range or (None, None)),
            "" if tag.writer is None else str(tag.writer),
            "|".join(tag.states),
            tag.description,
        )
        for tag in dry_engine(plant_from(source, changes)).tags
    ]
    if as_json:
        print_json([dict(zip(headers, row, strict=True)) for row in rows])
    elif as_csv:
        safe = ([spreadsheet_safe(c) if isinstance(c, str) else c for c in row] for row in rows)
        csv.writer(sys.stdout, lineterminator="\n").writerows([headers, *safe])
    else:
        print_table(headers, rows)


@app.command()
def nodeset(
    source: PlantName = DEFAULT_PLANT, changes: Changes = None, out: OutFile = None
) -> None:
    """Write a plant's OPC UA address space as NodeSet2 XML. No device is touched."""
    from tankscada.core.files import save_atomically
    from tankscada.opcua.nodeset import as_nodeset

    if out and out.suffix.lower() == ".toml":
        raise InputError(f"{out}: is named like a plant file; try --out {out.stem}.NodeSet2.xml")
    if out and out.exists() and not out.is_file():
        raise InputError(f"{out}: is not an ordinary file; leave out --out to print the XML")
    xml = as_nodeset(plant_from(source, changes))
    if not out:
        sys.stdout.buffer.write(xml)
        return
    try:
        save_atomically(out.resolve(), xml)
    except OSError as error:
        problem = f"cannot be written ({error.strerror}); choose another place"
        raise InputError(f"{out}: {problem}") from None
    print(f"Wrote {out}.")
