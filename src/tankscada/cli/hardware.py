"""io and emulate."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tankscada.cli.options import (
    DEFAULT_DATA_DIR,
    DEFAULT_PLANT,
    AsJson,
    Changes,
    DataDir,
    PlantName,
    assignments,
    plant_from,
)
from tankscada.cli.output import print_json, print_table, table
from tankscada.core.errors import InputError, TankscadaError, spelled_as, unknown

if TYPE_CHECKING:
    from collections.abc import Sequence
    from pathlib import Path

    from tankscada.config.plant import Plant
    from tankscada.drivers.devices import Device
    from tankscada.runtime.observer import Observer

app = typer.Typer()

WATCH_PERIOD = 0.5  # s
EMULATOR_TICK = 0.05  # s of real time


@app.command()
def io(
    source: PlantName = DEFAULT_PLANT,
    once: Annotated[bool, typer.Option("--once", help="Print one reading and stop.")] = False,
    device: Annotated[str | None, typer.Option(metavar="NAME", help="Only this device.")] = None,
    browse: Annotated[
        bool,
        typer.Option("--browse", help="List an OPC UA device's variables. PLANT may be its URL."),
    ] = False,
    under: Annotated[str | None, typer.Option(metavar="NODE", help="Browse below this.")] = None,
    as_json: AsJson = False,
    changes: Changes = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Show raw and scaled values, to check the wiring. Nothing is written."""
    import asyncio

    from rich.console import Console

    from tankscada.runtime.observer import Observer

    if source.lower().startswith("opc.tcp:"):
        asyncio.run(_browse(_plant_at(source, changes), None, under, data_dir, as_json))
        return
    plant = plant_from(source, changes)
    if browse or under:
        asyncio.run(_browse(plant, device, under, data_dir, as_json))
        return
    observers = [Observer(each) for each in _devices(plant, device, data_dir)]
    watching = Console().is_terminal and not (once or as_json)

    async def run() -> None:
        try:
            await (_watch(observers) if watching else _look_once(observers, as_json))
        finally:
            await asyncio.gather(*(observer.close() for observer in observers))

    asyncio.run(run())


def _devices(plant: Plant, only: str | None, data_dir: Path) -> list[Device]:
    from tankscada.access.certificates import ClientCredentials
    from tankscada.drivers.devices import build_devices, check_installed
    from tankscada.drivers.points import Site

    devices = build_devices(plant, Site(ClientCredentials.for_plant(data_dir, plant)))
    if only:
        names = [each.entry.name for each in devices]
        if (name := spelled_as(only, names)) not in names:
            raise InputError(f"--device: {unknown('device', only, names)}")
        devices = [devices[names.index(name)]]
    check_installed(plant, devices)
    return devices


async def _look_once(observers: Sequence[Observer], as_json: bool) -> None:
    """The devices that answer are shown, whatever the others do."""
    import asyncio

    await asyncio.gather(*(observer.look(tries=2) for observer in observers))
    if not all(observer.problem for observer in observers):
        _print([row for observer in observers for row in observer.rows], as_json)
    if problems := [observer.problem for observer in observers if observer.problem]:
        raise TankscadaError("; ".join(problems))


async def _watch(observers: Sequence[Observer]) -> None:
    import asyncio
    from contextlib import suppress

    from rich.live import Live
    from rich.text import Text

    from tankscada.cli.process import stop_signals

    async def keep_looking(observer: Observer) -> None:
        while True:
            await observer.look()
            await asyncio.sleep(WATCH_PERIOD)

    looking = [asyncio.create_task(keep_looking(observer)) for observer in observers]
    with stop_signals() as stop, Live(auto_refresh=False) as display:
        while not stop.is_set():
            shown = table(*_columns([row for observer in observers for row in observer.rows]))
            problems = "\n".join(observer.problem for observer in observers if observer.problem)
            shown.caption = Text(problems or "Ctrl-C stops")
            display.update(shown, refresh=True)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), WATCH_PERIOD)
    for task in looking:
        task.cancel()
    await asyncio.wait(looking)


def _plant_at(url: str, changes: list[str] | None) -> Plant:
    """A server has to be browsed before its plant file can be written."""
    from tankscada.config.plant import Plant, overridden

    driver = {"type": "opcua", "url": url, "inputs": {"State": {"node": "i=2259"}}}
    document = {"name": "server", "driver": driver, "inputs": {"State": {"range": [0, 7]}}}
    name = url.rpartition("@")[2]  # errors begin with it, so it holds no password
    return Plant.from_document(*overridden(document, ((name, document),), assignments(changes)))


async def _browse(
    plant: Plant, only: str | None, under: str | None, data_dir: Path, as_json: bool
) -> None:
    from tankscada.drivers.opcua.driver import OpcUa

    drivers = {each.entry.name: each.driver for each in _devices(plant, only, data_dir)}
    servers = {name: driver for name, driver in drivers.items() if isinstance(driver, OpcUa)}
    if not servers:
        raise InputError('--browse is for a device of type "opcua"')
    if len(servers) > 1:
        raise InputError(f"choose one of {', '.join(servers)} with --device")
    _print(await servers.popitem()[1].browse(under), as_json)


def _print(records: Sequence[Any], as_json: bool) -> None:
    if as_json:
        print_json([asdict(record) for record in records])
    elif records:
        print_table(*_columns(records))


def _columns(records: Sequence[Any]) -> tuple[list[str], list[list[object]]]:
    """The fields of these dataclasses, less those that are blank in all."""
    rows = [asdict(record) for record in records]
    headers = [name for name in rows[0] if any(row[name] != "" for row in rows)]
    return headers, [[row[name] for name in headers] for row in rows]


@app.command()
def emulate(
    source: PlantName = "four-tank-modbus",
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="The first of its ports. Default: the plant's."),
    ] = None,
    speed: Annotated[float, typer.Option(help="Run this many times faster.")] = 1.0,
    changes: Changes = None,
) -> None:
    """Serve the simulated plant as its Modbus and OPC UA devices, until Ctrl-C."""
    import asyncio
    from contextlib import AsyncExitStack

    from tankscada.cli.process import stop_signals
    from tankscada.drivers.emulation import Emulation

    if not 0.01 <= speed <= 1000:
        raise InputError(f"--speed takes 0.01 to 1000, not {speed:g}")
    emulation = Emulation(plant_from(source, changes))

    async def run() -> None:
        loop, urls = asyncio.get_running_loop(), []
        async with AsyncExitStack() as stack:
            stop = stack.enter_context(stop_signals())
            for number, server in enumerate(emulation.servers):
                chosen = server.port if port is None else port and port + number
                try:
                    urls.append(await server.start(host, chosen))
                except (OSError, OverflowError):
                    problem = f"cannot listen on {host}:{chosen}; try another --port"
                    raise TankscadaError(problem) from None
                stack.push_async_callback(server.stop)
            print("ready", *urls, flush=True)
            if emulation.left_out:
                print(f"not emulated: {', '.join(emulation.left_out)}", flush=True)
            last = loop.time()
            while not stop.is_set():
                await asyncio.sleep(EMULATOR_TICK)
                before, last = last, loop.time()
                await emulation.advance(speed * min(last - before, 1.0))

    asyncio.run(run())
