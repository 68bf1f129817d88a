"""The plant's loops and outputs, grouped as a sequence takes and leaves them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from tankscada.config.plant import Plant
from tankscada.core.board import Board
from tankscada.core.quality import BAD, MISSED
from tankscada.engine.channels import Outputs
from tankscada.engine.loop import Loop

LOOP_HANDLES = ("Mode", "SP", "OP", "Ratio")  # to write one is to operate the loop


@dataclass(eq=False)
class Unit:
    """An output that no loop drives, or a loop with its outputs, its cascade and its overrides."""

    name: str
    outputs: tuple[str, ...]
    loops: list[Loop] = field(default_factory=list)  # the one that drives the outputs first
    handles: list[str] = field(default_factory=list)  # the tags that operate it


class Equipment:
    def __init__(self, plant: Plant, board: Board, outputs: Outputs, loops: Iterable[Loop]) -> None:
        self._plant, self._board, self.outputs = plant, board, outputs
        self._units: dict[str, Unit] = {}  # by handle
        self._loops = {loop.name: loop for loop in loops}
        by_last_loop: dict[Loop, Unit] = {}
        for chain in sorted(map(self._chain, self._loops.values()), key=len):
            loop, last = chain[0], chain[-1]
            unit = by_last_loop.setdefault(last, Unit(last.name, last.settings.valves))
            unit.loops.append(loop)
            for attribute in LOOP_HANDLES:
                self._add_handle(unit, f"{loop.name}.{attribute}")
        in_loops = {output for unit in by_last_loop.values() for output in unit.outputs}
        for name in plant.outputs.keys() - in_loops:
            self._add_handle(Unit(name, (name,)), board.tags[outputs.drive_positions[name]].name)

    def _chain(self, loop: Loop) -> list[Loop]:
        """From this loop down to the one that drives the outputs."""
        below = loop.settings.below
        return [loop, *self._chain(self._loops[below])] if below else [loop]

    def _add_handle(self, unit: Unit, tag: str) -> None:
        if tag in self._board.tags:
            unit.handles.append(tag)
            self._units[tag] = unit

    def unit_of(self, tag: str) -> Unit | None:
        return self._units.get(tag)

    def units_of(self, tags: Iterable[str]) -> list[Unit]:
        return list(dict.fromkeys(self._units[tag] for tag in tags if tag in self._units))

    def drive(self, output: str) -> float:
        """What is asked of an output: its duty, if it is pulsed."""
        return self._board.values.item(self.outputs.drive_positions[output])

    def as_drive(self, output: str, value: float) -> float:
        """A safe or forced value, on the scale of `drive`."""
        return self._plant.outputs[output].as_drive(value)

    def is_bad(self, output: str) -> bool:
        return self._quality(output) >= BAD

    def is_in_doubt(self, unit: Unit) -> bool:
        """Whether a device may not have what is asked of it."""
        return any(self._quality(name) == MISSED or self.is_bad(name) for name in unit.outputs)

    def _quality(self, output: str) -> int:
        return int(self._board.qualities.item(self.outputs.positions[output]))

    def is_locked(self, unit: Unit) -> bool:
        return any(name in self.outputs.locked_by for name in unit.outputs)

    def was_moved_by_device(self, unit: Unit) -> bool:
        return any(name in self.outputs.surprises for name in unit.outputs)

    def safe_writes(self, unit: Unit) -> dict[str, object]:
        """What stops a unit: its loops in Manual, and its outputs at their safe values."""
        if not unit.loops:
            return {unit.handles[0]: self._safe_drive(unit.name)}
        # An override stays on guard, for whoever closes the loop again.
        loops = [loop for loop in reversed(unit.loops) if not loop.settings.overrides]
        modes: dict[str, object] = {f"{loop.name}.Mode": "Manual" for loop in loops}
        return modes | {f"{unit.name}.OP": self._safe_op(unit)}

    def _safe_drive(self, output: str) -> float:
        return self.as_drive(output, self._plant.outputs[output].safe_value)

    def _safe_op(self, unit: Unit) -> float:
        split = unit.loops[0].settings.split
        wanted = self._safest_split(split) if split else self._safe_drive(unit.outputs[0])
        low, high = self._board.tags[f"{unit.name}.OP"].range or (wanted, wanted)
        return min(max(wanted, low), high)

    def _safest_split(self, split: dict[str, tuple[float, float]]) -> float:
        """The OP that leaves the outputs nearest to their safe values."""
        parts = []
        for name, (start, end) in split.items():
            low, high = self._plant.outputs[name].drive_range
            parts.append((start, end - start, (self._safe_drive(name) - low) / (high - low)))

        def distance(op: float) -> float:
            return sum(abs(min(max((op - at) / span, 0), 1) - safe) for at, span, safe in parts)

        return min((at + span * safe for at, span, safe in parts), key=distance)
