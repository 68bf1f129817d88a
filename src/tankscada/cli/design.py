"""analyze, tune, compare, study and compile: the commands that work on a plant's model."""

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
from tankscada.cli.output import print_json, progress_bar
from tankscada.cli.results import OutFile, PlotFile, ReportFile, hand_over, write_plant
from tankscada.core.errors import InputError

app = typer.Typer()

Strategies = Annotated[list[str] | None, typer.Option("--strategy", help="Give it once for each.")]
_RELAY = "Relay test"


@app.command()
def analyze(
    source: PlantName = DEFAULT_PLANT,
    measurements: Annotated[
        list[str] | None, typer.Option("--measurement", help="In place of the loops'.")
    ] = None,
    plot: PlotFile = None,
    as_json: AsJson = False,
    changes: Changes = None,
) -> None:
    """Poles, zeros, gains, relative gains and the pairing to use."""
    from tankscada.analysis.analyze import analyze

    hand_over(analyze(plant_from(source, changes), measurements or ()), as_json, plot)


@app.command()
def tune(
    source: PlantName = DEFAULT_PLANT,
    method: Annotated[str, typer.Option(help="imc, ziegler-nichols, relay or search.")] = "imc",
    loop: Annotated[str | None, typer.Option(help="One loop. Default: all.")] = None,
    terms: Annotated[str, typer.Option(help="p, pi or pid, for Ziegler–Nichols.")] = "pi",
    filter_time: Annotated[str | None, typer.Option(help="IMC's τf, as in 20s.")] = None,
    strategy: Strategy = None,
    setpoints: Setpoints = None,
    duration: Duration = None,
    scenario: ScenarioFile = None,
    ideal: Ideal = False,
    url: Annotated[
        str | None, typer.Option(help="The running gateway.", rich_help_panel=_RELAY)
    ] = None,
    user: Annotated[
        str | None, typer.Option(help="Asks for the password.", rich_help_panel=_RELAY)
    ] = None,
    step: Annotated[
        float | None, typer.Option(help="Default: 10 % of the output.", rich_help_panel=_RELAY)
    ] = None,
    band: Annotated[
        float | None, typer.Option(help="Default: 10 % of the PV.", rich_help_panel=_RELAY)
    ] = None,
    longest: Annotated[str, typer.Option(help="In plant time.", rich_help_panel=_RELAY)] = "30min",
    out: OutFile = None,
    plot: PlotFile = None,
    as_json: AsJson = False,
    changes: Changes = None,
) -> None:
    """Find a loop's settings, and try them. --out writes a plant file."""
    from tankscada.analysis.tuning.relay import HttpConnection, Relay, relay_test, takes_relay_test
    from tankscada.analysis.tuning.tune import tune
    from tankscada.core.units import parse_duration

    plant, ultimate = plant_from(source, changes, strategy), None
    if method == "relay":
        if not url or not loop or loop not in plant.loops or not (valve := plant.loops[loop].valve):
            raise InputError("a relay test needs --url, and a --loop of the plant that has a valve")
        if not takes_relay_test(plant.loops[loop]):
            raise InputError(f"{loop} is an on-off loop, and has no PID to tune")
        gateway = HttpConnection(
            url, user, typer.prompt("Password", hide_input=True, err=True) if user else ""
        )
        if gateway.about["name"] != plant.name:
            raise InputError(
                f"the gateway at {url} serves {gateway.about['name']}, not {plant.name}"
            )
        (pv_low, pv_high), (low, high) = (
            plant.measurements[plant.loops[loop].measurement].range,
            plant.outputs[valve].drive_range,
        )
        span = pv_high - pv_low
        relay = Relay(
            step or (high - low) / 10, band or span / 10, span / 400, parse_duration(longest)
        )
        method, ultimate = "ziegler-nichols", relay_test(gateway, plant, loop, relay)
    found = tune(
        plant.changed({"simulator.ideal": True}) if ideal else plant,
        method,
        loop=loop,
        terms=terms.lower(),
        filter_time=parse_duration(filter_time) if filter_time else None,
        ultimate=ultimate,
        setpoints=assignments(setpoints),
        scenario=scenario,
        duration=duration,
    )
    if out:
        write_plant(found.plant.changed({"simulator.ideal": plant.simulator.ideal}), out)
    hand_over(found, as_json, plot)


