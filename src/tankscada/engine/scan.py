"""The scan's logic: readings, commands and a time step in; outputs and a frame out. No I/O."""

from collections.abc import Callable, Sequence
from pathlib import Path

from tankscada.config.plant import Plant
from tankscada.control.law import Design
from tankscada.core.board import Board
from tankscada.core.clock import Clock
from tankscada.core.commands import Answer, Command, Mode
from tankscada.core.events import SEVERITY, EventKind, Priority
from tankscada.core.frames import Frame, Run
from tankscada.core.settings import under
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role
from tankscada.drivers.driver import Wiring
from tankscada.engine import gate
from tankscada.engine.alarms import AlarmPanel
from tankscada.engine.audit import AuditTrail
from tankscada.engine.boundary import Demand, InputState, OutputState
from tankscada.engine.calculated import Calculations
from tankscada.engine.channels import Inputs, Move, Outputs
from tankscada.engine.detectors import FaultDetector, LevelDetector
from tankscada.engine.feedback import Feedback
from tankscada.engine.formulas import Formulas
from tankscada.engine.health import AREA, Health
from tankscada.engine.interlocks import Interlocks
from tankscada.engine.permissives import Permissive
from tankscada.engine.pulses import Pulser
from tankscada.engine.sequences import build_sequences
from tankscada.engine.strategies import (
    build_controllers,
    build_loops,
    check_strategies,
    offered_strategies,
)


