"""Reads a device and never writes to it, for checking its wiring."""

import math
from dataclasses import dataclass

import numpy as np

from tankscada.core.quality import Quality
from tankscada.drivers.conditioning import Conditioner
from tankscada.drivers.devices import Device
from tankscada.drivers.points import Outcome, PointDriver
from tankscada.drivers.scaling import Scaling
from tankscada.runtime.keeper import is_plausible
from tankscada.runtime.link import Link


@dataclass(frozen=True)
class Row:
    name: str
    device: str  # empty for [driver]
    address: str
    signal: float
    signal_unit: str
    value: float
    unit: str
    quality: str
    problem: str


class Observer:
    def __init__(self, device: Device) -> None:
        self._device, driver = device, device.driver
        self._name = "" if device.entry.key == "driver" else device.entry.name
        self._link = None
        if isinstance(driver, PointDriver):
            driver.observe_only()
            self._link = Link(driver)
        self.problem = ""  # why nothing was answered
        waiting = (len(driver.inputs), len(driver.outputs))
        self._show(*(Outcome.all_missed(count, Quality.BAD_WAITING, "") for count in waiting))

    async def look(self, tries: int = 1) -> None:
        """Bring `rows` and `problem` up to date."""
        for _ in range(tries):
            inputs, outputs = await self._read()
            if not (inputs.problems or outputs.problems):
                break
        self._show(inputs, outputs)
        problems = [*inputs.problems.values(), *outputs.problems.values()]
        qualities = np.concatenate([inputs.qualities, outputs.qualities])
        self.problem = ""
        if (qualities == Quality.BAD_LINK).any() and all(
            math.isnan(row.signal) for row in self.rows
        ):
            self.problem = f"no link to {self._name or 'the device'}: {problems[0]}"

    async def close(self) -> None:
        if self._link:
            await self._link.close()

    async def _read(self) -> tuple[Outcome, Outcome]:
        driver = self._device.driver
        if not self._link:
            readings = await driver.read()
            outputs = Outcome(readings.outputs, np.zeros(len(readings.outputs), np.uint8))
            return Outcome(readings.inputs, readings.qualities), outputs
        inputs = await self._link.read_inputs() if driver.inputs else Outcome.blank(0)
        return inputs, await self._link.read_outputs() if driver.outputs else Outcome.blank(0)

    def _show(self, inputs: Outcome, outputs: Outcome) -> None:
        plant, driver = self._device.plant, self._device.driver
        conditioner = Conditioner(plant.inputs.values(), driver.inputs)
        values, qualities = conditioner.condition(inputs.signals, inputs.qualities, 1.0)
        words = [Quality(quality).name.lower() for quality in qualities]

        scaling = Scaling(plant.outputs.values(), driver.outputs)
        positions, states = scaling.to_values(outputs.signals), []
        for i, position in enumerate(positions.tolist()):
            if i in outputs.problems:
                states.append(Quality(outputs.qualities[i]).name.lower())
            elif math.isnan(position):
                states.append("not readable")
            else:
                within = is_plausible(position, scaling.low[i], scaling.high[i])
                states.append("good" if within else "out of range")

        self.rows = [
            Row(
                name,
                self._name,
                wiring[i].address,
                outcome.signals[i],
                wiring[i].unit,
                scaled[i],
                instruments[name].unit,
                judged[i],
                outcome.problems.get(i) or outcome.statuses.get(i, ""),
            )
            for instruments, wiring, outcome, scaled, judged in (
                (plant.inputs, driver.inputs, inputs, values, words),
                (plant.outputs, driver.outputs, outputs, positions, states),
            )
            for i, name in enumerate(instruments)
        ]