@app.command()
def compare(
    source: PlantName = DEFAULT_PLANT,
    strategies: Strategies = None,
    setpoints: Setpoints = None,
    duration: Duration = None,
    scenario: ScenarioFile = None,
    ideal: Ideal = False,
    plot: PlotFile = None,
    page: ReportFile = None,
    as_json: AsJson = False,
    changes: Changes = None,
) -> None:
    """One scenario under several strategies: all that the plant offers, unless given."""
    from tankscada.analysis.compare import compare

    plant = plant_from(source, changes, None, ideal)
    found = compare(
        plant,
        strategies or (),
        setpoints=assignments(setpoints),
        scenario=scenario,
        duration=duration,
    )
    hand_over(found, as_json, plot, page, f"Strategies on {plant.name}")


@app.command()
def study(
    source: PlantName = DEFAULT_PLANT,
    strategies: Strategies = None,
    mismatches: Annotated[
        list[float] | None, typer.Option("--mismatch", help="± %. Default: 0, 10 … 70.")
    ] = None,
    trials: Annotated[int, typer.Option(help="For each strategy and mismatch.")] = 100,
    seed: int = 0,
    disturbance_estimate: Annotated[bool, typer.Option(help="Of MPC.")] = True,
    workers: Annotated[int | None, typer.Option(min=1, max=61, help="Default: one a core.")] = None,
    setpoints: Setpoints = None,
    duration: Duration = None,
    scenario: ScenarioFile = None,
    ideal: Ideal = False,
    out: OutFile = None,
    plot: PlotFile = None,
    page: ReportFile = None,
    as_json: AsJson = False,
    changes: Changes = None,
) -> None:
    """Monte Carlo trials of model mismatch. --out writes each trial as CSV."""
    from tankscada.analysis.study import CLASSIC_MISMATCHES, study

    plant = plant_from(source, changes, None, ideal)
    with progress_bar("Trials") as progress:
        found = study(
            plant,
            strategies or (),
            mismatches=mismatches or CLASSIC_MISMATCHES,
            trials=trials,
            seed=seed,
            setpoints=assignments(setpoints),
            scenario=scenario,
            duration=duration,
            disturbance_estimate=disturbance_estimate,
            workers=workers,
            progress=progress,
        )
    if out:
        found.save(out)
    hand_over(found, as_json, plot, page, f"Robustness of {plant.name}")


@app.command("compile")
def compile_table(
    source: PlantName = DEFAULT_PLANT,
    emit_c: Annotated[
        Path | None, typer.Option("--emit-c", help="Write the controller as C.")
    ] = None,
    plot: PlotFile = None,
    as_json: AsJson = False,
    changes: Changes = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    _db: Database = None,
) -> None:
    """Build explicit MPC's table of regions, and cache it in the data folder."""
    from time import perf_counter

    from tankscada.analysis.region_plot import region_figure
    from tankscada.control.mpc.explicit.c_code import c_source
    from tankscada.control.mpc.explicit.law import ExplicitMpc
    from tankscada.core.files import check_destination
    from tankscada.runtime.simulation import Simulation

    if emit_c:
        check_destination(emit_c)
    plant, began = plant_from(source, changes, "explicit-mpc"), perf_counter()
    simulation = Simulation(plant, cache_dir=data_dir / "cache", switchable=False)
    law = simulation.engine.controllers[-1].laws["explicit-mpc"]
    assert isinstance(law, ExplicitMpc)
    table, seconds = law.table(), perf_counter() - began
    if emit_c:
        emit_c.write_text(c_source(law), encoding="utf-8")
    if plot:
        region_figure(law).savefig(plot, dpi=160)
    size = table.faces.nbytes + table.laws.nbytes
    if as_json:
        print_json(
            {
                "regions": len(table),
                "parameters": len(table.centre),
                "bytes": size,
                "seconds": seconds,
            }
        )
    else:
        print(
            f"{len(table):,} regions in {len(table.centre)} parameters, "
            f"{size / 1024:,.0f} KiB, in {seconds:.1f} s."
        )
