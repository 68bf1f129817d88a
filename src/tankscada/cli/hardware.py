"""io and emulate."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from tankscada.cli.options import DEFAULT_PLANT, AsJson, Changes, PlantName, plant_from
from tankscada.cli.output import print_json, print_table, table
from tankscada.core.errors import InputError, TankscadaError

if TYPE_CHECKING:
    from tankscada.config.plant import Plant
    from tankscada.drivers.driver import Driver, Readings

app = typer.Typer()

HEADERS = ("name", "address", "signal", "signal_unit", "value", "unit", "quality")
EMULATOR_TICK = 0.05  # s of real time


@app.command()
def io(
    source: PlantName = DEFAULT_PLANT,
    once: Annotated[bool, typer.Option("--once", help="Print one reading and stop.")] = False,
    as_json: AsJson = False,
    changes: Changes = None,
) -> None:
    """Show raw and scaled values, to check the wiring. Nothing is written."""
    import asyncio
    from contextlib import suppress

    from rich.console import Console
    from rich.live import Live

    from tankscada.cli.process import stop_signals
    from tankscada.drivers import usable_driver
    from tankscada.runtime.link import Link

    plant, console = plant_from(source, changes), Console()
    link = Link(usable_driver(plant, observing=True), plant)

    async def watch() -> None:
        with stop_signals() as stop, Live(console=console, auto_refresh=False) as display:
            while not stop.is_set():
                shown = table(HEADERS, _rows(plant, link.driver, await link.read()))
                shown.caption = "Ctrl-C stops" if link.connected else f"No link: {link.problem}"
                display.update(shown, refresh=True)
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), 0.5)

    async def run() -> None:
        await link.open()
        try:
            if console.is_terminal and not (once or as_json):
                await watch()
            elif (readings := await link.read()) is None:
                raise TankscadaError(f"no link to the device: {link.problem}")
            elif as_json:
                rows = _rows(plant, link.driver, readings)
                print_json([dict(zip(HEADERS, row, strict=True)) for row in rows])
            else:
                print_table(HEADERS, _rows(plant, link.driver, readings))
        finally:
            await link.close()

    asyncio.run(run())


def _rows(plant: Plant, driver: Driver, readings: Readings | None) -> Iterator[tuple[object, ...]]:
    import numpy as np

    from tankscada.core.quality import Quality
    from tankscada.drivers.conditioning import Conditioner
    from tankscada.drivers.scaling import Scaling

    values, qualities = Conditioner(plant.inputs.values(), driver.inputs).condition(readings, 1.0)
    for i, (name, wire) in enumerate(zip(plant.inputs, driver.inputs, strict=True)):
        signal, quality = readings and readings.inputs[i], Quality(qualities[i]).name.lower()
        yield name, wire.address, signal, wire.unit, values[i], plant.inputs[name].unit, quality
    signals = readings.outputs if readings else np.full(len(driver.outputs), np.nan)
    values = Scaling(plant.outputs.values(), driver.outputs).to_values(signals)
    for i, (name, wire) in enumerate(zip(plant.outputs, driver.outputs, strict=True)):
        quality = "not readable" if np.isnan(signals[i]) else "good"
        yield (
            name,
            wire.address,
            signals[i],
            wire.unit,
            values[i],
            plant.outputs[name].unit,
            quality,
        )


@app.command()
def emulate(
    source: PlantName = "four-tank-modbus",
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Default: the plant's.")
    ] = None,
    speed: Annotated[float, typer.Option(help="Run this many times faster.")] = 1.0,
    changes: Changes = None,
) -> None:
    """Serve the simulated plant as a Modbus TCP device, until Ctrl-C."""
    import asyncio
    import logging
    from typing import Any

    from pymodbus.server import ModbusTcpServer

    from tankscada.cli.process import stop_signals
    from tankscada.drivers.modbus.emulator import Emulator

    if not 0.01 <= speed <= 1000:
        raise InputError(f"--speed takes 0.01 to 1000, not {speed:g}")
    emulator = Emulator(plant_from(source, changes))
    address = (host, emulator.map.settings.port if port is None else port)
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

    async def run() -> None:
        server: Any = ModbusTcpServer(emulator.device(), address=address)
        loop = asyncio.get_running_loop()
        with stop_signals() as stop:
            if not await server.listen():
                raise TankscadaError(f"cannot listen on {host}:{address[1]}; try another --port")
            print(
                f"ready modbus://{host}:{server.transport.sockets[0].getsockname()[1]}", flush=True
            )
            last = loop.time()
            while not stop.is_set():
                await asyncio.sleep(EMULATOR_TICK)
                before, last = last, loop.time()
                emulator.advance(speed * min(last - before, 1.0))
        await server.shutdown()

    asyncio.run(run())
