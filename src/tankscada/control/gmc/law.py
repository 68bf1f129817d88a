"""Generic model control: ask the model for dy/dt = K1·e + K2·∫e dt."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from tankscada.control.gmc.inversion import Inversion, JacketInversion, ModelInversion
from tankscada.control.law import Design, Law, Situation
from tankscada.control.modelled import Handover, Modelled, per_loop
from tankscada.control.pid.law import LONGEST_TIME
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.settings import Period, Positive, SettingError, Settings
from tankscada.plants.batch_reactor import BatchReactor


class GmcOptions(Settings):
    tau: Period | dict[str, Period]
    xi: Positive | dict[str, Positive] = 1.0
    estimator: Literal["none", "energy-balance", "ekf"] = "none"
    heat_transfer_factor: Positive = 1.0  # the controller's U over the model's; batch reactor only


class Gmc(Law):
    Options = GmcOptions

    def __init__(self, design: Design, options: GmcOptions) -> None:
        super().__init__(design, options)
        plant, loops = Modelled(design), design.loops
        self._inversion: Inversion
        if isinstance(plant.model, BatchReactor):
            self._inversion = JacketInversion(
                plant, options.estimator, options.heat_transfer_factor
            )
        elif options.estimator == "energy-balance":
            raise SettingError(
                "estimator", 'this one is for the batch reactor; use "ekf" or "none"'
            )
        else:
            self._inversion = ModelInversion(plant, options.estimator == "ekf")
        tau, xi = (
            per_loop(design, "tau", options.tau, None),
            per_loop(design, "xi", options.xi, 1.0),
        )
        self._tuning = np.array([*tau, *xi])
        times = (min(design.period, *tau), LONGEST_TIME)
        self.tags = [
            *(loop.tuning_tag("Tau", "GMC time constant", "s", times) for loop in loops),
            *(loop.tuning_tag("Xi", "GMC damping", "", (0.01, 1000.0)) for loop in loops),
            *self._inversion.tags,
        ]
        self._integral = np.zeros(len(loops))  # K2·∫e dt
        self._handover = Handover(len(loops))

    def start(self, now: Situation) -> None:
        self._integral = self._inversion.resting_rates(now)

    def align(self, now: Situation, loops: BoolArray) -> None:
        self._integral = np.where(loops, self._inversion.resting_rates(now), self._integral)
        self._handover.begin(loops)

    def retire(self) -> None:
        self._inversion.forget()

    def step(self, now: Situation) -> FloatArray:
        tau, xi = self._tuning.reshape(2, -1)
        error = np.where(now.active, now.setpoint - now.pv, 0.0)
        integral = self._integral + error * now.dt / tau**2
        wanted = self._inversion.outputs(now, 2 * xi / tau * error + integral)
        # At a limit the integral may only shrink.
        free = (wanted >= now.low) & (wanted <= now.high) | (
            np.abs(integral) < np.abs(self._integral)
        )
        self._integral = np.where(free, integral, self._integral)
        return self._handover.apply(now, wanted)

    def needs(self, loop: int) -> Sequence[str]:
        return self._inversion.needs

    def values(self) -> Sequence[float]:
        return [*self._tuning, *self._inversion.estimates]

    def tune(self, tag: str, value: float) -> None:
        self._tuning[[each.name for each in self.tags].index(tag)] = value
