"""The writes of a hold or an abort."""

from collections.abc import Collection

from tankscada.core.commands import Mode
from tankscada.engine.sequences.equipment import Equipment, Unit
from tankscada.engine.sequences.states import Fault
from tankscada.engine.sequences.writes import Write, Writer, formulas_in


class Shutdown:
    def __init__(self, equipment: Equipment, writer: Writer) -> None:
        self._equipment, self._writer = equipment, writer
        self._started: dict[Unit, None] = {}  # a set that keeps its order
        self.written: list[str] = []  # by the latest hold or abort
        # A write that a silent device missed is made again when it answers.
        self._writes: dict[Unit, list[Write]] = {}
        self._left_at: dict[Unit, list[float]] = {}  # to tell if they are taken back
        self._owed: dict[Unit, None] = {}
        writer.on_written = self.note_write

    def forget(self) -> None:
        self._started.clear()
        self.release()

    def release(self, unit: Unit | None = None) -> None:
        """Write no more to this unit, or to any."""
        for each in [unit] if unit else list(self._writes):
            self._left_at.pop(each, None)
            self._owed.pop(each, None)

    def note_write(self, tag: str, value: object) -> None:
        """A sequence starts a unit by moving it or closing a loop, not by a set point."""
        if not (unit := self._equipment.unit_of(tag)):
            return
        name, _, attribute = tag.partition(".")
        is_override = any(loop.name == name and loop.settings.overrides for loop in unit.loops)
        closes = attribute == "Mode" and value not in ("Manual", Mode.MANUAL) and not is_override
        if not unit.loops or attribute == "OP" or closes:
            self._started[unit] = None

    def carry_out(self, table: list[Write] | None, spared: Collection[Unit]) -> list[str]:
        """Tries every write, and returns what went wrong. With no table, stops what was started."""
        self.release()
        writes = self._stops() if table is None else table
        due = [write for write in writes if self._equipment.unit_of(write.tag) not in spared]
        self._writes, self.written = {}, []
        for write in due:
            if unit := self._equipment.unit_of(write.tag):
                self._writes.setdefault(unit, []).append(write)
        problems = self._try_each(due)
        return problems + [f"{unit.name} is written when its device answers" for unit in self._owed]

    def follow_up(self) -> list[str]:
        """Once a scan after a hold or an abort. Returns what went wrong."""
        equipment, problems = self._equipment, []
        for unit, drives in list(self._left_at.items()):
            if self._drives(unit) != drives:
                del self._left_at[unit]
                if equipment.is_in_doubt(unit):
                    self._owed[unit] = None
        for unit in [unit for unit in self._owed if not equipment.is_in_doubt(unit)]:
            del self._owed[unit]
            problems += self._try_each(self._writes[unit])
        return problems

    def _drives(self, unit: Unit) -> list[float]:
        return [self._equipment.drive(name) for name in unit.outputs]

    def _stops(self) -> list[Write]:
        """The last started is the first stopped, as a pump is before its valve."""
        tables = map(self._equipment.safe_writes, reversed(self._started))
        return [Write(tag, value) for table in tables for tag, value in table.items()]

    def _try_each(self, writes: list[Write]) -> list[str]:
        for formula in formulas_in(writes):
            formula.forget()
            formula.advance(0.0)
        equipment, problems = self._equipment, []
        for write in writes:
            unit = equipment.unit_of(write.tag)
            if unit and equipment.was_moved_by_device(unit):
                problems.append(f"{unit.name} is left as its device set it")
                continue
            self.written.append(write.tag)
            try:
                self._writer.write(write.tag, write.value())
            except Fault as fault:
                problems.append(str(fault))
                if unit and equipment.is_in_doubt(unit):
                    self._owed[unit] = None
        for unit in equipment.units_of(write.tag for write in writes):
            if not unit.loops or unit.loops[0].mode is Mode.MANUAL:
                self._left_at[unit] = self._drives(unit)
        return list(dict.fromkeys(problems))
