"""A process model behind 4–20 mA instruments."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from tankscada.config.plant import Plant
from tankscada.core.arrays import FloatArray
from tankscada.core.board import Board
from tankscada.core.commands import Refused, Status
from tankscada.core.errors import InputError
from tankscada.core.events import SEVERITY, EventKind, Priority
from tankscada.core.settings import SettingError, require
from tankscada.core.tags import DataType
from tankscada.drivers.driver import Readings, Wiring
from tankscada.drivers.scaling import Scaling
from tankscada.drivers.simulator.disturbances import Disturbance
from tankscada.drivers.simulator.instruments import CURRENT_LOOP, Sensors, Valves
from tankscada.drivers.simulator.knobs import Knobs
from tankscada.plants.model import ProcessModel


class Simulator:
    """Stands still until advanced. Give `model` to run another plant than the nominal one."""

    def __init__(self, plant: Plant, model: ProcessModel | None = None) -> None:
        model = model or plant.model()
        if model is None:
            raise SettingError("process", "is missing, and the simulator needs a process model")
        _check(plant, model)
        self._nominal = model
        self.inputs: Sequence[Wiring] = [CURRENT_LOOP] * len(plant.inputs)
        self.outputs: Sequence[Wiring] = [CURRENT_LOOP] * len(plant.outputs)
        self._scaling = Scaling(plant.outputs.values(), self.outputs)
        measured = {name: i for i, name in enumerate(model.measured)}
        self._measured = np.array([measured[name] for name in plant.inputs], int)
        valves = [name for name in model.manipulated if name in plant.outputs]
        self._manipulated = np.array([list(plant.outputs).index(name) for name in valves], int)
        self._driven = np.array([model.manipulated.index(name) for name in valves], int)
        digital = [plant.outputs[name].digital for name in valves]
        self._to_model = np.where(digital, model.switched_on, 1.0)
        self._openings = np.array(model.initial()[1], float)  # another device's stay as they start
        self._good = np.zeros(len(plant.inputs), np.uint8)

        self.knobs = knobs = Knobs()
        noise, upsets = np.random.default_rng(plant.simulator.seed).spawn(2)
        self._disturbances = [Disturbance(name, knobs, upsets) for name in model.disturbances]
        self._sensors = Sensors(plant, knobs, noise)
        self._valves = Valves(plant, valves, knobs)
        for name, value in model.adjustable().items():
            knobs.add(f"Process.{name}", "", partial(self._adjust, name), value=value)
        self._overflow = knobs.add(
            "Overflow", "A tank is spilling", type=DataType.BOOLEAN, writer=None
        )
        knobs.add(
            "Reset", "Write true to start afresh", self.reset, momentary=True, type=DataType.BOOLEAN
        )

        commanded = np.array([output.safe_value for output in plant.outputs.values()])
        commanded[self._manipulated] = self._openings[self._driven] / self._to_model
        self._signals = self._scaling.to_signals(commanded)
        self.reset()

    def add_tags(self, board: Board) -> None:
        self.knobs.attach(board)

    def reset(self, wanted: float = True) -> None:
        """The process returns to its start. The loops keep their modes, set points and outputs."""
        if wanted:
            self._use(self._nominal)
            self.state, stems = self._nominal.initial()
            self._valves.reset(stems[self._driven] / self._to_model)
            self._sensors.reset()
            self.knobs.reset()
            self.sample()  # a sensor that freezes at once has a reading to keep

    def _use(self, model: ProcessModel) -> None:
        self.model, self._integrate = model, model.integrator()

    def _adjust(self, name: str, value: float) -> None:
        try:
            self._use(self.model.pinned().adjusted({name: value}))
        except InputError as error:
            raise Refused(str(error), Status.OUT_OF_RANGE) from None

    def advance(self, dt: float) -> None:
        wanted = self._scaling.to_values(self._signals)[self._manipulated]
        sizes = np.array([each.during(dt) for each in self._disturbances])
        self._openings[self._driven] = self._valves.move(wanted, dt) * self._to_model
        try:
            self.state = self._integrate(self.state, self._openings.copy(), sizes, dt)
        except ArithmeticError:  # a model driven out of its range reads as failed sensors
            self.state = np.full(len(self.state), np.nan)
        if (spilling := self.model.overflowing(self.state)) != self._overflow.value:
            self._overflow.set(spilling)
            if spilling and self.knobs.board:
                self.knobs.board.note(
                    EventKind.SYSTEM, "Sim", "A tank overflows", SEVERITY[Priority.HIGH]
                )

    def sample(self) -> Readings:
        signals = self._sensors.signals(self.model.measure(self.state)[self._measured])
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
    inputs = {name for entry in plant.device_entries for name in entry.inputs}
    outputs = [name for entry in plant.device_entries for name in entry.outputs]
    for name in model.manipulated:
        if name not in model.optional:
            require("outputs", "output", name, outputs)
    for name in plant.simulator.sensors:
        require(f"simulator.sensors.{name}", "input", name, inputs)
    for name in plant.simulator.valves:
        require(f"simulator.valves.{name}", "output", name, outputs)
