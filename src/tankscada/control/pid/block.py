"""One loop's PID, in four forms."""

from dataclasses import dataclass
from typing import Any

from tankscada.control.glide import GLIDE_STEPS
from tankscada.control.pid_settings import PidSettings


@dataclass(slots=True)
class Tuning:
    kc: float
    ti: float  # 0 for no integral action
    td: float


class PidBlock:
    """All forms are u = bias + P + D; they differ in what they remember.

    `tuning` may change between any two steps, and the output does not jump.
    """

    def __init__(self, tuning: Tuning, settings: PidSettings) -> None:
        self.tuning = tuning
        self._settings = settings
        self._sign = -1.0 if settings.action == "direct" else 1.0
        # Starting from the real output would lose the part of a lead that a limit cut off, and
        # still take all of it back.
        self._velocity = settings.form.startswith("velocity") and not settings.feedforward
        # The share of the set point that the proportional and derivative terms see.
        self._p_weight = 0.0 if settings.form == "velocity-pv" else 1.0
        self._d_weight = 0.0 if settings.form.endswith("-pv") else 1.0
        self.align(0.0, 0.0, 0.0)

    def align(self, setpoint: float, pv: float, output: float) -> None:
        self._gain, self._td = self._sign * self.tuning.kc, self.tuning.td
        self._d_gain, self._d_glide = self._gain * self._td, 0
        self._p_input = self._p_weight * setpoint - pv
        self._d_input = self._d_weight * setpoint - pv
        self._d = self._slope = self._beyond_limit = 0.0
        self._integral: float | None = None  # what the latest step added to the bias
        self._bias = output - self._gain * self._p_input
        self._setpoint, self._overruled = setpoint, False

    def shift(self, move: float) -> None:
        """Add this to the output from the next step on."""
        self._bias += move

    def follow(self, achieved: float, dt: float) -> None:
        """Before a step, if the last one was overruled: external reset feedback.

        In place of integrating, the reset term lags after what was achieved. So the output
        settles Kc times the error away from that, and meets it as the error passes zero.
        """
        self._overruled = True
        if self._integral is not None and (ti := self.tuning.ti):
            self._bias -= self._integral
            reset = self._bias - self._gain * (1 - self._p_weight) * self._setpoint
            self._bias += (achieved - reset) * min(dt / ti, 1.0)

    def step(
        self, setpoint: float, pv: float, output: float, low: float, high: float, dt: float
    ) -> float:
        gain, ti, td = self._sign * self.tuning.kc, self.tuning.ti, self.tuning.td
        anti_windup = self._settings.anti_windup
        if gain != self._gain or td != self._td:
            self._take_tuning(gain, td)
        elif self._d_glide:
            self._d_gain += (gain * td - self._d_gain) / self._d_glide
            self._d_glide -= 1
        if self._velocity and anti_windup and not self._overruled:
            self._bias = output - gain * self._p_input - self._d  # a move starts at the real output

        d_input, lag = self._d_weight * setpoint - pv, self._settings.derivative_filter * td
        self._slope = (lag * self._slope + d_input - self._d_input) / (lag + dt)
        self._d, self._d_input = self._d_gain * self._slope, d_input
        self._p_input = self._p_weight * setpoint - pv
        rest = self._bias + gain * self._p_input + self._d
        integral = gain * (setpoint - pv) * dt / ti if ti else 0.0
        if anti_windup:  # integrate up to a limit, never into it
            integral = min(max(integral, min(low - rest, 0.0)), max(high - rest, 0.0))
        self._bias += integral
        self._integral, self._setpoint, self._overruled = integral, setpoint, False
        limited = min(max(rest + integral, low), high)
        self._beyond_limit = rest + integral - limited
        return limited

    def _take_tuning(self, gain: float, td: float) -> None:
        """The bias makes up for the change in P. That in D is noisy, so it is faded in."""
        shift = (self._gain - gain) * self._p_input - self._beyond_limit
        # At a limit, only so much as keeps the output there: more would be windup.
        if shift * self._beyond_limit >= 0:
            self._bias += shift
        self._gain, self._td, self._d_glide = gain, td, GLIDE_STEPS

    def feedback(self, z: Any, period: float) -> tuple[Any, Any]:
        """D and N of D·u = −N·y, at points of the z-plane."""
        gain, ti, td = self._sign * self.tuning.kc, self.tuning.ti, self.tuning.td
        change, lag = 1 - 1 / z, self._settings.derivative_filter * td
        direct = gain * (1 + td * change / (lag * change + period))
        if not (ti and gain):
            return z**0, direct
        return change, direct * change + gain * period / ti
