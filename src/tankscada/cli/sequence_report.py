"""What the sequences did in a simulated run."""

from collections.abc import Iterable
from datetime import datetime

from tankscada.cli.output import print_table
from tankscada.core.frames import Frame, Run
from tankscada.engine.sequences import Sequence, State


class _Steps:
    """When each step of one sequence began, and how long it ran."""

    def __init__(self, sequence: Sequence) -> None:
        self.sequence = sequence
        self.rows: list[tuple[str, float, float]] = []
        self._under_way = False

    def note(self, now: float) -> None:
        sequence = self.sequence
        if self._under_way:
            name, began, _ = self.rows[-1]
            self.rows[-1] = name, began, now - began
        if sequence.step and sequence.steps_begun > len(self.rows):
            self.rows.append((sequence.step.name, now, 0.0))
        self._under_way = bool(self.rows) and sequence.state in (State.RUNNING, State.HELD)

    def outcome(self) -> str:
        sequence, step = self.sequence, self.sequence.step
        text = f"{sequence.name} is {sequence.state}" + (f' in "{step.name}"' if step else "")
        return f"{text}, and asks: {step.settings.ask}" if step and sequence.asking else text


class SequenceReport:
    """Give it each frame as soon as it is made: it reads the sequences as they are then."""

    def __init__(self, sequences: Iterable[Sequence]) -> None:
        self._steps = [_Steps(sequence) for sequence in sequences]
        self._runs: list[Run] = []
        self._began: datetime | None = None

    def add(self, frame: Frame) -> Frame:
        self._began = self._began or frame.time
        if not self._runs or self._runs[-1] is not frame.run:
            self._runs.append(frame.run)
        for steps in self._steps:
            steps.note((frame.time - self._began).total_seconds())
        return frame

    @property
    def main_run(self) -> int:
        """The place of the first run that a sequence began, or else of the very first."""
        named = {steps.sequence.settings.run for steps in self._steps if steps.rows}
        return next((place for place, run in enumerate(self._runs) if run.name in named), 0)

    def as_json(self) -> dict[str, object]:
        keys = ("name", "began", "lasted")
        return {
            steps.sequence.name: {
                "state": steps.sequence.state,
                "steps": [dict(zip(keys, row, strict=True)) for row in steps.rows],
            }
            for steps in self._steps
        }

    def print(self) -> None:
        for steps in self._steps:
            if steps.rows:
                print_table((f"Step of {steps.sequence.name}", "Began", "Lasted"), steps.rows)
                print(steps.outcome())
