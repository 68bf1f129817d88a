"""The outputs of one device: read them back, write what is due, and report."""

import asyncio
import math
from collections.abc import Callable, Collection
from contextlib import suppress

import numpy as np

from tankscada.config.instruments import OutputSettings
from tankscada.core.clock import Clock
from tankscada.core.quality import Quality
from tankscada.drivers.points import Outcome, PointDriver
from tankscada.drivers.scaling import Scaling
from tankscada.engine.boundary import Demand, OutputState
from tankscada.runtime.freshness import Freshness
from tankscada.runtime.keeper import Keeper, OutputLimits
from tankscada.runtime.link import Link

LONGEST_WAIT_OF_A_TRIP = 1.0  # s, for the readback that goes before it


class OutputExchange:
    """No ordinary write is made unless the device has just shown what it has, or never can."""

    def __init__(
        self,
        link: Link,
        driver: PointDriver,
        settings: Collection[OutputSettings],
        clock: Clock,
        was_suspended_since: Callable[[float], bool],
    ) -> None:
        self._link, self._driver, self._clock = link, driver, clock
        self._was_suspended_since = was_suspended_since
        scaling = Scaling(settings, driver.outputs)
        lows, highs = np.sort(
            [scaling.to_signals(scaling.low), scaling.to_signals(scaling.high)], 0
        )
        safe = driver.as_held(scaling.to_signals(np.array([each.safe_value for each in settings])))
        self.keepers = [
            Keeper(OutputLimits(*ends, driver.readback_tolerance, driver.pace.ride_through))
            for ends in zip(lows.tolist(), highs.tolist(), safe.tolist(), strict=True)
        ]
        self.freshness = Freshness(len(self.keepers), driver.pace)
        self.errors = 0
        self.stopping = False  # if so, only what is forced is written
        self._silent = False  # whether the last readback got no answer at all
        self._turn = asyncio.Lock()

    def want(self, demand: Demand) -> None:
        signals = self._driver.as_held(demand.signals).tolist()
        for keeper, signal, forced in zip(
            self.keepers, signals, demand.forced.tolist(), strict=True
        ):
            keeper.want(signal, forced)

    def as_held(self, place: int, signal: float) -> float:
        signals = np.array([keeper.held for keeper in self.keepers])
        signals[place] = signal
        return float(self._driver.as_held(signals)[place])

    def state(self, now: float) -> OutputState:
        qualities, problems = self.freshness.verdict(now)
        self._give_up()
        adopted = {}
        for place, keeper in enumerate(self.keepers):
            if (cause := keeper.take_adoption(bad=place in problems)) is not None:
                adopted[place] = cause
        return OutputState(np.array([k.held for k in self.keepers]), qualities, adopted, problems)

    def probe(self) -> None:
        """The device has fallen silent."""
        for keeper in self.keepers:
            keeper.probe()

    async def run(self, *, refresh: bool = False) -> Outcome:
        """One exchange. With `refresh`, outputs that have not changed are written too."""
        async with self._turn:
            began = self._clock.monotonic()
            outcome = await self._read_back()
            if not outcome.problems and any(keeper.suspicious for keeper in self.keepers):
                outcome = await self._read_back()
            if self._was_suspended_since(began):  # what was read may be long out of date
                for keeper in self.keepers:
                    keeper.read_missed()
            written = await self._write(outcome, refresh)
            if any(self.keepers[place].awaits_readback for place in written):
                await self._read_back()  # so that a later fall back is not taken for lag

            now = self._clock.monotonic()
            for place, keeper in enumerate(self.keepers):
                if keeper.forced and keeper.ignoring(now):
                    outcome.miss([place], Quality.BAD_DEVICE, "it does not keep what is written")
            self.errors += bool(outcome.problems)
            self.freshness.note(outcome, began, now)
            self._give_up()
            return outcome

    async def _read_back(self) -> Outcome:
        urgent = any(each.forced and (self.stopping or not each.delivered) for each in self.keepers)
        outcome = Outcome.all_missed(len(self.keepers), Quality.BAD_LINK, "no answer")
        with suppress(TimeoutError):
            async with asyncio.timeout(LONGEST_WAIT_OF_A_TRIP if urgent else None):
                outcome = await self._link.read_outputs()

        self._note_restarts(outcome)
        lost = (outcome.qualities == Quality.BAD_LINK).any() and np.isnan(outcome.signals).all()
        if lost and not self._silent:
            self.probe()
        self._silent = bool(lost)
        now = self._clock.monotonic()
        for place, (keeper, signal) in enumerate(zip(self.keepers, outcome.signals, strict=True)):
            if outcome.qualities[place] == Quality.BAD_LINK:
                keeper.read_missed()
            elif not math.isnan(signal):
                keeper.read(float(signal), now)
            elif place not in outcome.problems:
                keeper.read_nothing()
            elif keeper.read_refused(now):
                del outcome.problems[place]
        return outcome

    async def _write(self, outcome: Outcome, refresh: bool) -> set[int]:
        """Brings `outcome` up to date, and returns the places that were written."""
        written = set()
        for forced in (True,) if self.stopping else (True, False):
            due = [each.due(refresh) if each.forced is forced else None for each in self.keepers]
            if not any(chosen := [signal is not None for signal in due]):
                continue
            signals = [
                keeper.standing if signal is None else signal
                for keeper, signal in zip(self.keepers, due, strict=True)
            ]
            result = await self._link.write_outputs(np.array(signals), np.array(chosen), forced)
            for place in np.flatnonzero(chosen).tolist():
                keeper, quality = self.keepers[place], Quality(result.qualities[place])
                if problem := result.problems.get(place):
                    keeper.not_written(signals[place], answered=quality is Quality.BAD_DEVICE)
                    outcome.miss([place], quality, problem)
                else:
                    keeper.written(signals[place], self._clock.monotonic())
                    written.add(place)
            self._note_restarts(result)
        return written

    def _note_restarts(self, outcome: Outcome) -> None:
        for place, cause in outcome.restarted.items():
            self.keepers[place].restart(cause)

    def _give_up(self) -> None:
        if self.stopping:  # a write that is acknowledged counts, though no readback may follow
            return
        for place in np.flatnonzero(self.freshness.expired).tolist():
            self.keepers[place].give_up()
