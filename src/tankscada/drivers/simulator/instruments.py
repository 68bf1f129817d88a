"""How simulated sensors and valves fall short, and fail."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from tankscada.config.plant import Plant
from tankscada.config.simulator import SensorSettings, ValveSettings
from tankscada.core.arrays import FloatArray
from tankscada.core.tags import DataType
from tankscada.drivers.driver import Wiring
from tankscada.drivers.scaling import Scaling
from tankscada.drivers.simulator.knobs import Knobs

CURRENT_LOOP = Wiring((4.0, 20.0), "mA", ne43=True, address="simulated")
SATURATION = (3.8, 20.5)  # mA; a working transmitter stays within NE43's measuring range
SENSOR_FAULTS = {"None": math.nan, "Broken wire": 2.0, "Short circuit": 22.0, "Frozen": math.nan}
CONTACT_FAULTS = SENSOR_FAULTS | {"Broken wire": 4.0, "Short circuit": 20.0}  # plain off and on
VALVE_FAULTS = ("None", "Stuck", "Air loss")


class Sensors:
    def __init__(self, plant: Plant, knobs: Knobs, random: np.random.Generator) -> None:
        self._scaling = Scaling(plant.inputs.values(), [CURRENT_LOOP] * len(plant.inputs))
        self._ideal, self._random, perfect = plant.simulator.ideal, random, SensorSettings()
        sensors = [plant.simulator.sensors.get(name, perfect) for name in plant.inputs]
        self._noise = np.array([sensor.noise for sensor in sensors])
        self._resolution = np.array([sensor.resolution or 1e-12 for sensor in sensors])
        self._spike_chance = np.array([sensor.spike_chance for sensor in sensors])
        self._spike_size = np.array([sensor.spike_size for sensor in sensors])
        self._contacts = [i for i, each in enumerate(plant.inputs.values()) if each.digital]
        self._signals = np.full(len(sensors), 12.0)
        self.reset()
        for i, (name, each) in enumerate(plant.inputs.items() if plant.simulator.faults else ()):
            states, span = tuple(SENSOR_FAULTS), each.range[1] - each.range[0]
            knobs.add(
                f"{name}.Fault", "", partial(self._fail, i), type=DataType.UINT32, states=states
            )
            knobs.add(
                f"{name}.Bias", "", partial(self._bias, i), unit=each.unit, range=(-span, span)
            )

    def reset(self) -> None:
        self._biases = np.zeros(len(self._noise))
        self._forced: dict[int, float] = {}

    def _bias(self, i: int, bias: float) -> None:
        self._biases[i] = bias

    def _fail(self, i: int, fault: float) -> None:
        faults = CONTACT_FAULTS if i in self._contacts else SENSOR_FAULTS
        name, current = list(faults.items())[int(fault)]
        self._forced[i] = self._signals[i] if name == "Frozen" else current
        if not fault:
            del self._forced[i]

    def signals(self, values: FloatArray) -> FloatArray:
        values, count = values + self._biases, len(values)
        if not self._ideal:
            values += self._noise * self._random.standard_normal(count)
            if self._spike_chance.any():
                struck = self._random.random(count) < self._spike_chance
                values += struck * self._spike_size * self._random.uniform(-1, 1, count)
            values = np.round(values / self._resolution) * self._resolution
        if self._contacts:
            values[self._contacts] = values[self._contacts] > 0.5
        signals = np.minimum(
            np.maximum(self._scaling.to_signals(values), SATURATION[0]), SATURATION[1]
        )
        for i, current in self._forced.items():
            signals[i] = current
        self._signals = signals
        return signals


class Valves:
    def __init__(self, plant: Plant, names: Sequence[str], knobs: Knobs) -> None:
        self._ideal, perfect = plant.simulator.ideal, ValveSettings()
        valves = [plant.simulator.valves.get(name, perfect) for name in names]
        self._lag = np.array([valve.lag or 1e-12 for valve in valves])
        self._rate_limit = np.array([valve.rate_limit or math.inf for valve in valves])
        self._stiction = np.array([valve.stiction for valve in valves])
        ranges = (plant.outputs[name].range for name in names)
        self._unpowered = [ends[v.fails == "open"] for v, ends in zip(valves, ranges, strict=True)]
        for i, name in enumerate(names if plant.simulator.faults else ()):
            knobs.add(
                f"{name}.Fault",
                "",
                partial(self._fail, i),
                type=DataType.UINT32,
                states=VALVE_FAULTS,
            )

    def reset(self, stems: FloatArray) -> None:
        self.stems = self._aim = stems
        self._forced: dict[int, float] = {}

    def _fail(self, i: int, fault: float) -> None:
        self._forced[i] = (
            self.stems[i] if VALVE_FAULTS[int(fault)] == "Stuck" else self._unpowered[i]
        )
        if not fault:
            del self._forced[i]

    def move(self, wanted: FloatArray, dt: float) -> FloatArray:
        """Returns the mean openings over the step."""
        for i, opening in self._forced.items():
            wanted[i] = opening
        if self._ideal:
            self.stems = wanted
            return wanted
        # A stem sticks until the demand has moved on by its stiction, and then slips all the way.
        self._aim = np.where(np.abs(wanted - self._aim) >= self._stiction, wanted, self._aim)
        reach = self._rate_limit * dt
        move = ((self._aim - self.stems) * -np.expm1(-dt / self._lag)).clip(-reach, reach)
        self.stems = self.stems + move
        return np.asarray(self.stems - move / 2)
