"""The tags' present values."""

from asyncua import ua

from tankscada.opcua.values import STATUS_OF, tag_value
from tankscada.runtime.live import LivePlant


class TagValues:
    def __init__(self, live: LivePlant) -> None:
        self._live = live

    def read(self, position: int, times: int) -> ua.DataValue:
        frame = self._live.frame
        code = int(STATUS_OF[frame.qualities[position]])
        tag, number = frame.tags[position], frame.values[position]
        return tag_value(tag, number, code, frame.time, times, frame.run.name)
