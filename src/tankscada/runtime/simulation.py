"""The same scan as the gateway's, on a virtual clock."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from tankscada.config.loading import DEFAULT_PLANT, load_plant
from tankscada.config.plant import Plant
from tankscada.config.scenario import Scenario, Step, plan
from tankscada.core.clock import TIME_TOLERANCE, VirtualClock
from tankscada.core.commands import Answer, Command
from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.events import Event
from tankscada.core.frames import Frame
from tankscada.core.recording import MOST_SAMPLES_IN_MEMORY, Recording
from tankscada.core.tags import TagTable, Value
from tankscada.core.users import SCRIPT, User
from tankscada.drivers.simulator.driver import Simulator
from tankscada.engine.scan import Engine
from tankscada.engine.sequences import State
from tankscada.plants.model import ProcessModel
from tankscada.runtime.lockstep import Lockstep
from tankscada.runtime.rig import start_at_rest

MOST_SCANS = 10_000_000


class Simulation:
    """A simulated plant that a script steps: `command`, `run`, and `simulation["LT1.PV"]`.

    `model` replaces the simulated process alone; the controllers keep the nominal one.
    """

    def __init__(
        self,
        plant: Plant,
        *,
        model: ProcessModel | None = None,
        name: str | None = None,
        cache_dir: Path | None = None,
        switchable: bool = True,
        checked: bool = True,
    ) -> None:
        self.plant = plant
        self.clock = VirtualClock()
        with plant.naming_the_file():
            self.simulator = Simulator(plant, model)
        self.engine = Engine(
            plant,
            self.simulator.inputs,
            self.simulator.outputs,
            self.clock,
            add_tags=self.simulator.add_tags,
            run_name=name,
            cache_dir=cache_dir,
            switchable=switchable,
            checked=checked,
        )
        self._source = Lockstep(self.simulator)
        start_at_rest(self.engine, self._source)
        self.tags = self.engine.tags
        self._period = plant.gateway.scan_period
        self._scans = 0

    def __getitem__(self, tag: str) -> Value:
        position = self.tags.positions[tag]
        return self.tags[position].decode(self.engine.board.values[position], self.engine.run.name)

    def command(self, tag: str, value: object, user: User = SCRIPT) -> Answer:
        return self.engine.execute(Command(tag, value, user))

    def scan(self) -> Frame:
        """The first scan is at time 0, and each later one a period on."""
        self._advance()
        return self._scan()

    def run(self, seconds: float = 0.0, *, minutes: float = 0.0) -> list[Event]:
        """Let time pass, and return what happened."""
        until = self.clock.monotonic() + seconds + 60 * minutes - TIME_TOLERANCE
        events = list(self.scan().events)
        while self.clock.monotonic() < until:
            events += self.scan().events
        return events

    def play(self, scenario: Scenario, duration: float) -> Iterator[Frame]:
        """Each frame from now until `duration` has passed. A refused step is an InputError."""
        scans = self.count_scans(duration)
        steps = deque(sorted(scenario.steps, key=lambda step: step.at))
        for step in steps:
            if spelled_as(step.tag, self.tags.positions) not in self.tags:
                raise InputError(
                    f"{scenario.name}: {unknown('tag', step.tag, self.tags.positions)}"
                )
        return self._frames(steps, scans, scenario)

    def record(
        self, scenario: Scenario, duration: float, tags: Sequence[str] | None = None
    ) -> Recording:
        """Play a scenario and keep `tags`, or all of them."""
        collector = Collector(self.tags, self.count_scans(duration), tags)
        for frame in self.play(scenario, duration):
            collector.add(frame)
        return collector.recording()

    def count_scans(self, duration: float) -> int:
        scans = duration / self._period + TIME_TOLERANCE
        if not 1 <= scans <= MOST_SCANS:
            limits = f"{self._period:g} s to {MOST_SCANS * self._period:g} s"
            raise InputError(
                f"a duration of {duration:g} s is outside this plant's limits, {limits}"
            )
        return int(scans) + 1

    def _frames(self, steps: deque[Step], scans: int, scenario: Scenario) -> Iterator[Frame]:
        awaited = next((s for s in self.engine.sequences if s.name == scenario.ends_with), None)
        for number in range(scans):
            self._advance()
            while steps and steps[0].at <= number * self._period + TIME_TOLERANCE:
                step = steps.popleft()
                tag = spelled_as(step.tag, self.tags.positions)
                answer = self.engine.execute(Command(tag, step.value, via="scenario"))
                if not answer.accepted:
                    what = f"{tag} = {answer.new} at {step.at:g} s"
                    raise InputError(f"{scenario.name}: {what} was refused: {answer.reason}")
            yield self._scan()
            has_stopped = awaited and (awaited.state is not State.RUNNING or awaited.asking)
            if has_stopped and number and not steps:  # a run has two scans at least
                return

    def _advance(self) -> None:
        if self._scans:
            self.clock.advance(self._period)
        self._source.advance(self._period)
        self._scans += 1

    def _scan(self) -> Frame:
        self._source.want(self.engine.scan(self._source.inputs(), self._period))
        return self.engine.frame()


def simulate(
    plant: Plant | str | Path = DEFAULT_PLANT,
    *,
    strategy: str | None = None,
    setpoints: Mapping[str, float] | None = None,
    outputs: Mapping[str, float] | None = None,
    scenario: Scenario | str | Path | None = None,
    duration: float | str | None = None,
    ideal: bool = False,
) -> Recording:
    """Run a plant in memory, as `tankscada simulate` does, and return every tag."""
    plant = plant if isinstance(plant, Plant) else load_plant(plant)
    if strategy:
        plant = plant.changed({"control.strategy": strategy})
    if ideal:
        plant = plant.changed({"simulator.ideal": True})
    planned, seconds = plan(plant, setpoints, outputs, scenario, duration)
    simulation = Simulation(plant)
    try:
        return simulation.record(planned, seconds)
    finally:
        simulation.engine.close()


class Collector:
    """Gathers frames into a Recording."""

    def __init__(self, tags: TagTable, rows: int, keep: Sequence[str] | None = None) -> None:
        self._tags = tags if keep is None else TagTable(tags[name] for name in keep)
        if rows * len(self._tags) > MOST_SAMPLES_IN_MEMORY:
            raise InputError(
                f"{rows:,} scans of {len(self._tags):,} tags are more than the limit of "
                f"{MOST_SAMPLES_IN_MEMORY:,} samples in memory; shorten the run or keep fewer tags"
            )
        self._columns = np.array([tags.positions[tag.name] for tag in self._tags], int)
        self._elapsed = np.empty(rows)
        self._values = np.empty((rows, len(self._tags)))
        self._qualities = np.empty((rows, len(self._tags)), np.uint8)
        self._events: list[Event] = []
        self._rows = 0

    def add(self, frame: Frame) -> Frame:
        if not self._rows:
            self._first = frame
        self._elapsed[self._rows] = (frame.time - self._first.time).total_seconds()
        self._values[self._rows] = frame.values[self._columns]
        self._qualities[self._rows] = frame.qualities[self._columns]
        self._events += frame.events
        self._rows += 1
        return frame

    def recording(self) -> Recording:
        rows = slice(self._rows)
        return Recording(
            self._first.run.name,
            self._tags,
            self._elapsed[rows],
            self._values[rows],
            self._qualities[rows],
            self._first.time,
            tuple(self._events),
        )
