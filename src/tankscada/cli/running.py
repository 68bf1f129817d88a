"""serve and simulate."""

import sys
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
    Duration,
    Ideal,
    PlantName,
    ScenarioFile,
    Setpoints,
    Strategy,
    assignments,
    plant_from,
)
from tankscada.cli.output import print_json, print_table

app = typer.Typer()


@app.command()
def serve(
    source: PlantName = DEFAULT_PLANT,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    opc_port: Annotated[int, typer.Option(min=0, max=65535, help="0 for any free port.")] = 4840,
    web_port: Annotated[int, typer.Option(min=0, max=65535, help="0 for any free port.")] = 8080,
    speed: Annotated[float, typer.Option(help="Run the simulator this many times faster.")] = 1.0,
    strategy: Strategy = None,
    changes: Changes = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    db: Database = None,
) -> None:
    """Run the gateway, until Ctrl-C."""
    import asyncio

    from tankscada.cli.console import printing_in_background
    from tankscada.cli.process import favour_the_scan, stop_signals
    from tankscada.engine.controller import STRATEGY_TAG
    from tankscada.gateway import Deployment, running

    plant = plant_from(source, changes, strategy)
    chosen = [STRATEGY_TAG] if strategy else []
    deployment = Deployment(data_dir, db, host, opc_port, web_port, speed, chosen)

    async def run() -> None:
        with stop_signals() as stop:
            async with running(plant, deployment, favour_the_scan) as gateway:
                print(f"{plant.name}: driver {plant.driver_type}, data in {data_dir}")
                if gateway.restored:
                    print(f"restored from the last run: {', '.join(gateway.restored)}")
                for note in gateway.notes:
                    print(f"note: {note}")
                print(gateway.access.describe())
                print("ready", gateway.opc_url, gateway.web_url or "", flush=True)
                await gateway.run_until(stop)

    with printing_in_background():
        asyncio.run(run())
    print("stopped")


@app.command()
def simulate(
    source: PlantName = DEFAULT_PLANT,
    strategy: Strategy = None,
    setpoints: Setpoints = None,
    outputs: Annotated[
        list[str] | None,
        typer.Option("--op", metavar="LOOP=VALUE", help="Manual, with this output, at time 0."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="SEQUENCE", help="Start it at time 0, and run until it stops."),
    ] = None,
    duration: Duration = None,
    scenario: ScenarioFile = None,
    ideal: Ideal = False,
    name: Annotated[str | None, typer.Option(help="The run's name.")] = None,
    csv: Annotated[Path | None, typer.Option(help="Also export the run to this file.")] = None,
    as_json: AsJson = False,
    changes: Changes = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    db: Database = None,
) -> None:
    """Record one simulated run, as fast as it computes."""
    from contextlib import closing
    from dataclasses import asdict

    from tankscada.analysis.metrics import HEADERS, loop_metrics
    from tankscada.cli.sequence_report import SequenceReport
    from tankscada.config.scenario import plan, sequence_named
    from tankscada.core.files import check_destination
    from tankscada.historian.queries import open_history
    from tankscada.historian.tables.exporting import export_run
    from tankscada.historian.writer import record_simulation
    from tankscada.runtime.simulation import Collector, Simulation

    if csv:
        check_destination(csv)
    plant = plant_from(source, changes, strategy, ideal)
    start = None if start is None else sequence_named(start, plant)
    if start and name and plant.sequences[start].run:  # or its run would take this one's place
        plant = plant.changed({f"sequences.{start}.run": name})
    planned, seconds = plan(
        plant,
        setpoints=assignments(setpoints),
        outputs=assignments(outputs),
        scenario=scenario,
        duration=duration,
        start=start,
    )
    simulation = Simulation(plant, name=name, cache_dir=data_dir / "cache")
    report = SequenceReport(simulation.engine.sequences)
    judged = [f"{loop}.{part}" for loop in plant.loops for part in ("PV", "SP", "OP")]
    collector = Collector(simulation.tags, simulation.count_scans(seconds), judged)
    frames = simulation.play(planned, seconds)
    for note in simulation.engine.warnings():
        print(f"note: {note}", file=sys.stderr)

    with closing(simulation.engine), open_history(data_dir, db) as history:
        run_ids = record_simulation(history, plant, map(report.add, map(collector.add, frames)))
        run_id = run_ids[report.main_run]
        if csv:
            export_run(history, run_id, csv)

    recording = collector.recording()
    loops = {loop: asdict(loop_metrics(recording, loop)) for loop in plant.loops}
    if as_json:
        more = {"sequences": report.as_json()} if plant.sequences else {}
        print_json({"run": run_id, "loops": loops, **more})
        return
    lasted = recording.elapsed[-1] if planned.ends_with else seconds
    print(f"Run {run_id}: {plant.name}, {lasted:g} s. Times are in seconds.")
    if len(run_ids) > 1:
        print(f"That time is split over the runs {', '.join(map(str, run_ids))}.")
    if loops:
        headers = ("Loop", *HEADERS)
        print_table(headers, ((loop, *metrics.values()) for loop, metrics in loops.items()))
    report.print()
    assert recording.started
    for event in recording.events:
        if event.alarm and event.alarm.active and not event.alarm.acknowledged:
            at = (event.time - recording.started).total_seconds()
            print(f"alarm at {at:g} s: {event.message}")
