"""A process model behind 4–20 mA instruments."""

import math
from collections.abc import Sequence

import numpy as np

from tankscada.config.plant import Plant
from tankscada.config.references import require
from tankscada.config.simulator import SensorSettings, ValveSettings
from tankscada.core.arrays import FloatArray
from tankscada.core.board import Board
from tankscada.core.settings import SettingError
from tankscada.core.tags import Tag
from tankscada.core.users import Role
from tankscada.drivers.driver import Readings, Wiring
from tankscada.drivers.scaling import Scaling
from tankscada.plants.model import ProcessModel

CURRENT_LOOP = Wiring((4.0, 20.0), "mA", ne43=True, address="simulated")
SATURATION = (3.8, 20.5)  # mA; a working transmitter stays within NE43's measuring range


class Simulator:
    """Stands still until advanced. Give `model` to run another plant than the nominal one."""

    def __init__(self, plant: Plant, model: ProcessModel | None = None) -> None:
        model = model or plant.model()
        if model is None:
            raise SettingError("process", "is missing, and the simulator needs a process model")
        _check(plant, model)
        self.model = model
        self.inputs: Sequence[Wiring] = [CURRENT_LOOP] * len(plant.inputs)
        self.outputs: Sequence[Wiring] = [CURRENT_LOOP] * len(plant.outputs)
        self._input_scaling = Scaling(plant.inputs.values(), self.inputs)
        self._output_scaling = Scaling(plant.outputs.values(), self.outputs)
        measured = {name: i for i, name in enumerate(model.measured)}
        self._measured = np.array([measured[name] for name in plant.inputs])
        self._manipulated = np.array([list(plant.outputs).index(n) for n in model.manipulated], int)

        settings = plant.simulator
        self._ideal = settings.ideal
        self._random = np.random.default_rng(settings.seed)
        perfect_sensor, perfect_valve = SensorSettings(), ValveSettings()
        sensors = [settings.sensors.get(name, perfect_sensor) for name in plant.inputs]
        self._noise = np.array([sensor.noise for sensor in sensors])
        self._resolution = np.array([sensor.resolution or 1e-12 for sensor in sensors])
        valves = [settings.valves.get(name, perfect_valve) for name in model.manipulated]
        self._lag = np.array([valve.lag or 1e-12 for valve in valves])
        self._rate_limit = np.array([valve.rate_limit or math.inf for valve in valves])

        self.state, self.stems = model.initial()
        self._disturbances = np.zeros(len(model.disturbances))
        commanded = np.array([output.safe_value for output in plant.outputs.values()])
        commanded[self._manipulated] = self.stems
        self._signals = self._output_scaling.to_signals(commanded)
        self._good = np.zeros(len(plant.inputs), np.uint8)

    def add_tags(self, board: Board) -> None:
        """Offer the `Sim.*` tags."""
        for i, name in enumerate(self.model.disturbances):

            def start(size: float, _: object, i: int = i, position: int = len(board.tags)) -> None:
                board.values[position], self._disturbances[i] = size, size / 100

            tag = Tag(
                f"Sim.{name}.Step",
                "Step in this feed, from its nominal flow",
                unit="%",
                range=(-100.0, 100.0),
                area="Simulator",
                writer=Role.OPERATOR,
            )
            board.add(tag, 0.0, start)

    def advance(self, dt: float) -> None:
        wanted = self._output_scaling.to_values(self._signals)[self._manipulated]
        if self._ideal:
            self.stems = mean = wanted
        else:
            reach = self._rate_limit * dt
            move = ((wanted - self.stems) * -np.expm1(-dt / self._lag)).clip(-reach, reach)
            mean, self.stems = self.stems + move / 2, self.stems + move
        self.state = self.model.advance(self.state, mean, self._disturbances, dt)

    def sample(self) -> Readings:
        values = self.model.measure(self.state)[self._measured]
        if not self._ideal:
            values = values + self._noise * self._random.standard_normal(len(values))
            values = np.round(values / self._resolution) * self._resolution
        signals = self._input_scaling.to_signals(values).clip(*SATURATION)
        return Readings(signals, self._good, self._signals)

    def apply(self, outputs: FloatArray) -> None:
        self._signals = outputs

    async def connect(self) -> None:
        """There is nothing to connect to."""

    async def read(self) -> Readings:
        return self.sample()

    async def write(self, outputs: FloatArray) -> None:
        self.apply(outputs)

    async def close(self) -> None:
        """There is nothing to release."""


def _check(plant: Plant, model: ProcessModel) -> None:
    measured = set(model.measured)
    for name in plant.inputs:
        require(f"inputs.{name}", "measurement of the process model", name, measured)
    for name in model.manipulated:
        require("outputs", "output", name, plant.outputs)
    for name in plant.simulator.sensors:
        require(f"simulator.sensors.{name}", "input", name, plant.inputs)
    for name in plant.simulator.valves:
        require(f"simulator.valves.{name}", "output", name, plant.outputs)
