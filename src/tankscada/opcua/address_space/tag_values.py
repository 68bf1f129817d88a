"""The tags' present values, and since when they have had them."""

import numpy as np
from asyncua import ua

from tankscada.core.arrays import StampArray
from tankscada.core.frames import Frame
from tankscada.core.stamps import to_stamp, to_time
from tankscada.opcua.values import BAD_STATUS, STATUS_OF, tag_value
from tankscada.runtime.live import LivePlant


class TagValues:
    """A SourceTimestamp is the last change of value or status; a ServerTimestamp, the last scan."""

    def __init__(self, live: LivePlant) -> None:
        self._live, self._frame = live, live.frame
        self._codes = STATUS_OF[live.frame.qualities]
        self._changed = np.full(len(live.tags), to_stamp(live.frame.time))

    def take(self, frame: Frame) -> None:
        """Call this with every frame, so that no change goes unseen."""
        if frame is not self._frame:
            codes = STATUS_OF[frame.qualities]
            moved = (frame.values != self._frame.values) & (codes < BAD_STATUS)
            self._changed[moved | (codes != self._codes)] = to_stamp(frame.time)
            self._frame, self._codes = frame, codes

    @property
    def changed(self) -> StampArray:
        """Each tag's SourceTimestamp."""
        self.take(self._live.frame)
        return self._changed

    def read(self, position: int, times: int) -> ua.DataValue:
        since, frame = to_time(int(self.changed[position])), self._frame
        tag, number, code = frame.tags[position], frame.values[position], self._codes[position]
        return tag_value(tag, number, int(code), frame.time, times, frame.run.name, since)
