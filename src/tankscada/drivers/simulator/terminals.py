"""The simulator in real devices' signals, for emulators to serve."""

from collections.abc import Sequence

import numpy as np

from tankscada.config.plant import Plant
from tankscada.core.arrays import FloatArray
from tankscada.drivers.driver import Wiring
from tankscada.drivers.scaling import Scaling
from tankscada.drivers.simulator.driver import Simulator


class EmulatedProcess:
    """One simulator behind all of a plant's devices. Its values are in engineering units."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        with plant.naming_the_file():
            self.simulator = simulator = Simulator(plant)
        self._sensors = Scaling(plant.inputs.values(), simulator.inputs)
        self._valves = Scaling(plant.outputs.values(), simulator.outputs)
        readings = simulator.sample()
        self.inputs = self._sensors.to_values(readings.inputs)
        self.outputs = self._valves.to_values(readings.outputs)

    def advance(self, dt: float) -> None:
        self.simulator.apply(self._valves.to_signals(self.outputs).clip(4.0, 20.0))
        self.simulator.advance(dt)
        self.inputs = self._sensors.to_values(self.simulator.sample().inputs)


class Terminals:
    """One device's share of the process, in that device's signals."""

    def __init__(
        self,
        process: EmulatedProcess,
        plant: Plant,
        inputs: Sequence[Wiring],
        outputs: Sequence[Wiring],
    ) -> None:
        """`plant` holds the device's points alone."""
        self._process = process
        self._sensors = Scaling(plant.inputs.values(), inputs)
        self._valves = Scaling(plant.outputs.values(), outputs)
        self._inputs = np.flatnonzero([name in plant.inputs for name in process.plant.inputs])
        self._outputs = np.flatnonzero([name in plant.outputs for name in process.plant.outputs])

    def inputs(self) -> FloatArray:
        return self._sensors.to_signals(self._process.inputs[self._inputs])

    def outputs(self) -> FloatArray:
        return self._valves.to_signals(self._process.outputs[self._outputs])

    def drive(self, signals: FloatArray) -> None:
        self._process.outputs[self._outputs] = self._valves.to_values(np.nan_to_num(signals))
