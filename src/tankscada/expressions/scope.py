"""The tags that formulas read, and the worst that the present evaluation has met."""

from collections.abc import Callable, Sequence
from functools import cache
from math import inf, nan

from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.quality import BAD
from tankscada.core.tags import TagTable
from tankscada.expressions.evaluators import Evaluator, Function

Culprit = int | str  # a tag's position, or what went wrong


class Scope:
    """Its formulas share their readers, which keeps a thousand of them within the CPU's cache.

    So they are evaluated one at a time.
    """

    def __init__(
        self,
        tags: TagTable,
        values: Sequence[float],
        qualities: Sequence[int],
        find: Callable[[str], int | None],
        extreme: Callable[[int], float] = lambda _: nan,
    ) -> None:
        """`values` and `qualities` are live views. `find` gives the position to read for a name.

        `extreme` gives a value far past the end of its range that a bad tag has passed, or NaN.
        """
        self.tags, self._values, self._qualities = tags, values, qualities
        self._find, self._extreme = find, extreme
        self.worst = 0
        self.culprit: Culprit = ""
        self.at_extremes = False
        self.reader, self.failure = cache(self._reader), cache(self._failure)

    def position(self, name: str) -> int:
        position, names = self._find(name), self.tags.positions
        if position is None:
            if (measured := spelled_as(f"{name}.PV", names)) in names:
                raise InputError(f'no tag named "{name}" (did you mean "{measured}"?)')
            raise InputError(unknown("tag", name, names))
        return position

    def blame(self, quality: int, culprit: Culprit) -> None:
        if quality > self.worst:
            self.worst, self.culprit = quality, culprit

    def _reader(self, position: int) -> Evaluator:
        values, qualities = self._values, self._qualities

        def read() -> float:
            if quality := qualities[position]:
                self.blame(quality, position)
                if quality >= BAD:
                    return self._extreme(position) if self.at_extremes else nan
            value = values[position]
            if -inf < value < inf:
                return value
            self.blame(BAD, position)
            return nan

        return read

    def _failure(self, function: str) -> Function:
        def fail(*operands: float) -> float:
            self.blame(BAD, _in_words(function, operands))
            return nan

        return fail


def _in_words(function: str, operands: Sequence[float]) -> str:
    if function in ("/", "%") and operands[1] == 0:
        return "a division by zero"
    shown = [f"{each:.4g}" for each in operands]
    if function[0].isalpha():
        return f"{function}({', '.join(shown)}) has no finite value"
    return f"{shown[0]} {function} {shown[1]} has no finite value"
