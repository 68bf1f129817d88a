"""All of a plant's devices as one, in the order of its [inputs] and [outputs]."""

import asyncio
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tankscada.config.plant import Plant
from tankscada.core.arrays import IndexArray
from tankscada.core.board import Board
from tankscada.core.clock import Clock, VirtualClock
from tankscada.drivers.devices import Clocked, Device, build_devices
from tankscada.drivers.driver import Wiring
from tankscada.drivers.points import PointDriver
from tankscada.engine.boundary import Demand, DeviceStatus, InputState, OutputState
from tankscada.engine.scan import Engine
from tankscada.runtime.lockstep import Lockstep
from tankscada.runtime.poller import Poller


class Rig:
    """Only `open`, `deliver` and `stop` wait for a device, and never for one after another."""

    def __init__(self, plant: Plant, devices: Sequence[Device], clock: Clock) -> None:
        self._plant, self._clock = plant, clock
        self.sources = [(device, _source(device, plant, clock)) for device in devices]
        self.keeps_real_time = any(isinstance(source, Poller) for _, source in self.sources)

    def build_engine(self, *, cache_dir: Path | None = None, live: bool = False) -> Engine:
        """With no real device, its loops start in their configured modes."""
        devices = [device for device, _ in self.sources]

        def add_tags(board: Board) -> None:
            for device in devices:
                if isinstance(device.driver, Clocked):
                    device.driver.add_tags(board)

        engine = Engine(
            self._plant,
            _gathered([(device.input_places, device.driver.inputs) for device in devices]),
            _gathered([(device.output_places, device.driver.outputs) for device in devices]),
            self._clock,
            add_tags=add_tags,
            cache_dir=cache_dir,
            live=live,
        )
        match self.sources:
            case [(_, Lockstep() as source)]:
                start_at_rest(engine, source)
        return engine

    def advance(self, dt: float) -> None:
        """A scan begins. Raises if a poller has failed, since its device is then left alone."""
        for _, source in self.sources:
            if source.failure:
                raise source.failure
            source.advance(dt)

    def latest(self) -> tuple[InputState, OutputState, dict[str, DeviceStatus]]:
        count = len(self._plant.inputs)
        problems: dict[int, str] = {}
        signals, qualities = np.empty(count), np.empty(count, np.uint8)
        repeated = np.zeros(count, bool)
        outputs, statuses = [], {}
        for device, source in self.sources:
            part, its_outputs, statuses[device.entry.name] = source.latest()
            places = device.input_places
            signals[places], qualities[places] = part.signals, part.qualities
            if part.repeated is not None:
                repeated[places] = part.repeated
            problems |= {int(places[i]): text for i, text in part.problems.items()}
            outputs.append(its_outputs)
        return InputState(signals, qualities, repeated, problems), self._joined(outputs), statuses

    def outputs(self) -> OutputState:
        return self._joined([source.outputs() for _, source in self.sources])

    def want(self, demand: Demand) -> None:
        for device, source in self.sources:
            source.want(_share(demand, device))

    async def open(self) -> None:
        await asyncio.gather(*(source.open() for _, source in self.sources))

    def run(self) -> None:
        for _, source in self.sources:
            source.run()

    async def deliver(self, output: str, demand: Demand) -> str:
        """See one output of `demand` to its device. Returns why that failed, or ""."""
        device, source = next(each for each in self.sources if output in each[0].plant.outputs)
        place = device.entry.outputs.index(output)
        return await source.deliver(place, demand.signals.item(device.output_places[place]))

    async def stop(self, demand: Demand) -> dict[str, str]:
        """Returns the outputs that are not known to be safe, and why."""
        stops = (source.stop(_share(demand, device)) for device, source in self.sources)
        unsafe: dict[str, str] = {}
        results = await asyncio.gather(*stops, return_exceptions=True)
        for (device, _), result in zip(self.sources, results, strict=True):
            if isinstance(result, BaseException):
                result = dict.fromkeys(device.entry.outputs, repr(result))
            unsafe |= result
        return unsafe

    def _joined(self, parts: Sequence[OutputState]) -> OutputState:
        count = len(self._plant.outputs)
        adopted: dict[int, str] = {}
        problems: dict[int, str] = {}
        signals, qualities = np.empty(count), np.empty(count, np.uint8)
        for (device, _), part in zip(self.sources, parts, strict=True):
            places = device.output_places
            signals[places], qualities[places] = part.signals, part.qualities
            adopted |= {int(places[i]): text for i, text in part.adopted.items()}
            problems |= {int(places[i]): text for i, text in part.problems.items()}
        return OutputState(signals, qualities, adopted, problems)


def start_at_rest(engine: Engine, source: Lockstep) -> None:
    """Start an engine whose whole plant is `source`, and so is known to be ready."""
    engine.take_outputs(source.outputs())
    names = (entry.name for entry in engine.plant.device_entries)
    engine.health.report_devices(dict.fromkeys(names, DeviceStatus()))
    engine.start_in_configured_modes(source.first_inputs)


def dry_engine(plant: Plant) -> Engine:
    """Builds all that serving would, and so finds every error, without touching a device."""
    return Rig(plant, build_devices(plant), VirtualClock()).build_engine()


def _source(device: Device, plant: Plant, clock: Clock) -> Poller | Lockstep:
    if isinstance(device.driver, PointDriver):
        label = device.entry.name if plant.devices else "the device"
        return Poller(label, device.driver, device.plant, clock)
    return Lockstep(device.driver)


def _share(demand: Demand, device: Device) -> Demand:
    return Demand(demand.signals[device.output_places], demand.forced[device.output_places])


def _gathered(parts: Sequence[tuple[IndexArray, Sequence[Wiring]]]) -> list[Wiring]:
    placed = {
        place: wire for places, wires in parts for place, wire in zip(places, wires, strict=True)
    }
    return [placed[place] for place in sorted(placed)]
