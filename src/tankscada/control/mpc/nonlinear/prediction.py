"""Where a plan of outputs leads the nonlinear model, and how that depends on the plan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tankscada.control.linear.local import LocalModel, Slopes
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
class Ending:
    """The state's rate at the horizon, and the model's linearisation there."""

    rate: FloatArray
    rate_slopes: FloatArray
    a: FloatArray
    b: FloatArray
    c: FloatArray


@dataclass(frozen=True)
class Prediction:
    """Slopes have a column for each entry of the plan, the state, the push and the last outputs."""

    measured: FloatArray  # by interval, at its end
    measured_slopes: FloatArray
    ending: Ending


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
        self._known: Sequence[Slopes | None] = [None] * len(moves)  # from the last prediction
        self._leak = LEAK * plant.linear.b[:, self.columns]
        (n, count), self._in_force = self._leak.shape, np.eye(len(horizon.moves))[moves]
        size = count * len(horizon.moves)
        self._first_slopes = np.eye(n, size + 2 * n + count, size)
        forcing = np.hstack([np.zeros((n, size + n)), np.eye(n), -self._leak])
        self._fixed_forcing = np.tile(forcing, (len(moves), 1, 1))

    def predict(self, start: Start, plan: FloatArray) -> Prediction:
        """`plan` has a row a move, and a column an active loop."""
        columns, (moves, count), n = self.columns, plan.shape, len(start.state)
        inputs = np.repeat(start.u[None], moves, axis=0)
        inputs[:, columns] = plan
        pushes = start.push + (plan - start.u[columns]) @ self._leak.T
        x, strides = start.state, []
        for (move, duration), known in zip(self._intervals, self._known, strict=True):
            if not start.in_time():
                raise OutOfTime
            strides.append(self._model.stride(x, inputs[move], pushes[move], duration, known))
            x = strides[-1].end
        ends, rates, used = zip(*strides, strict=True)
        _, rate_slopes, by_state, by_rate = map(np.array, zip(*used, strict=True))
        self._known = used if np.isfinite(by_rate).all() else [None] * len(used)

        # What acts on the rates in each interval, and then what that does to the states.
        by_outputs = rate_slopes[:, :, n + columns] + self._leak
        forcing = self._fixed_forcing.copy()
        forcing[:, :, : plan.size] = (
            self._in_force[:, None, :, None] * by_outputs[:, :, None, :]
        ).reshape(len(ends), n, moves * count)
        slopes, before = by_rate @ forcing, self._first_slopes
        for grown, added in zip(by_state, slopes, strict=True):
            added += grown.dot(before)
            before = added
        measured, sensing = map(np.array, zip(*map(self._model.measure, ends), strict=True))
        a, b = np.hsplit(rate_slopes[-1], [n])
        end = Ending(by_state[-1] @ rates[-1], a @ before + forcing[-1], a, b, sensing[-1])
        return Prediction(measured, sensing @ slopes, end)
