"""What changes about an alarm with no event: its input's quality, and its limits."""

from collections.abc import Iterable
from dataclasses import replace
from uuid import uuid4

import numpy as np

from tankscada.core.events import AlarmStatus
from tankscada.core.frames import Frame
from tankscada.core.quality import Quality
from tankscada.core.tags import TagTable
from tankscada.engine.alarms import Alarm


class AlarmInputs:
    """Keeps `statuses` up to date, frame by frame. The journal is spared each change of quality."""

    def __init__(self, alarms: Iterable[Alarm], tags: TagTable) -> None:
        alarms = list(alarms)
        self.statuses = {alarm.name: alarm.status for alarm in alarms}
        self._names = [alarm.name for alarm in alarms]
        self._numbers = {name: number for number, name in enumerate(self._names)}
        self._limits = {alarm.name: dict(alarm.limits) for alarm in alarms}
        self._inputs = np.array([tags.positions[alarm.status.watches] for alarm in alarms], int)
        self._qualities = np.array([alarm.status.quality for alarm in alarms], np.uint8)

    def take(self, frame: Frame) -> list[AlarmStatus]:
        """Returns the alarms whose quality no event has told. Each has a new `event_id`."""
        for event in frame.events:
            if alarm := event.alarm:
                self.statuses[alarm.name] = alarm
                self._qualities[self._numbers[alarm.name]] = alarm.quality or Quality.GOOD
        qualities = frame.qualities[self._inputs]
        changed = [self._names[number] for number in np.flatnonzero(qualities != self._qualities)]
        self._qualities = qualities
        for name in changed:
            last = self.statuses[name]
            self.statuses[name] = replace(
                last,
                quality=frame.quality(last.watches),
                requalified=max(frame.time, last.time),
                limits=self.limits(name, frame),
                event_id=uuid4(),
            )
        return [self.statuses[name] for name in changed]

    def limits(self, name: str, frame: Frame) -> dict[str, float]:
        """As they are now. Those that can be moved are tags."""
        return {
            limit: float(frame[tag]) if (tag := f"{name}.{limit}") in frame.tags else fixed
            for limit, fixed in self._limits[name].items()
        }
