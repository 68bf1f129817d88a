"""Laws with one controller a loop, and the decouplers that can join two of them."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from tankscada.control.law import Design, Law, Situation
from tankscada.control.linear.filter import Filter
from tankscada.control.linear.stability import ClosedLoop, diagonal, side_by_side
from tankscada.control.linear.transfer import Transfer
from tankscada.control.modelled import Modelled, doubts_in_manual
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError, unknown
from tankscada.core.settings import SettingError, Settings, under


class MultiloopOptions(Settings):
    decoupler: Literal["none", "full", "partial", "weighted"] = "none"
    dynamic: bool = True  # false for steady-state gains alone
    shielded: str | None = None  # partial: the loop that is kept from the other's moves
    weight: Annotated[float, Field(ge=0, le=1)] = 0.5  # weighted: f1, on D21; D12 has 1 − f1


class Multiloop(Law):
    Options: ClassVar[type[Settings]] = MultiloopOptions

    def __init__(self, design: Design, options: MultiloopOptions) -> None:
        super().__init__(design, options)
        self.every = np.ones(len(design.loops), bool)
        self._decouplers: list[Filter] = []
        if options.decoupler != "none":
            with under("decoupler"):
                if len(design.loops) != 2:
                    raise InputError("a decoupler joins exactly two loops")
                plant = self.plant
            for i, weight in enumerate(self._weights()):
                self._decouplers.append(Filter(self._decoupler(plant, i, weight), design.period))
        self._added, self._origin = np.zeros((2, 2))

    @cached_property
    def plant(self) -> Modelled:
        return Modelled(self.design)

    @abstractmethod
    def feedback(self, i: int, z: Any) -> tuple[Any, Any]:
        """D and N of one loop's D·u = −N·y, at points of the z-plane. Both are stable."""

    @abstractmethod
    def align_loop(self, now: Situation, i: int) -> None: ...

    @abstractmethod
    def step_loop(self, now: Situation, i: int) -> float: ...

    def closed_loop(self, active: BoolArray, *, decoupled: bool = True) -> ClosedLoop:
        """On the model, with the other loops in Manual."""

        def law(z: Any) -> tuple[Any, Any]:
            return side_by_side(self.feedback(i, z) for i in np.flatnonzero(active).tolist())

        def mixing(z: Any) -> Any:
            return np.eye(2) + diagonal([each.at(z) for each in self._decouplers])[..., ::-1]

        plant, mixed = self.plant, decoupled and self._decouplers and active.all()
        process = plant.open_loop(plant.rows[active], active)
        return ClosedLoop(process, law, drift=plant.drift, mixing=mixing if mixed else None)

    def unstable_loops(self) -> list[str]:
        """Those that are unstable on the model even with all others in Manual."""
        alone = zip(self.design.loops, np.diag(self.every), strict=True)
        return [loop.name for loop, active in alone if not self.closed_loop(active).stable]

    def check_stability(self) -> None:
        if not self._decouplers or self.closed_loop(self.every).stable:
            return
        if self.closed_loop(self.every, decoupled=False).stable:
            raise SettingError(
                "decoupler",
                "makes the loops unstable on the model; try another, none, or slower tuning",
            )

    def doubts(self) -> Sequence[str]:
        return doubts_in_manual(self.design, self.closed_loop)

    def retuned(self, now: Situation, loops: BoolArray) -> None:
        """Each controller takes new tuning in its stride."""

    def align(self, now: Situation, loops: BoolArray) -> None:
        if self._decouplers:
            self._added, self._origin, loops = np.zeros(2), now.output.copy(), self.every
            for decoupler in self._decouplers:
                decoupler.hold(0.0)
        for i in np.flatnonzero(loops).tolist():
            self.align_loop(now, i)

    def step(self, now: Situation) -> FloatArray:
        if self._decouplers:  # each controller sees the valve without the decoupler's share
            added = self._added
            now = replace(
                now, output=now.output - added, low=now.low - added, high=now.high - added
            )
        outputs = now.output.copy()
        for i, active in enumerate(now.active.tolist()):
            if active:
                outputs[i] = self.step_loop(now, i)
        if not self._decouplers:
            return outputs
        moves = (outputs.clip(now.low, now.high) - self._origin)[::-1]
        shares = [each.step(move) for each, move in zip(self._decouplers, moves, strict=True)]
        self._added = np.where(now.active, shares, self._added)
        return np.asarray(outputs + self._added)

    def _weights(self) -> list[float]:
        """Of D12 and D21."""
        options, names = self.options, [loop.name for loop in self.design.loops]
        if options.decoupler != "partial":
            return (
                [1.0, 1.0] if options.decoupler == "full" else [1 - options.weight, options.weight]
            )
        if options.shielded not in names:
            raise SettingError("shielded", unknown("loop", options.shielded or "", names))
        return [float(name == options.shielded) for name in names]

    def _decoupler(self, plant: Modelled, i: int, weight: float) -> Transfer:
        own, cross, name = plant.element(i, i), plant.element(i, 1 - i), self.design.loops[i].name
        if not own.gain:
            raise SettingError("decoupler", f"the valve of {name} does not move its measurement")
        gain, order = -weight * cross.gain / own.gain, cross.order - own.order
        if not gain:
            return Transfer(0.0)
        if order < 0:
            raise SettingError(
                "decoupler",
                f"that of {name} would drive its valve to a limit, since the other valve's "
                "effect outlasts its own; pair the loops the other way, or use mpc",
            )
        if not self.options.dynamic:
            if order:
                self.notes.append(
                    f"The static decoupler of {name} is zero, since the other valve only has a "
                    "passing effect on it; set dynamic = true"
                )
            return Transfer(0.0 if order else gain)
        zeros, poles = cross.zeros + own.poles, cross.poles + own.zeros
        ideal = Transfer(gain, zeros, poles, cross.delay - own.delay, order).reduced()
        if not ideal.stable:
            raise SettingError("dynamic", f"the decoupler of {name} would be unstable; set false")
        # Keep the slowest leads that can be realised; complex ones only come in pairs.
        leads = sorted(ideal.zeros, key=abs)[: max(len(ideal.poles) - order, 0)]
        leads = leads[:-1] if abs(sum(lead.imag for lead in leads)) > 1e-12 else leads
        if ideal.delay < 0 or len(leads) < len(ideal.zeros) or order > len(ideal.poles):
            self.notes.append(
                f"The decoupler of {name} would have to act ahead of time; that lead is dropped"
            )
        if order > len(ideal.poles):
            return Transfer(0.0)
        return replace(ideal, zeros=tuple(leads), delay=max(ideal.delay, 0.0))
