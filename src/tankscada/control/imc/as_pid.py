"""The PID that equals IMC on a first-order model with dead time."""

import math
from typing import Any

from tankscada.control.imc.law import FilterTuned, ImcOptions
from tankscada.control.law import Design, Situation
from tankscada.control.pid.block import PidBlock, Tuning
from tankscada.control.pid_settings import PidSettings

_ON_THE_ERROR = PidSettings(form="position")


def imc_pid(gain: float, lag: float, delay: float, filter_time: float) -> tuple[Tuning, float]:
    """With a first-order Padé term and a second-order filter: the PID, and the lag in series."""
    ti, reach = lag + delay / 2, 2 * filter_time + delay / 2
    return Tuning(ti / (gain * reach), ti, lag * delay / (2 * ti)), filter_time**2 / reach


class ImcPid(FilterTuned):
    attribute = "PidTf"

    def __init__(self, design: Design, options: ImcOptions) -> None:
        super().__init__(design, options)
        self._reduced = [element.first_order() for element in self.elements]
        self._blocks = [PidBlock(Tuning(0.0, 0.0, 0.0), _ON_THE_ERROR) for _ in design.loops]
        self._errors = [0.0] * len(design.loops)

    def feedback(self, i: int, z: Any) -> tuple[Any, Any]:
        tuning, lag = imc_pid(*self._reduced[i], self.filter_times.wanted[i])
        below, above = PidBlock(tuning, _ON_THE_ERROR).feedback(z, self.design.period)
        kept = math.exp(-self.design.period / lag)
        return below, above * (1 - kept) * z / (z - kept)

    def align_loop(self, now: Situation, i: int) -> None:
        self._set_tuning(i)
        self._errors[i] = now.setpoint.item(i) - now.pv.item(i)
        self._blocks[i].align(self._errors[i], 0.0, now.output.item(i))

    def step_loop(self, now: Situation, i: int) -> float:
        """The lag comes first, so that the PID's own limits are the valve's."""
        error, lag = now.setpoint.item(i) - now.pv.item(i), self._set_tuning(i)
        self._errors[i] = error + (self._errors[i] - error) * math.exp(-now.dt / lag)
        limits = now.low.item(i), now.high.item(i)
        return self._blocks[i].step(self._errors[i], 0.0, now.output.item(i), *limits, now.dt)

    def _set_tuning(self, i: int) -> float:
        """Returns the lag in series."""
        self._blocks[i].tuning, lag = imc_pid(*self._reduced[i], self.filter_times.present.item(i))
        return lag
