"""Where a plan of outputs leads the nonlinear model, and how that depends on the plan."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tankscada.control.linear.local import LocalModel, Stride
from tankscada.control.modelled import Modelled
from tankscada.control.mpc.tuning import Horizon, spread
from tankscada.core.arrays import BoolArray, FloatArray

LEAST_INTERVALS = 10
# Each valve keeps this share of its nominal effect, for moves away from where it is. Beyond the
# opening at which its flow stops, nothing else would point the way back.
LEAK = 0.01


class OutOfTime(Exception):
    """The step has used its share of the period."""


@dataclass(frozen=True)
class Start:
    """What is known at the beginning of the horizon."""

    state: FloatArray
    push: FloatArray  # of the disturbances, on the state's rates
    u: FloatArray  # all the model's outputs, as they are
    in_time: Callable[[], bool] = lambda: True


@dataclass(frozen=True)
class Prediction:
    """Slopes have a column for each entry of the plan, the state, the push and the last outputs."""

    measured: FloatArray  # by interval, at its end
    measured_slopes: FloatArray
    rate: FloatArray  # of the state, at the horizon
    rate_slopes: FloatArray
    last: Stride
    sensing: FloatArray  # the measurements' slopes by the state, at the horizon


class Predictor:
    """Cuts the horizon into intervals that grow, and takes one stride through each."""

    def __init__(
        self, plant: Modelled, model: LocalModel, horizon: Horizon, active: BoolArray
    ) -> None:
        self._model, self.columns = model, plant.columns[active]
        ends = {*horizon.moves[1:], horizon.length}
        if len(ends) < LEAST_INTERVALS:
            ends |= set(spread(horizon.length, LEAST_INTERVALS).tolist())
        self.ends = np.array(sorted(ends))
        lengths = np.diff(self.ends, prepend=0)
        # How many periods each interval's end stands for, by the trapezoid rule.
        self.shares = (lengths + np.append(lengths[1:], 1)) / 2
        moves = horizon.move_at(self.ends - lengths).tolist()
        self._intervals = list(zip(moves, (lengths * plant.design.period).tolist(), strict=True))
        self._leak = LEAK * plant.linear.b[:, self.columns]

    def predict(self, start: Start, plan: FloatArray) -> Prediction:
        """`plan` has a row a move, and a column an active loop."""
        columns, n, count, size = self.columns, len(start.state), plan.shape[1], plan.size
        inputs = np.tile(start.u, (len(plan), 1))
        inputs[:, columns] = plan
        pushes = start.push + (plan - start.u[columns]) @ self._leak.T
        x, slopes = start.state, np.eye(n, size + 2 * n + count, size)
        forcing = np.hstack([np.zeros((n, size + n)), np.eye(n), -self._leak])
        measured, measured_slopes = [], []
        for move, duration in self._intervals:
            if not start.in_time():
                raise OutOfTime
            stride = self._model.stride(x, inputs[move], pushes[move], duration)
            forcing[:, :size] = 0.0
            forcing[:, count * move : count * (move + 1)] = stride.b[:, columns] + self._leak
            x, slopes = stride.end, stride.by_state @ slopes + stride.by_rate @ forcing
            values, sensing = self._model.measure(x)
            measured.append(values)
            measured_slopes.append(sensing @ slopes)
        rate, rate_slopes = stride.by_state @ stride.rate, stride.a @ slopes + forcing
        return Prediction(
            np.array(measured), np.array(measured_slopes), rate, rate_slopes, stride, sensing
        )
