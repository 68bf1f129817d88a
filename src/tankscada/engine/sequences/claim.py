"""The loops and outputs that a sequence's steps write, and what can befall them."""

from collections.abc import Collection, Iterable, Iterator

from tankscada.engine.alarms import AlarmPanel
from tankscada.engine.interlocks import Interlock
from tankscada.engine.sequences.equipment import Equipment


class Claim:
    """A trip or a shed counts only if it came after `note_present`: a step may clear older ones."""

    def __init__(
        self,
        written: Collection[str],
        equipment: Equipment,
        panel: AlarmPanel,
        interlocks: Iterable[Interlock],
    ) -> None:
        self._equipment = equipment
        self.units = equipment.units_of(written)
        self.loops = [loop for unit in self.units for loop in unit.loops]
        self._outputs = [name for unit in self.units for name in unit.outputs]
        self._interlocks = [each for each in interlocks if each.values.keys() & self._outputs]
        # To reset an interlock is to expect it, as one does a heater's cut-out in a drained tank.
        self._expected = {each for each in self._interlocks if f"{each.name}.Reset" in written}
        self._sheds = [panel.alarms[f"{loop.name}.ShedAlarm"] for loop in self.loops]
        feedbacks = (panel.alarms.get(f"{name}.FeedbackAlarm") for name in self._outputs)
        self._feedbacks = [alarm for alarm in feedbacks if alarm]
        self.note_present()

    def note_present(self) -> None:
        self._tripped = {each for each in self._interlocks if each.tripped}
        self._shed = {alarm for alarm in self._sheds if alarm.condition}
        self._drives = {name: self._equipment.drive(name) for name in self._outputs}

    @property
    def is_in_doubt(self) -> bool:
        return any(map(self._equipment.is_in_doubt, self.units))

    def faults(self) -> Iterator[str]:
        """The first is the likeliest cause of the others."""
        yield from self.trips()
        yield from self.output_faults()
        for loop in self.loops:
            loop.supervise()  # now, so that no step begins on a loop that this scan will shed
        for alarm in self._sheds:
            if alarm.condition and alarm not in self._shed:
                yield alarm.status.message

    def trips(self) -> Iterator[str]:
        for interlock in self._interlocks:
            is_new = interlock.tripped and interlock not in self._tripped
            if is_new and (interlock not in self._expected or self._moves_something(interlock)):
                yield f"interlock {interlock.name} is tripped"

    def _moves_something(self, interlock: Interlock) -> bool:
        return any(
            self._drives[name] != self._equipment.as_drive(name, value)
            for name, value in interlock.values.items()
            if name in self._drives
        )

    def output_faults(self) -> Iterator[str]:
        for name in self._outputs:
            if surprise := self._equipment.outputs.surprises.get(name):
                yield surprise
            elif self._equipment.is_bad(name):
                yield f"output {name} is bad"
        yield from (alarm.status.message for alarm in self._feedbacks if alarm.condition)
