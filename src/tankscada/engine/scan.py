"""The scan's logic: readings, commands and a time step in; outputs and a frame out. No I/O."""

from pathlib import Path

from tankscada.config.plant import Plant
from tankscada.control.law import Design
from tankscada.core.arrays import FloatArray
from tankscada.core.board import Board
from tankscada.core.clock import Clock, VirtualClock
from tankscada.core.commands import Answer, Command, Mode
from tankscada.core.frames import Frame, Run
from tankscada.core.quality import BAD, Quality
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role
from tankscada.drivers import build_driver
from tankscada.drivers.driver import Driver, Readings
from tankscada.drivers.simulator.driver import Simulator
from tankscada.engine import gate
from tankscada.engine.alarms import AlarmPanel
from tankscada.engine.channels import Inputs, Outputs
from tankscada.engine.detectors import FaultDetector, LevelDetector
from tankscada.engine.health import AREA, Health
from tankscada.engine.interlocks import Interlock, enforce
from tankscada.engine.strategies import build_controllers, build_loops, offered_strategies


class Engine:
    """One scan is `scan`, a write to the driver, `confirm` and `frame`."""

    def __init__(
        self,
        plant: Plant,
        driver: Driver,
        clock: Clock,
        *,
        run_name: str | None = None,
        cache_dir: Path | None = None,
        live: bool = False,
        switchable: bool = True,
    ) -> None:
        """With `switchable` off, only the first strategy is built, which is quicker."""
        self.plant = plant
        self.board = board = Board(clock)
        self.tags = board.tags
        self.panel = panel = AlarmPanel(board)
        with plant.naming_the_file():
            self._inputs = Inputs(board, plant, driver.inputs)
            self.outputs = Outputs(board, plant, driver.outputs)
            self.loops = build_loops(plant, panel, self.outputs)
            period = plant.control.period or plant.gateway.scan_period
            blank = Design(
                (), period, plant.model(), self._inputs.tags, self.outputs.tags, cache_dir, live
            )
            strategies = (
                offered_strategies(plant) if switchable else [plant.control.strategy.lower()]
            )
            self.controllers = build_controllers(plant, panel, self.loops, blank, strategies)
            self._levels = LevelDetector(panel, plant.inputs)
            self._faults = FaultDetector(
                panel,
                {tag.name: plant.inputs[name] for name, tag in self._inputs.tags.items()}
                | {tag.name: plant.outputs[name] for name, tag in self.outputs.tags.items()},
            )
            self.health = Health(panel)
            self.interlocks = [
                Interlock(name, settings, plant, panel)
                for name, settings in plant.interlocks.items()
            ]
            meaning = "The present run; write a name to start another"
            run = Tag("Gateway.Run", meaning, DataType.STRING, area=AREA, writer=Role.OPERATOR)
            self._run_tag = board.add(run, 0.0, lambda _, asked: self._begin_run(str(asked.value)))
            self._begin_run(run_name or plant.name)
            if isinstance(driver, Simulator):
                driver.knobs.attach(board)
            for controller in self.controllers:
                controller.connect()
        self._time = clock.now()
        self._started = False
        if isinstance(driver, Simulator):
            self._start_in_configured_modes(driver.sample())

    def _begin_run(self, name: str) -> None:
        self.run = Run(name, self.board.clock.now())
        self._scans, self._elapsed = 0, 0.0
        self.board.values[self._run_tag] += 1  # so that subscribers see a change

    def _start_in_configured_modes(self, readings: Readings) -> None:
        """Only a simulated plant is known to be ready; on hardware, loops wait in Manual."""
        self._inputs.take(readings, 0.0)
        self.outputs.adopt(readings)
        self.outputs.confirm(Quality.GOOD)
        self.health.report_driver(True)
        for loop in self.loops:
            loop.ramp(0.0)
            loop.enter(Mode[loop.settings.mode.upper()])
            loop.scan(0.0)
        self._start_controllers()
        self._publish_loops()

    def _start_controllers(self) -> None:
        self._started = True
        for controller in self.controllers:
            controller.start()

    def scan(self, readings: Readings | None, dt: float) -> FloatArray:
        """Take the readings, or None for a lost link, and give the signals to write."""
        self._time = self.board.clock.now()
        self._elapsed = round(self._elapsed + dt, 9) if self._scans else 0.0
        self._scans += 1
        self.health.beat()
        self._inputs.take(readings, dt)
        if readings is not None:
            self.outputs.adopt(readings)
        for loop in self.loops:
            loop.scan(dt)
        if not self._started:
            self._start_controllers()
        for controller in self.controllers:
            controller.scan(dt)
        for loop in self.loops:
            loop.publish()  # interlocks may watch a loop's tags
        for interlock in self.interlocks:
            interlock.scan(dt)
        enforce(self.interlocks, self.outputs)
        self._levels.scan()
        for loop in self.loops:
            loop.watch_deviation()
        self.panel.tick(dt)
        return self.outputs.signals()

    def confirm(self, quality: Quality) -> None:
        """Take the outcome of writing the outputs."""
        self.outputs.confirm(quality)
        self._faults.scan()
        if quality >= BAD or self.outputs.locked_by:
            for loop in self.loops:
                loop.supervise()
            self._publish_loops()

    def carry_out(self, command: Command) -> Answer:
        """The first half of `execute`, for a caller that must see the device take it first."""
        answer = gate.carry_out(self.board, command, self.run)
        if answer.accepted:
            enforce(self.interlocks, self.outputs)
            self._publish_loops()
        return answer

    def execute(self, command: Command) -> Answer:
        answer = self.carry_out(command)
        gate.audit(self.board, command, answer)
        return answer

    def _publish_loops(self) -> None:
        for loop in self.loops:
            loop.publish()

    def frame(self, *, is_scan: bool = True) -> Frame:
        """A copy of the present, with the events since the previous frame."""
        board, count = self.board, len(self.tags)
        values, qualities = board.values[:count].copy(), board.qualities[:count].copy()
        values.flags.writeable = qualities.flags.writeable = False
        events, board.events = tuple(board.events), []
        time = self._time if is_scan else board.clock.now()
        sequence = max(self._scans - 1, 0)
        return Frame(
            self.tags, self.run, sequence, time, self._elapsed, values, qualities, events, is_scan
        )

    def close(self) -> None:
        for controller in self.controllers:
            for law in controller.laws.values():
                law.close()


def dry_engine(plant: Plant) -> Engine:
    """Builds all that serving would, and so finds every error, without touching a device."""
    return Engine(plant, build_driver(plant), VirtualClock())
