"""The PID that equals IMC on a first-order model with dead time."""

import math

from tankscada.control.imc.law import FilterTuned, ImcOptions
from tankscada.control.law import Design, Situation
from tankscada.control.pid.law import PidBlock, Tuning
from tankscada.control.pid_settings import PidSettings


def imc_pid(gain: float, lag: float, delay: float, filter_time: float) -> tuple[Tuning, float]:
    """With a first-order Padé term and a second-order filter: the PID, and the lag in series."""
    ti, reach = lag + delay / 2, 2 * filter_time + delay / 2
    return Tuning(ti / (gain * reach), ti, lag * delay / (2 * ti)), filter_time**2 / reach


class ImcPid(FilterTuned):
    attribute = "PidTf"

    def __init__(self, design: Design, options: ImcOptions) -> None:
        super().__init__(design, options)
        self._blocks: dict[int, tuple[PidBlock, float]] = {}
        self._errors: dict[int, float] = {}

    def align_loop(self, now: Situation, i: int) -> None:
        tuning, lag = imc_pid(*self.elements[i].first_order(), self.filter_times[i])
        self._blocks[i] = PidBlock(tuning, PidSettings(form="position")), lag
        self._errors[i] = now.setpoint.item(i) - now.pv.item(i)
        self._blocks[i][0].align(self._errors[i], 0.0, now.output.item(i))

    def step_loop(self, now: Situation, i: int) -> float:
        """The lag comes first, so that the PID's own limits are the valve's."""
        block, lag = self._blocks[i]
        error = now.setpoint.item(i) - now.pv.item(i)
        self._errors[i] = error + (self._errors[i] - error) * math.exp(-now.dt / lag)
        limits = now.low.item(i), now.high.item(i)
        return block.step(self._errors[i], 0.0, now.output.item(i), *limits, now.dt)
