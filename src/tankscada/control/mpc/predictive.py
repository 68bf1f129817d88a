"""What linear, explicit and nonlinear MPC share: their tuning, and the proof that it is stable."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from tankscada.control.glide import Glide
from tankscada.control.law import Design, Law, Situation
from tankscada.control.linear.stability import ClosedLoop, StateSpace, first_robust
from tankscada.control.modelled import Handover, Modelled, doubts_in_manual
from tankscada.control.mpc.quadratic import SoftLimit
from tankscada.control.mpc.tuning import PredictiveOptions, Tuning, candidates
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError, unknown
from tankscada.core.settings import SettingError
from tankscada.core.tags import Tag

Verdict = TypeVar("Verdict")
ROBUST = 3.0  # Ms


class Predictive(Law):
    """A subclass sets up its estimator, and then calls `choose_tuning`."""

    usual_moves: ClassVar[int] = 8

    def __init__(self, design: Design, options: PredictiveOptions) -> None:
        super().__init__(design, options)
        self.plant = plant = Modelled(design)
        self.linear = plant.linear
        sensed = [plant.model.measured[i] for i in plant.sensed]
        for name in options.soft_limits:
            if name not in sensed:
                raise SettingError(f"soft_limits.{name}", unknown("measurement", name, sensed))
        self.limited = [sensed.index(name) for name in options.soft_limits]  # among the sensors
        self.every = np.ones(len(design.loops), bool)
        self.handover = Handover(len(design.loops))
        self.tracking = False  # whether the estimator has followed the plant up to now

    @abstractmethod
    def estimator_matrix(self) -> FloatArray:
        """The next estimate, from the last estimate, all outputs and the readings."""

    @abstractmethod
    def gain_matrix(self, active: BoolArray) -> FloatArray:
        """Clear of all limits: the next outputs, from the estimate and all last outputs."""

    def choose_tuning(self) -> None:
        """The first that is robust, or else the nearest. `check_stability` has the last word."""

        def sensitivity(tuning: Tuning) -> float:
            self._adopt(tuning)
            return self._judged(lambda loop: loop.peak_sensitivity, math.inf)

        first, *others = dict.fromkeys(candidates(self.plant, self.options, self.usual_moves))
        self._adopt(first_robust([first, *others], sensitivity, ROBUST)[0] if others else first)

    def _adopt(self, tuning: Tuning) -> None:
        self.horizon, self.weights = tuning.horizon, np.array(tuning.weights)
        self.move_weights = Glide(tuning.move_weights)

    def soft_limits(self, active: BoolArray, trusted: BoolArray) -> list[SoftLimit]:
        """Those whose sensors are good. Each has the heaviest loop's weight, span for span."""
        plant, limits = self.plant, self.options.soft_limits.values()
        heaviest = (self.weights * plant.pv_spans**2)[active].max()
        return [
            SoftLimit(plant.sensed[i], low, high, heaviest / plant.sensor_spans[i] ** 2)
            for i, (low, high), good in zip(self.limited, limits, trusted, strict=True)
            if good
        ]

    def closed_loop(self, active: BoolArray) -> ClosedLoop:
        plant, estimator = self.plant, self.estimator_matrix()
        size, count = len(estimator), int(active.sum())
        remembered = [*range(size), *(size + plant.columns[active])]
        gain = self.gain_matrix(active)[:, remembered]
        # The law's state is its last estimate and outputs. It estimates, and then it moves.
        move = np.vstack([np.eye(size, size + count), gain])
        a = move @ np.vstack([estimator[:, remembered], np.eye(count, size + count, size)])
        b = move[:, :size] @ estimator[:, -len(plant.sensed) :]
        law = StateSpace(a, {-1: b}, np.eye(count, size + count, size))

        def feedback(z: Any) -> tuple[Any, Any]:
            return np.broadcast_to(np.eye(count), (len(z), count, count)), -law.at(z)

        return ClosedLoop(plant.open_loop(plant.sensed, active), feedback, law.poles, plant.drift)

    def _judged(self, judge: Callable[[ClosedLoop], Verdict], hopeless: Verdict) -> Verdict:
        try:
            with np.errstate(over="raise", invalid="raise"):
                return judge(self.closed_loop(self.every))
        except (ArithmeticError, ValueError):  # an unstable plant, held over a long horizon
            return hopeless

    def doubts(self) -> Sequence[str]:
        return doubts_in_manual(self.design, self.closed_loop)

    def check_stability(self) -> None:
        foresight = self.horizon.length * self.design.period
        if self._judged(lambda loop: loop.settles(foresight), False):
            return
        options = self.options
        given = [key for key in ("horizon", "moves", "move_weight") if getattr(options, key)]
        remedies = [f"remove {' and '.join(given)}, to have the model choose"] * bool(given)
        remedies += ["set terminal_cost = true"] * (not options.terminal_cost)
        filtered = any(self.design.lags.get(tag.owner) for tag in self.plant.sensors)
        remedies += ["shorten the inputs' filters"] * filtered + ["shorten control.period"]
        raise InputError(
            f"with a horizon of {self.horizon.length}, {len(self.horizon.moves)} moves and these "
            "weights, the loop would be unstable or nearly so on the model; "
            + ", or ".join(remedies)
        )

    def move_weight_tags(self, attribute: str) -> list[Tag]:
        wanted = self.move_weights.wanted
        limits = (min(1e-9, *wanted), max(1e9, *wanted))
        return [
            loop.tuning_tag(attribute, "MPC's penalty on moves", "", limits)
            for loop in self.design.loops
        ]

    def tune(self, tag: str, value: float) -> None:
        self.move_weights.aim([each.name for each in self.tags].index(tag), value)

    def retuned(self, now: Situation, loops: BoolArray) -> None:
        """The weights glide."""

    def start(self, now: Situation) -> None:
        self.move_weights.finish()
        self.tracking = False

    def align(self, now: Situation, loops: BoolArray) -> None:
        if loops.all():
            self.move_weights.finish()
        self.handover.begin(loops)

    def retire(self) -> None:
        self.tracking = False

    def within_limits(self, now: Situation, u: FloatArray) -> FloatArray:
        """An output that was left outside its limits may need several steps to get back in."""
        low, high = np.array([loop.output_limits for loop in self.design.loops]).T
        u = u.copy()
        u[self.plant.columns[now.active]] = now.output.clip(low, high)[now.active]
        return u
