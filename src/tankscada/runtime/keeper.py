"""One output: what is wanted of it, what its device has, and whether it may be written.

The rules for outputs in docs/hardware.md are kept here. There is no I/O; values are signals.
"""

import math
from dataclasses import dataclass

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


class Keeper:
    """In each exchange: one of the `read…` methods, then `due`, then `written` or `not_written`."""

    def __init__(self, limits: OutputLimits) -> None:
        self._limits = limits
        self._span = limits.high - limits.low
        self.held = self.wanted = limits.safe  # what the device has, and what it should have
        self.forced = False
        self.readable = False  # whether the device has ever shown a plausible value
        self.overruled, self.last_ruling = 0, ""  # how often `wanted` was dropped, and why

        self._started = False
        # Why `held` cannot be relied on: "" at the start, and None if it can.
        self._doubt: str | None = ""
        self._restarted = self._out_of_touch = False
        self._verified = False  # whether this exchange's readback allows an ordinary write
        self._refused_since: float | None = None
        self._owed = False  # a write is due even if nothing has changed
        self._sent = math.nan  # of a write that was not confirmed, but may have arrived
        self._adoption: str | None = None

        self._readback = math.nan  # NaN while the device cannot say
        self._implausible = False
        self._explained = (limits.safe, limits.safe)  # where our writes can have put it
        self._progress_at = 0.0
        self._approaching = self._read_since_change = False

    # The engine's side

    def want(self, signal: float, forced: bool) -> None:
        if forced and not self.forced:
            self._overrule("a trip or a stop took the output")
        self.forced = forced
        if forced or self._adoption is None:  # else the engine has yet to hear of a newer value
            self.wanted = signal

    def take_adoption(self) -> str | None:
        """Unless None, the engine must carry on from `held`. Any text says what the device did."""
        adoption, self._adoption = self._adoption, None
        return adoption

    def withdraw(self, reason: str) -> None:
        """A command was refused. Should it arrive after all, that is a surprise."""
        if not self.forced:
            self._sent, self._explained = math.nan, self._around_held()
            self._hand_back("", reason)

    def give_up(self) -> None:
        """Ride-through is over, and nothing is saved for later."""
        if self._out_of_touch:
            self.doubt("the loss of the link")
        if not self.forced:
            self.wanted = self.held
            self._overrule("the output is bad")

    def doubt(self, cause: str) -> None:
        """The device has gone unwatched for long enough to have acted by itself."""
        if self._doubt is None:
            self._doubt = UNKNOWN.format(cause=cause)

    def probe(self) -> None:
        """The device has fallen silent. With no readback, only a write can tell about this."""
        self._owed |= not self.readable

    def restart(self, cause: str) -> None:
        """The device is known to have acted by itself, whatever it holds now."""
        self._doubt, self._restarted = cause, True

    @property
    def delivered(self) -> bool:
        return self._doubt is None and not self._owed and self._same(self.held, self.wanted)

    @property
    def settled(self) -> bool:
        """Whether the last readback, if there is one, agrees with `held`."""
        return math.isnan(self._readback) or self._near(self._readback, self.held)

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

    # The device's side

    def read(self, signal: float, now: float) -> None:
        self._verified, self._refused_since = True, None
        if not is_plausible(signal, self._limits.low, self._limits.high):
            # A register that never shows what is written is write-only, and says nothing.
            if not self._implausible:
                self._doubt = IMPLAUSIBLE
            self._readback, self._implausible = math.nan, True
            return
        previous, self._readback, self._read_since_change = self._readback, signal, True
        self.readable, self._out_of_touch, self._implausible = True, False, False
        if self._near(signal, self._sent) and not self._near(signal, self.held):
            self.held, self._sent = self._sent, math.nan  # only the reply was lost
        if self._same(signal, self.wanted) and not self._same(signal, self.held) and self._owed:
            self.held = signal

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

    def read_nothing(self, now: float, *, refused: bool) -> bool:
        """The device answered, but with no value. False while that counts as a miss."""
        self._readback = math.nan
        self._refused_since = now if self._refused_since is None else self._refused_since
        waited = now - self._refused_since >= self._limits.ride_through
        self._verified = waited or not (refused or self.readable)
        self._owed |= not self._verified  # if it stays so, a write must show that it still works
        return self._verified

    def read_missed(self) -> None:
        self._verified, self._refused_since, self._out_of_touch = False, None, True

    def due(self, refresh: bool) -> bool:
        """Whether to write `signal` now. With `refresh`, also a value that has not changed."""
        if self.forced:
            return refresh or not self.delivered or not self.settled
        return self._verified and (not self.delivered or (refresh and self.settled))

    @property
    def signal(self) -> float:
        """What to write, if it is due."""
        return self.wanted if self.forced or self._doubt is None else self._limits.safe

    @property
    def standing(self) -> float:
        """What leaves the output as it is, for a device that takes all of its outputs at once."""
        return self.held if self._doubt is None else self._limits.safe

    def written(self, signal: float, now: float) -> None:
        if not self.contradicted:
            self._progress_at = now
        if not self._same(signal, self.held):
            self._approaching = self._read_since_change = False
        if self._doubt is not None:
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
        if not self.forced:
            self._hand_back(cause, cause or "the device had to be read anew; try again")

    def _hand_back(self, cause: str, ruling: str) -> None:
        """Drop what was wanted, and have the engine carry on from what the device has."""
        self.wanted, self._adoption = self.held, cause or self._adoption or ""
        self._overrule(ruling)

    def _overrule(self, ruling: str) -> None:
        self.overruled, self.last_ruling = self.overruled + 1, ruling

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
