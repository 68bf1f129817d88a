"""One tag's stored samples, read a window at a time."""

from collections.abc import Iterator

import numpy as np

from tankscada.core.stamps import EARLIEST, LATEST
from tankscada.historian.queries import History
from tankscada.historian.results import Samples

WINDOW = 5_000
_NONE = Samples(np.empty(0, int), np.empty(0), np.empty(0, np.uint8), np.empty(0, int))


def _part(samples: Samples, which: slice) -> Samples:
    columns = (samples.stamps, samples.values, samples.qualities, samples.runs)
    return Samples(*(column[which] for column in columns))  # type: ignore[arg-type]


class Series:
    def __init__(self, history: History, tag: str) -> None:
        self._history, self._tag = history, tag
        self._window = _NONE
        self._start = self._end = 0  # the window holds every sample in this span

    def read(self, start: int, end: int, limit: int, reverse: bool = False) -> Samples:
        return self._history.samples(self._tag, start, end, limit=limit, reverse=reverse)

    def forward(self, start: int, end: int = LATEST) -> Iterator[Samples]:
        while start < end:
            if not self._start <= start < self._end:
                # Far-apart questions need little each; a sweep needs more and more.
                size = min(4 * len(self._window), WINDOW) if start == self._end else 0
                self._window, self._start = self.read(start, LATEST, size := max(size, 16)), start
                self._end = (
                    int(self._window.stamps[-1]) + 1 if len(self._window) == size else LATEST
                )
            window, reach = self._window, self._end
            first, last = np.searchsorted(window.stamps, (start, end))
            if first < last:
                yield _part(window, slice(first, last))
            start = reach

    def backward(self, end: int) -> Iterator[Samples]:
        """What lies before `end`, newest first."""
        if self._start < end <= self._end:
            count = int(np.searchsorted(self._window.stamps, end))
            end = self._start
            if count:
                yield _part(self._window, slice(count - 1, None, -1))
        size = 4
        while found := self.read(EARLIEST, end, size, reverse=True):
            yield found
            end, size = int(found.stamps[-1]), min(8 * size, WINDOW)
