"""One output: what is wanted of it, what its device has, and whether it may be written.

The rules for outputs in docs/hardware.md are kept here. There is no I/O; values are signals.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

from tankscada.drivers.conditioning import OVERRANGE

SHORTEST_SETTLING = 3.0  # s for a readback to begin to follow a write

SET_BY_DEVICE = "the device set it by itself"
IMPLAUSIBLE = "the device had a value outside its range"
NOT_FOLLOWING = "the device does not keep what is written (if it cannot, set readback = false)"
UNKNOWN = "what the device had was not known after {cause}"


def is_plausible(readback: float, low: float, high: float) -> bool:
    margin = OVERRANGE * (high - low)
    return low - margin <= readback <= high + margin


@dataclass(frozen=True, slots=True)
class OutputLimits:
    low: float
    high: float
    safe: float
    tolerance: float  # of a readback, as a share of the span
    ride_through: float  # s


class Allowed(Enum):
    """What the latest readback allows to be written. A trip or a stop always is."""

    NOTHING_ELSE = auto()
    COMMANDS = auto()  # the device answers, but has long refused to say what it has
    ANYTHING = auto()


class Keeper:
    """In each exchange: one of the `read…` methods, then `due`, then `written` or `not_written`."""

    def __init__(self, limits: OutputLimits) -> None:
        self._limits = limits
        self._span = limits.high - limits.low
        self.held = self.wanted = limits.safe  # what the device has, and what it should have
        self.forced = False  # by a trip or a stop
        self.commanded = False  # while a command waits for its answer
        self.refusal = ""  # why the last command was dropped
        self._engine_has = limits.safe
        self._adoption: str | None = None  # news for the engine

        # Why `held` cannot be relied on: "" at the start, and None if it can.
        self._doubt: str | None = ""
        self._started = self._restarted = self._out_of_touch = False
        self._allowed = Allowed.NOTHING_ELSE
        self._owed = False  # a write is due even if nothing has changed
        self._sent = math.nan  # of a write that was not confirmed, but may have arrived

        self.readable = False  # whether the device has ever shown a plausible value
        self._readback = math.nan  # NaN while the device cannot say
        self.suspicious = self._implausible = False
        self._refused_since: float | None = None
        self._explained = (limits.safe, limits.safe)  # where our writes can have put it
        self._read_since_change = self._approaching = False
        self._progress_at = 0.0

    # What is wanted

    def want(self, signal: float, forced: bool) -> None:
        """The scan's demand. It gives way to a command, and to news that the scan has not heard."""
        self.forced, self._engine_has = forced, signal
        if forced:
            self._drop_command("a trip or a stop took the output")
        if forced or (self._adoption is None and not self.commanded):
            self.wanted = signal

    def begin_command(self, signal: float) -> None:
        self.commanded, self.refusal = True, ""
        if self.forced or self._adoption:
            self._drop_command(self._adoption or "a trip or a stop took the output")
        else:
            self.wanted = signal

    def end_command(self, problem: str) -> str:
        """Returns why it failed, or "". Should it arrive after failing, that is a surprise."""
        if self.commanded:
            if not self.delivered:
                self._sent, self._explained = math.nan, self._around_held()
                self._drop_command(problem)
            self.commanded = False
            self.wanted = self.held
            if not self._same(self._engine_has, self.held):
                self._hand_back("")
        return self.refusal

    def take_adoption(self, *, bad: bool) -> str | None:
        """Unless None, the engine must carry on from `held`. Any text says what the device did."""
        adoption, self._adoption = self._adoption, None
        if adoption is None and not bad:
            return None
        self._engine_has = self.held
        return adoption or ""

    def give_up(self) -> None:
        """Ride-through is over, and nothing is saved for later."""
        if self._out_of_touch:
            self.doubt("the loss of the link")
        if not (self.forced or self.commanded):
            self.wanted = self.held

    # What is known

    def doubt(self, cause: str) -> None:
        """The device has gone unwatched for long enough to have acted by itself."""
        if self._doubt is None:
            self._doubt = UNKNOWN.format(cause=cause)

    def restart(self, cause: str) -> None:
        """The device is known to have acted by itself, whatever it holds now."""
        self._doubt, self._restarted = cause, True

    def probe(self) -> None:
        """The device has fallen silent. With no readback, only a write can tell about this."""
        self._owed |= not self.readable

    @property
    def delivered(self) -> bool:
        return self._doubt is None and not self._owed and self._same(self.held, self.wanted)

    @property
    def settled(self) -> bool:
        """Whether the last readback, if there is one, agrees with `held`."""
        return math.isnan(self._readback) or self._near(self._readback, self.held)

    @property
    def awaits_readback(self) -> bool:
        """Whether a device that can show `held` has yet to do so."""
        return not self.settled or (self._implausible and self.readable)

    @property
    def contradicted(self) -> bool:
        """Whether the device has shown something else since `held` was written."""
        return self._read_since_change and not self.settled

    @property
    def obeying(self) -> bool:
        """Whether the device has taken the wanted value, and is there or on its way."""
        return self.delivered and (self._approaching or not self.contradicted)

    def ignoring(self, now: float) -> bool:
        settling = max(self._limits.ride_through, SHORTEST_SETTLING)
        return self.contradicted and now - self._progress_at > settling

    # The readback

    def read(self, signal: float, now: float) -> None:
        """A surprise counts only if the next readback is one too; until then it is `suspicious`."""
        expected = self.forced or self._implausible or not self._started or self._explains(signal)
        self.suspicious = not (expected or self.suspicious)
        self._allowed = Allowed.NOTHING_ELSE if self.suspicious else Allowed.ANYTHING
        self._refused_since = None
        if self.suspicious:
            return
        if not is_plausible(signal, self._limits.low, self._limits.high):
            if not self._implausible:  # if it stays so after a write, the register is write-only
                self.restart(IMPLAUSIBLE)
            self._readback, self._implausible = math.nan, True
            return
        previous, self._readback, self._read_since_change = self._readback, signal, True
        self.readable, self._out_of_touch, self._implausible = True, False, False
        if abs(signal - self._sent) < abs(signal - self.held) and self._near(signal, self._sent):
            self.held, self._sent = self._sent, math.nan  # only the reply was lost

        if self._doubt is not None:
            self._resume(signal)
        elif self.settled:
            self._explained, self._approaching = self._around_held(), False
            self._owed &= not self._same(signal, self.wanted)
        elif abs(signal - self.held) < abs(previous - self.held) and self._explains(signal):
            self._progress_at, self._approaching = now, True
        elif self.forced:
            self._approaching &= self._same(signal, previous)
        elif not self._explains(signal):
            self._adopt(signal, SET_BY_DEVICE)
        elif self.ignoring(now):
            self._adopt(signal, NOT_FOLLOWING)
        if self.settled:
            self._progress_at = now

    def read_nothing(self) -> None:
        """The device has no way to say."""
        self._allowed, self._refused_since, self._readback = Allowed.ANYTHING, None, math.nan

    def read_refused(self, now: float) -> bool:
        """The device answered with an error. True once the output is taken for write-only."""
        self._refused_since = now if self._refused_since is None else self._refused_since
        if now - self._refused_since < self._limits.ride_through:
            self._allowed = Allowed.NOTHING_ELSE
        else:
            self._allowed = Allowed.COMMANDS if self.readable else Allowed.ANYTHING
        return self._allowed is Allowed.ANYTHING

    def read_missed(self) -> None:
        self._allowed, self._refused_since, self._out_of_touch = Allowed.NOTHING_ELSE, None, True

    # The write

    def due(self, refresh: bool) -> float | None:
        """What to write now, if anything. With `refresh`, also a value that has not changed."""
        if self.forced:
            return self.wanted if refresh or not (self.delivered and self.settled) else None
        if self._allowed is not Allowed.ANYTHING:
            return self.wanted if self.commanded and self._allowed is Allowed.COMMANDS else None
        if self._doubt is not None:
            return self._limits.safe
        return self.wanted if not self.delivered or (refresh and self.settled) else None

    @property
    def standing(self) -> float:
        """What leaves the output as it is, for a device that takes all of its outputs at once."""
        if self.forced:
            return self.wanted
        return self.held if self._doubt is None else self._limits.safe

    def written(self, signal: float, now: float) -> None:
        if not self.contradicted:
            self._progress_at = now
        if not self._same(signal, self.held):
            self._approaching = self._read_since_change = False
        if self._allowed is Allowed.COMMANDS and self.commanded:
            self._doubt, self._restarted = None, False
        elif self._doubt is not None:
            self._adopt(signal, self._doubt)
        self.held, self._sent, self._owed, self._out_of_touch = signal, math.nan, False, False
        self._explain(signal)

    def not_written(self, signal: float, *, answered: bool) -> None:
        self._owed = True
        self._out_of_touch |= not (answered and self.readable)
        if not answered:
            self._sent = signal
            self._explain(signal)

    def _resume(self, signal: float) -> None:
        """The device can be seen again, so doubt gives way to its word."""
        if self._restarted:
            self._adopt(signal, self._doubt or "")
        elif self._started and self.settled:
            self._adopt(self.held, "")
        else:
            self._adopt(signal, SET_BY_DEVICE if self._started else "")

    def _adopt(self, signal: float, cause: str) -> None:
        self._doubt, self._restarted, self._started = None, False, True
        self.held, self._explained = signal, (signal, signal)
        self._sent, self._owed = math.nan, False
        if cause:
            self._drop_command(cause)
        if not (self.forced or self.commanded):
            self._hand_back(cause)

    def _hand_back(self, cause: str) -> None:
        """Have the engine carry on from what the device has."""
        self.wanted, self._adoption = self.held, cause or self._adoption or ""

    def _drop_command(self, reason: str) -> None:
        if self.commanded:
            self.commanded, self.refusal = False, reason

    def _around_held(self) -> tuple[float, float]:
        ends = (self.held,) if math.isnan(self._readback) else (self.held, self._readback)
        return min(ends), max(ends)

    def _explain(self, signal: float) -> None:
        self._explained = min(self._explained[0], signal), max(self._explained[1], signal)

    def _explains(self, signal: float) -> bool:
        """A readback may lag a write, or ramp to it."""
        low, high = self._explained
        return self._near(signal, min(max(signal, low), high))

    def _near(self, one: float, other: float) -> bool:
        return abs(one - other) <= self._limits.tolerance * self._span

    def _same(self, one: float, other: float) -> bool:
        return abs(one - other) <= 1e-9 * self._span
