"""What the engine asks of a control law."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from tankscada.control.pid_settings import PidSettings
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.settings import Settings
from tankscada.core.tags import Tag
from tankscada.core.users import Role
from tankscada.plants.model import ProcessModel


@dataclass(frozen=True)
class LoopSpec:
    """One loop that a law governs."""

    name: str
    measurement: str  # a name under [inputs]
    valve: str  # a name under [outputs]; for a cascade's primary, the loop it sets
    pv: Tag
    op: Tag
    setpoint_limits: tuple[float, float]
    output_limits: tuple[float, float]
    rate_limit: float  # output units a second; infinite for none
    pid: PidSettings
    select: str | None = None  # "low" or "high", for a loop that overrides another

    def tuning_tag(
        self, attribute: str, meaning: str, unit: str, limits: tuple[float, float]
    ) -> Tag:
        name, area = f"{self.name}.{attribute}", self.pv.area
        return Tag(name, meaning, unit=unit, range=limits, area=area, writer=Role.ENGINEER)


@dataclass(frozen=True)
class Design:
    """All that a law may know before it runs."""

    loops: tuple[LoopSpec, ...]
    period: float
    model: ProcessModel | None  # the nominal one, whatever the real plant does
    inputs: dict[str, Tag]  # the tag of each name under [inputs]
    outputs: dict[str, Tag]
    cache_dir: Path | None = None
    live: bool = False  # if so, slow preparation belongs in the background
    # Seconds, by name: an input's filter, and a valve's lag as far as it is known.
    lags: Mapping[str, float] = field(default_factory=dict)


@dataclass(slots=True)
class Situation:
    """The present moment. Each array has one entry a loop."""

    dt: float  # since the previous step
    pv: FloatArray  # NaN while bad, and that loop is then not active
    setpoint: FloatArray
    output: FloatArray  # what the valve really has, whoever set it
    active: BoolArray  # where the law is in charge, and no value is being waited for
    low: FloatArray  # bounds on this step's output, rate limits included
    high: FloatArray
    read: Callable[[str], float]  # any tag by its name; NaN while bad
    time_left: Callable[[], float] = lambda: math.inf  # until `step` counts as late
    # What the plant got in place of the previous output, where a selector overruled it; else NaN.
    achieved: FloatArray | None = None


class Law(ABC):
    """Governs all the loops of a strategy together.

    The constructor raises InputError, with the reason, if the law cannot work on this design.
    If `step` raises, runs late or gives NaN, the engine holds the outputs and sheds to Manual.
    """

    Options: ClassVar[type[Settings]] = Settings  # the keys of [control.<strategy>]
    # Writable tags are tuning, and outlive a restart. The others are estimates.
    tags: Sequence[Tag] = ()
    # Of tuning tags whose default has changed, so that a value saved before then is restored.
    former_defaults: Mapping[str, float] = MappingProxyType({})

    def __init__(self, design: Design, options: Any) -> None:
        self.design = design
        self.options = options
        self.notes: list[str] = []  # what the user should know of the design

    def check_stability(self) -> None:  # noqa: B027 (optional)
        """Raise InputError, with the reason and what to try, if it is unstable on its model.

        Called at load, and after each `tune`.
        """

    def doubts(self) -> Sequence[str]:
        """Warnings for the journal, when this strategy becomes the active one or is tuned."""
        return ()

    def prepare(self) -> None:  # noqa: B027 (optional)
        """Do slow work that is needed only if this strategy is used. InputError refuses it."""

    def start(self, now: Situation) -> None:
        """Called before the gateway's first step, with each set point at its PV."""
        self.align(now, np.ones(len(now.pv), bool))

    @abstractmethod
    def align(self, now: Situation, loops: BoolArray) -> None:
        """Make ready to carry on from `now.output` on these loops with no bump.

        Called on each change of mode or strategy, and by `retuned`.
        """

    @abstractmethod
    def step(self, now: Situation) -> FloatArray:
        """The next output of each loop. Called every period; inactive entries are ignored."""

    def needs(self, loop: int) -> Sequence[str]:
        """Tags, besides its own PV, without which this loop must go to Manual."""
        return ()

    def values(self) -> Sequence[float]:
        """The present value of each of `tags`."""
        return ()

    def tune(self, tag: str, value: float) -> None:
        """Take a write, already within range, to one of `tags`. InputError refuses it."""
        raise NotImplementedError

    def retuned(self, now: Situation, loops: BoolArray) -> None:
        """The tuning of these loops has changed while this law is the active one."""
        self.align(now, loops)

    def retire(self) -> None:  # noqa: B027 (optional)
        """Another strategy takes over, so estimates will go stale."""

    def close(self) -> None:  # noqa: B027 (optional)
        """End any work in the background."""
