"""Generic model control: ask the model for dy/dt = K1·e + K2·∫e dt."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from tankscada.control.glide import Glide
from tankscada.control.gmc.inversion import Inversion, ModelInversion
from tankscada.control.gmc.jacket import JacketInversion
from tankscada.control.law import Design, Law, Situation
from tankscada.control.linear.stability import ClosedLoop
from tankscada.control.modelled import Handover, Modelled, doubts_in_manual, per_loop
from tankscada.control.pid.law import LONGEST_TIME
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError
from tankscada.core.settings import Period, Positive, SettingError, Settings


class GmcOptions(Settings):
    tau: Period | dict[str, Period]
    xi: Positive | dict[str, Positive] = 1.0
    estimator: Literal["none", "energy-balance", "ekf"] = "none"
    heat_transfer_factor: Positive = (
        1.0  # the controller's U over the model's; jacketed vessels only
    )


class Gmc(Law):
    Options = GmcOptions

    def __init__(self, design: Design, options: GmcOptions) -> None:
        super().__init__(design, options)
        plant, loops = Modelled(design), design.loops
        self._plant = plant
        self._inversion: Inversion
        if vessel := plant.model.jacketed_vessel():
            self._inversion = JacketInversion(
                plant, vessel, options.estimator, options.heat_transfer_factor
            )
            if options.estimator == "none":
                self.notes.append(
                    'With estimator = "none", GMC ignores the heat of reaction, which may run away'
                )
        elif options.estimator == "energy-balance":
            raise SettingError(
                "estimator", 'this one is for a jacketed vessel; use "ekf" or "none"'
            )
        else:
            self._inversion = ModelInversion(plant, options.estimator == "ekf")
        tau, xi = (
            per_loop(design, "tau", options.tau),
            per_loop(design, "xi", options.xi, lambda _: 1.0),
        )
        self._tuning = Glide([*tau, *xi])
        times = (min(design.period, *tau), LONGEST_TIME)
        self.tags = [
            *(loop.tuning_tag("Tau", "GMC time constant", "s", times) for loop in loops),
            *(loop.tuning_tag("Xi", "GMC damping", "", (0.01, 1000.0)) for loop in loops),
            *self._inversion.tags,
        ]
        self._integral = np.zeros(len(loops))  # K2·∫e dt
        self._handover = Handover(len(loops))
        self._last_pv = np.zeros(len(loops))

    def closed_loop(self, active: BoolArray) -> ClosedLoop:
        near, period = self._inversion.linearised(active), self.design.period
        tau, xi = np.reshape(self._tuning.wanted, (2, -1))[:, active]

        def law(z: Any) -> tuple[Any, Any]:
            change = (1 - 1 / z)[:, None, None]
            gains = change * np.diag(2 * xi / tau) + np.diag(period / tau**2)
            above = near.by_rates @ gains @ near.controlled - change * near.by_readings
            return change * np.eye(len(tau)), above

        return ClosedLoop(near.process, law, drift=self._plant.drift)

    def check_stability(self) -> None:
        self._inversion.check_zeros()
        count = len(self.design.loops)
        if not self.closed_loop(np.ones(count, bool)).settles(max(self._tuning.wanted[:count])):
            raise InputError(
                "GMC would be unstable or nearly so on the model, acting every "
                f"{self.design.period:g} s; lengthen tau, bring xi nearer to 1, or shorten "
                "control.period"
            )

    def doubts(self) -> Sequence[str]:
        return doubts_in_manual(self.design, self.closed_loop)

    def start(self, now: Situation) -> None:
        self._tuning.finish()
        self._integral = self._inversion.resting_rates(now)

    def align(self, now: Situation, loops: BoolArray) -> None:
        if loops.all():
            self._tuning.finish()
        self._integral = np.where(loops, self._inversion.resting_rates(now), self._integral)
        self._handover.begin(loops)

    def retuned(self, now: Situation, loops: BoolArray) -> None:
        """The tuning glides, and the integral stays as it is."""

    def retire(self) -> None:
        self._inversion.forget()

    def step(self, now: Situation) -> FloatArray:
        tau, xi = self._tuning.present.reshape(2, -1)
        self._tuning.advance()
        self._take_motion_out_of_integral(now)
        error = np.where(now.active, now.setpoint - now.pv, 0.0)
        integral = self._integral + error * now.dt / tau**2
        wanted = self._inversion.outputs(now, 2 * xi / tau * error + integral)
        # At a limit the integral may only shrink.
        free = (wanted >= now.low) & (wanted <= now.high) | (
            np.abs(integral) < np.abs(self._integral)
        )
        self._integral = np.where(free, integral, self._integral)
        return self._handover.apply(now, wanted)

    def _take_motion_out_of_integral(self, now: Situation) -> None:
        """`align` takes the model's whole rate for its error. What the PV really did is none."""
        if (held := self._handover.just_held & now.active).any():
            rates, integral = np.nan_to_num((now.pv - self._last_pv) / now.dt), self._integral
            motion = rates.clip(np.minimum(integral, 0.0), np.maximum(integral, 0.0))
            self._integral = integral - held * motion
        self._last_pv = now.pv

    def needs(self, loop: int) -> Sequence[str]:
        return self._inversion.needs

    def values(self) -> Sequence[float]:
        return [*self._tuning.wanted, *self._inversion.estimates]

    def tune(self, tag: str, value: float) -> None:
        self._tuning.aim([each.name for each in self.tags].index(tag), value)
