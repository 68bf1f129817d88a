"""Runs a law on its loops at its own period, and never lets a failing law move a valve."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from tankscada.control.law import Law, Situation
from tankscada.core.arrays import BoolArray
from tankscada.core.board import Board
from tankscada.core.clock import TIME_TOLERANCE
from tankscada.core.commands import Command, Refused, Status
from tankscada.core.errors import InputError
from tankscada.core.events import SEVERITY, EventKind, Priority
from tankscada.core.quality import Quality
from tankscada.core.settings import require
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role
from tankscada.engine.loop import Loop

log = logging.getLogger(__name__)

STRATEGY_TAG = "Control.Strategy"


class Controller:
    def __init__(
        self, board: Board, loops: Sequence[Loop], laws: Mapping[str, Law], strategy: str
    ) -> None:
        self._board = board
        self._loops = loops
        self.laws = laws
        self.strategy = strategy
        self._period = laws[strategy].design.period
        self._waited: float | None = None  # the first scan is due
        self._step_began = 0.0
        self.withheld: dict[str, InputError] = {}  # strategies that cannot be chosen, and why
        self._positions = {name: self._add_tags(name) for name in laws}
        self._may_be_overruled = any(loop.main or loop.selector or loop.secondary for loop in loops)
        for loop in loops:
            loop.on_transfer = lambda transferred: self._align([transferred])

    def _add_tags(self, strategy: str) -> slice:
        law, on_write = self.laws[strategy], partial(self._tune, strategy)
        for note in law.notes:
            self._warn(note)
        first = len(self._board.tags)
        for tag, value in zip(law.tags, law.values(), strict=True):
            tuning = tag.writer is not None
            quality = Quality.GOOD if tuning else Quality.BAD_IDLE
            value = value if tag.type is DataType.DOUBLE else np.nan_to_num(value)
            self._board.add(tag, value, on_write, quality=quality, retained=tuning)
        return slice(first, len(self._board.tags))

    def check_strategies(self) -> None:
        """One that is unstable keeps its tags, so that its tuning can be mended."""
        for name in self.laws:
            try:
                self.laws[name].check_stability()
            except InputError as error:
                self.withhold(name, error)
        if self.strategy not in self.withheld:
            self._tell_doubts()

    def withhold(self, strategy: str, reason: InputError) -> None:
        self.withheld[strategy] = reason
        self._warn(f"Strategy {strategy} cannot be chosen: {reason}")

    def _tell_doubts(self) -> None:
        for doubt in self.laws[self.strategy].doubts():
            self._warn(f"Strategy {self.strategy}: {doubt}")

    def _warn(self, message: str) -> None:
        self._board.note(EventKind.SYSTEM, "Control", message, SEVERITY[Priority.LOW])

    def offer_strategies(self) -> None:
        names = tuple(self.laws)
        tag = Tag(
            STRATEGY_TAG,
            "The active strategy",
            DataType.STRING,
            states=names,
            area="Control",
            writer=Role.ENGINEER,
        )
        self._board.add(tag, names.index(self.strategy), self._switch, retained=True)

    def connect(self) -> None:
        """Once every tag exists, find those that the laws read."""
        positions = self._board.tags.positions
        for law in self.laws.values():
            for i, loop in enumerate(self._loops):
                for name in law.needs(i):
                    require(f"loops.{loop.name}", "tag", name, positions)
        for i, loop in enumerate(self._loops):
            loop.needs = [positions[name] for name in self.laws[self.strategy].needs(i)]

    def start(self) -> None:
        """Start as if at rest, so that a set point away from the PV acts as a step."""
        now = self._situation(self._period)
        is_limit = [loop.main is not None for loop in self._loops]
        now.setpoint = np.where(np.isnan(now.pv) | is_limit, now.setpoint, now.pv)
        with self._shedding_on_failure():
            self.laws[self.strategy].start(now)

    def scan(self, dt: float) -> None:
        self._waited = self._period if self._waited is None else self._waited + dt
        if self._waited < self._period - TIME_TOLERANCE:
            return
        now, self._waited = self._situation(self._waited), 0.0
        now.active &= [not loop.frozen for loop in self._loops]
        if self._may_be_overruled:
            now.achieved = np.array([loop.achieved() for loop in self._loops])
        driven = now.active.tolist()
        with self._shedding_on_failure():
            self._step_began = self._board.clock.monotonic()
            outputs = self.laws[self.strategy].step(now)
            if self._time_left() < 0:
                raise TimeoutError(f"it took longer than its period of {self._period:g} s")
            if not np.isfinite(outputs[now.active]).all():
                raise ArithmeticError("its output is not a number")
            outputs = np.minimum(np.maximum(outputs, now.low), now.high)
            moves = zip(self._loops, outputs.tolist(), driven, strict=True)
            for loop, output, is_driven in moves:
                if is_driven:
                    loop.drive(output)
            self._publish(self.strategy)

    def _situation(self, dt: float) -> Situation:
        # After a stall, one step must not do the work of many.
        dt = min(dt, 2 * self._period)
        rows = [
            (loop.pv, loop.working_setpoint, loop.output, *loop.bounds(dt)) for loop in self._loops
        ]
        pv, setpoint, output, low, high = np.array(rows).T
        active = np.array([loop.active for loop in self._loops])
        return Situation(dt, pv, setpoint, output, active, low, high, self._read, self._time_left)

    def _time_left(self) -> float:
        return self._step_began + self._period - self._board.clock.monotonic()

    def _read(self, name: str) -> float:
        return self._board.trusted(self._board.tags.positions[name])

    def _align(self, loops: Sequence[Loop]) -> None:
        with self._shedding_on_failure():
            self.laws[self.strategy].align(self._situation(self._period), self._mask(loops))

    def _mask(self, loops: Sequence[Loop]) -> BoolArray:
        chosen = set(loops)
        return np.array([loop in chosen for loop in self._loops])

    def _publish(self, strategy: str) -> None:
        law, positions = self.laws[strategy], self._positions[strategy]
        self._board.values[positions] = law.values()
        for position, tag in enumerate(law.tags, positions.start):
            if tag.writer is None:
                known = strategy == self.strategy and np.isfinite(self._board.values[position])
                self._board.qualities[position] = Quality.GOOD if known else Quality.BAD_IDLE
                if not known and tag.type is not DataType.DOUBLE:  # only a Double may be NaN
                    self._board.values[position] = 0.0

    def _tune(self, strategy: str, value: float, command: Command) -> None:
        law, position = self.laws[strategy], self._board.tags.positions[command.tag]
        before = self._board.values.item(position)
        try:
            law.tune(command.tag, value)
        except InputError as error:
            raise Refused(str(error), Status.OUT_OF_RANGE) from None
        try:
            law.check_stability()
            self.withheld.pop(strategy, None)
        except InputError as error:
            if strategy not in self.withheld:  # mending one that is may take several writes
                law.tune(command.tag, before)
                raise Refused(str(error), Status.OUT_OF_RANGE) from None
        self._board.values[position] = value
        if strategy == self.strategy:
            owner = self._board.tags[position].owner
            loops = [loop for loop in self._loops if loop.name == owner] or self._loops
            with self._shedding_on_failure():
                law.retuned(self._situation(self._period), self._mask(loops))
            self._tell_doubts()

    def _switch(self, number: float, _: Command) -> None:
        previous, wanted = self.strategy, list(self.laws)[int(number)]
        if wanted == previous:
            return
        for i, loop in enumerate(self._loops):
            for name in self.laws[wanted].needs(i) if loop.active else ():
                if np.isnan(self._read(name)):
                    raise Refused(f"{wanted} needs {name}, which is bad")
        if wanted in self.withheld:
            raise Refused(f"{wanted} cannot be chosen: {self.withheld[wanted]}")
        try:
            self.laws[wanted].prepare()
        except InputError as error:
            raise Refused(str(error)) from None
        self.laws[previous].retire()
        self.strategy = wanted
        self._board.values[self._board.tags.positions[STRATEGY_TAG]] = number
        self.connect()
        self._align(self._loops)
        self._publish(previous)
        self._tell_doubts()

    @contextmanager
    def _shedding_on_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a user's own law may raise anything
            if active := [loop for loop in self._loops if loop.active]:
                log.exception("Strategy %s failed", self.strategy)
            for loop in active:
                loop.shed(f"strategy {self.strategy} failed: {error or type(error).__name__}")
