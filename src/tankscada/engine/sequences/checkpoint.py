"""How the plant stood in a sequence's last running scan, for Resume to go back to."""

from collections.abc import Collection, Iterable, Iterator

from tankscada.core.board import Board
from tankscada.core.commands import Mode
from tankscada.core.tags import DataType, Value
from tankscada.engine.loop import Loop
from tankscada.engine.sequences.equipment import Unit


class Checkpoint:
    def __init__(self, board: Board, units: Collection[Unit], other_tags: Iterable[str]) -> None:
        self._board = board
        self._loops = [loop for unit in units for loop in unit.loops]
        tags = (*(tag for unit in units for tag in unit.handles), *other_tags)
        self._positions = {tag: board.tags.positions[tag] for tag in tags}
        self.take()

    def take(self) -> None:
        self._values = {tag: self._board.values.item(at) for tag, at in self._positions.items()}
        self._tracking = {loop for loop in self._loops if loop.tracking}

    def obstacles(self, units: Iterable[Unit]) -> Iterator[str]:
        """Why a loop cannot have its mode back."""
        for loop in (loop for unit in units for loop in unit.loops):
            mode = self._mode_of(loop)
            if mode is not Mode.MANUAL and (obstacle := loop.obstacle(mode)):
                yield obstacle

    def differences(
        self, units: Collection[Unit], other_tags: Iterable[str]
    ) -> Iterator[tuple[str, Value]]:
        """The writes that lead back. Make each before taking the next, which may depend on it."""
        of_loops = (tag for unit in units for loop in unit.loops for tag in self._tags_of(loop))
        outputs = (unit.handles[0] for unit in units if not unit.loops)
        for name in (*other_tags, *of_loops, *outputs):
            tag, value = self._board.tags[name], self._values[name]
            is_run_name = tag.type is DataType.STRING and not tag.states
            if not is_run_name and self._board.values.item(self._positions[name]) != value:
                yield name, tag.decode(value)

    def _mode_of(self, loop: Loop) -> Mode:
        return Mode(int(self._values[f"{loop.name}.Mode"]))

    def _tags_of(self, loop: Loop) -> Iterator[str]:
        """The mode, and then whatever is free to be written in that mode."""
        mode = self._mode_of(loop)
        yield f"{loop.name}.Mode"
        if f"{loop.name}.Ratio" in self._values:
            yield f"{loop.name}.Ratio"
        if mode is not Mode.CASCADE and loop not in self._tracking:
            yield f"{loop.name}.SP"
        cascaded = loop.secondary and self._mode_of(loop.secondary) is Mode.CASCADE
        if mode in (Mode.MANUAL, Mode.REMOTE) and (loop.settings.valves or cascaded):
            yield f"{loop.name}.OP"