class Engine:
    """One scan is `take_outputs`, `scan`, handing its demand to the devices, and `frame`."""

    def __init__(
        self,
        plant: Plant,
        input_wiring: Sequence[Wiring],
        output_wiring: Sequence[Wiring],
        clock: Clock,
        *,
        add_tags: Callable[[Board], None] = lambda _: None,
        run_name: str | None = None,
        cache_dir: Path | None = None,
        live: bool = False,
        switchable: bool = True,
        checked: bool = True,
    ) -> None:
        """With `switchable` off, only the first strategy is built, which is quicker.

        `checked` may be off for a plant whose laws have already been found stable.
        """
        self.plant = plant
        self.board = board = Board(clock)
        self.tags = board.tags
        self.audit = AuditTrail(board)
        self.panel = panel = AlarmPanel(board)
        with plant.naming_the_file():
            self._inputs = Inputs(board, plant, input_wiring)
            self.outputs = Outputs(board, plant, output_wiring)
            self.calculations = Calculations(plant, panel)
            self.loops = build_loops(plant, panel, self.outputs)
            period = plant.control.period or plant.gateway.scan_period
            measured = self._inputs.tags | self.calculations.tags
            blank = Design((), period, plant.model(), measured, self.outputs.tags, cache_dir, live)
            strategies = (
                offered_strategies(plant) if switchable else [plant.control.strategy.lower()]
            )
            self.controllers = build_controllers(plant, panel, self.loops, blank, strategies)
            if checked:
                check_strategies(self.controllers)
            for controller in self.controllers:
                with under(f"control.{controller.strategy}"):
                    controller.laws[controller.strategy].prepare()
            self._levels = LevelDetector(panel, plant.measurements)
            self._faults = FaultDetector(panel, plant, self._inputs, self.outputs)
            named = [entry.name for entry in plant.device_entries] if plant.devices else []
            self.health = Health(panel, named, notifies=plant.notify is not None)
            self.interlocks = Interlocks(plant, panel, self.outputs)
            self._add_output_logic()
            self.sequences = build_sequences(
                plant, panel, self.outputs, self.loops, [*self.interlocks], self._write_within
            )
            meaning = "The present run; write another name to start a new one"
            run = Tag("Gateway.Run", meaning, DataType.STRING, area=AREA, writer=Role.OPERATOR)
            self._run_tag = board.add(run, 0.0, lambda _, asked: self._begin_run(str(asked.value)))
            self._begin_run(run_name or plant.name)
            add_tags(board)
            self._connect()
        self._time = clock.now()
        self._started = self._scanned = self.stopped = False

    def _add_output_logic(self) -> None:
        outputs, each = self.outputs, self.plant.outputs.items()
        self._permissives = [
            Permissive(name, of, self.board, outputs) for name, of in each if of.permissive
        ]
        self._pulsers = [Pulser(name, of, self.board, outputs) for name, of in each if of.pulsed]
        self._feedbacks = [
            Feedback(name, of, self.panel, outputs) for name, of in each if of.feedback
        ]

    def _connect(self) -> None:
        """Once every tag exists, each part finds those that it reads."""
        for controller in self.controllers:
            controller.connect()
        measurements = {name: loop.measurement for name, loop in self.plant.loops.items()}
        formulas = Formulas(self.board, self._inputs, measurements)
        self.calculations.connect(formulas)
        self.interlocks.connect(formulas)
        for permissive in self._permissives:
            permissive.connect(formulas)
        for feedback in self._feedbacks:
            feedback.connect(formulas)
        for sequence in self.sequences:
            sequence.connect(formulas)

    def warnings(self) -> list[str]:
        """Before the first frame: what the user should hear of at the start."""
        noted = (event for event in self.board.events if event.kind is EventKind.SYSTEM)
        return [event.message for event in noted if event.severity >= SEVERITY[Priority.LOW]]

    def _begin_run(self, name: str) -> None:
        self.run = Run(name, self.board.clock.now())
        self._scans, self._elapsed = 0, 0.0
        self.board.values[self._run_tag] += 1  # so that subscribers see a change

    def start_in_configured_modes(self, inputs: InputState) -> None:
        """For a plant that is known to be ready, as a simulated one is. Others start in Manual."""
        self._inputs.take(inputs, 0.0)
        for _ in range(2):  # a rate takes two samples
            self._calculate(0.0)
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

    def take_outputs(self, state: OutputState) -> None:
        """Hear what has become of the outputs. A loop never undoes what a device did by itself."""
        already_told = set(self.outputs.surprises)
        surprises = self.outputs.take(state)
        for name, surprise in surprises.items():
            if name not in already_told:
                self.board.note(EventKind.SYSTEM, name, surprise, SEVERITY[Priority.HIGH])
        for loop in self.loops if surprises else ():
            moved = [surprises[valve] for valve in loop.settings.valves if valve in surprises]
            if moved and loop.mode is not Mode.MANUAL:
                loop.shed(moved[0])
        if state.adopted and self._started:
            self._faults.scan()
            self._supervise()

    def scan(self, inputs: InputState, dt: float) -> Demand:
        self._time = self.board.clock.now()
        self._elapsed = round(self._elapsed + dt, 9) if self._scans else 0.0
        self._scans += 1
        self.health.beat()
        self._inputs.take(inputs, dt)
        passed, self._scanned = dt if self._scanned else 0.0, True  # since the previous sample
        self._calculate(passed)
        self._run_sequences(dt)
        for loop in self.loops:
            loop.scan(dt)
        if not self._started:
            self._start_controllers()
        for controller in self.controllers:
            controller.scan(dt)
        for loop in self.loops:
            loop.publish()  # interlocks may watch a loop's tags
        for pulser in self._pulsers:
            pulser.scan(dt)
        self.interlocks.scan(passed)
        for feedback in self._feedbacks:
            feedback.scan(passed)
        self._levels.scan()
        for loop in self.loops:
            loop.watch_deviation()
        self.panel.tick(dt)
        self._faults.scan()
        if self.outputs.locked_by:
            self._supervise()
        return self.outputs.demand()

    def _calculate(self, dt: float) -> None:
        self.calculations.scan(dt)
        for permissive in self._permissives:
            permissive.scan(dt)

    def _run_sequences(self, dt: float) -> None:
        for sequence in self.sequences:
            sequence.scan(dt)
        if not self._scans:  # one of them began a run, and this is its first scan
            self._scans, self._time = 1, self.run.started

    def demand(self) -> Demand:
        """Between scans. Every trip is in force, even one that has only just been restored."""
        self.interlocks.enforce()
        return self.outputs.demand()

    def stop(self) -> Demand:
        """What must reach the devices before the gateway ends."""
        self.stopped = True
        self.interlocks.enforce()
        for sequence in self.sequences:
            sequence.stop()
        demand = self.outputs.make_safe()
        self._publish_loops()
        return demand

    def _supervise(self) -> None:
        for loop in self.loops:
            loop.supervise()
        self._publish_loops()

    def carry_out(self, command: Command, *, afresh: bool = False) -> Answer:
        """The first half of `execute`, for a caller that must see the device take it first.

        With `afresh`, even the present value is taken as a new entry.
        """
        self.outputs.commanded = []
        answer = gate.carry_out(self.board, command, self.run, afresh=afresh)
        if not answer.accepted:
            self.outputs.commanded = []
        if answer.accepted and not answer.unchanged:
            self.interlocks.enforce()
            self._faults.scan()
            self._publish_loops()
        return answer

    def confirm(self, move: Move) -> None:
        """The device has taken it."""
        move.when_taken()
        self._faults.scan()

    def execute(self, command: Command, *, afresh: bool = False, journal: bool = True) -> Answer:
        """Waits for no device: one that fails to take a move shows it in the output's quality."""
        answer = self.carry_out(command, afresh=afresh)
        for move in self.outputs.commanded:
            self.confirm(move)
        if journal or not answer.accepted:
            self.audit.record(command, answer)
        return answer

    def _write_within(self, command: Command, journal: bool = True) -> Answer:
        """A sequence's write, which may come in the middle of the command that aborts it."""
        outer_moves = self.outputs.commanded
        answer = self.execute(command, afresh=True, journal=journal)
        self.outputs.commanded = outer_moves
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
