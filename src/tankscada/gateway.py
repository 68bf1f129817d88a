"""Wires the parts into a running gateway. The only module that knows them all."""

import asyncio
import errno
from collections.abc import AsyncIterator, Callable, Collection, Iterator
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tankscada.access.certificate_watch import CertificateWatch
from tankscada.access.certificates import ClientCredentials
from tankscada.access.policy import Access
from tankscada.config.plant import Plant
from tankscada.core.clock import SystemClock
from tankscada.core.errors import InputError, TankscadaError
from tankscada.core.locks import GATEWAY_LOCK, locked
from tankscada.diagram.drawing import draw
from tankscada.drivers.devices import build_devices, check_installed
from tankscada.drivers.points import Site
from tankscada.historian.writer import Historian
from tankscada.notify.notifier import notifying
from tankscada.notify.sending import usable_urls
from tankscada.opcua.server import OpcUaServer
from tankscada.runtime.live import LivePlant
from tankscada.runtime.loop_thread import LoopThread
from tankscada.runtime.rig import Rig
from tankscada.runtime.saved_state import SavedState
from tankscada.runtime.scanner import Scanner
from tankscada.runtime.schedule import Schedule
from tankscada.web.server import WebServer

SHORTEST_REAL_PERIOD = 0.001
FRESHNESS_CHECK_PERIOD = 0.25


@dataclass(frozen=True)
class Deployment:
    """Where and how a plant is served, as opposed to what the plant is."""

    data_dir: Path
    db_url: str | None = None
    host: str = "127.0.0.1"
    opc_port: int = 4840
    web_port: int = 8080
    speed: float = 1.0
    not_restored: Collection[str] = ()  # tags for which the command line has the last word


@dataclass(frozen=True)
class Gateway:
    live: LivePlant
    access: Access
    opc_url: str
    web_url: str | None
    restored: list[str]
    notes: list[str]  # what the journal was told of the strategies and the saved settings
    _schedule: Schedule

    async def run_until(self, stop: asyncio.Event) -> None:
        """Raises if the scan does: a gateway that cannot control must stop, and stop safely."""
        while not stop.is_set():
            if self._schedule.failure.done():
                self._schedule.failure.result()
            self.live.check_freshness()
            await asyncio.sleep(FRESHNESS_CHECK_PERIOD)


@asynccontextmanager
async def running(
    plant: Plant, deployment: Deployment, before_scanning: Callable[[], None] = lambda: None
) -> AsyncIterator[Gateway]:
    """No device is touched until all else has started; on leaving, the outputs go first.

    Leaving raises TankscadaError if they are not known to be safe.
    """
    _check_speed(plant, deployment.speed)
    data_dir, clock = deployment.data_dir, SystemClock()
    devices = build_devices(plant, Site(ClientCredentials.for_plant(data_dir, plant)))
    check_installed(plant, devices)
    notify_urls = await usable_urls(plant, plant.notify.recipients) if plant.notify else {}
    rig = Rig(plant, devices, clock)
    engine = rig.build_engine(cache_dir=data_dir / "cache", live=True)
    async with AsyncExitStack() as stack:
        stack.callback(engine.close)
        # A mistake in it is better found before a run is begun.
        drawing = draw(plant, engine.tags) if plant.web.enabled else None
        stack.enter_context(_only_gateway_on(data_dir))
        access = Access(data_dir, plant, deployment.host)
        access.accounts.all()  # a damaged file is better found now than at the first login
        saved_state = SavedState(data_dir / "state.json", engine)
        stack.callback(saved_state.close)
        restored = saved_state.restore(deployment.not_restored)
        notes = engine.warnings()

        historian = Historian(data_dir, deployment.db_url, plant)
        historian.start()
        stack.callback(historian.close)
        thread = LoopThread("scan")  # so that no client's request can hold the scan up
        stack.callback(thread.close)
        scanner = Scanner(engine, rig, historian, saved_state)
        live = LivePlant(scanner, speed=deployment.speed, thread=thread)

        shared = (live, access, historian.history)
        opc = OpcUaServer(*shared, data_dir, deployment.host, deployment.opc_port)
        with _explaining_bind_errors(deployment.host, deployment.opc_port, "--opc-port"):
            await opc.start()
        stack.push_async_callback(opc.stop)
        web = WebServer(*shared, drawing, deployment.host, deployment.web_port) if drawing else None
        if web:
            with _explaining_bind_errors(deployment.host, deployment.web_port, "--web-port"):
                await web.start()
            stack.push_async_callback(web.stop)
        watch = CertificateWatch(data_dir, plant, deployment.host, clock, live.journal)
        await watch.start()
        stack.push_async_callback(watch.stop)
        if notify_urls:  # it stops after the outputs, and tells people if they are not safe
            notifier = await stack.enter_async_context(notifying(live, notify_urls, data_dir))
            scanner.notify_status = lambda: notifier.status

        async def start() -> None:
            await scanner.open()
            await schedule.start()
            rig.run()

        async def stop_safely() -> None:
            if problem := await thread.call(scanner.stop()):
                raise TankscadaError(problem)

        schedule = Schedule(scanner.scan, live.period, clock)
        stack.push_async_callback(stop_safely)
        before_scanning()
        await thread.call(start())
        stack.push_async_callback(lambda: thread.call(schedule.stop()))
        await historian.settle()
        yield Gateway(live, access, opc.url, web.url if web else None, restored, notes, schedule)


def _check_speed(plant: Plant, speed: float) -> None:
    if speed != 1 and not plant.simulated:
        raise InputError("--speed is for the simulator; a real plant runs in real time")
    fastest = plant.gateway.scan_period / SHORTEST_REAL_PERIOD
    if not 0.01 <= speed <= fastest:
        raise InputError(f"--speed takes 0.01 to {fastest:g} for this plant, not {speed:g}")


@contextmanager
def _only_gateway_on(data_dir: Path) -> Iterator[None]:
    held = ExitStack()
    try:
        held.enter_context(locked(data_dir / GATEWAY_LOCK))
    except BlockingIOError:
        message = f"another gateway is running on {data_dir}; stop it, or give another --data-dir"
        raise TankscadaError(message) from None
    except OSError as error:
        raise InputError(f"cannot use {data_dir} as the data folder: {error.strerror}") from None
    with held:
        yield


@contextmanager
def _explaining_bind_errors(host: str, port: int, flag: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.filename:
            raise
        if error.errno == errno.EADDRINUSE:
            raise TankscadaError(f"port {port} is in use; choose another with {flag}") from None
        raise InputError(f"cannot listen on {host}, port {port}: {error.strerror}") from None
