"""The monitored items that are not a tag's value."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua

from tankscada.opcua.alarms.event_filter import EventFilter
from tankscada.opcua.subscriptions.messages import Notification
from tankscada.opcua.subscriptions.tag_items import DISABLED, REPORTING


@dataclass(eq=False)
class OtherItem:
    """Events, if it has a filter for them; else an attribute that is read now and then."""

    target: ua.ReadValueId
    mode: int = DISABLED
    handle: Any = 0
    times: int = 0
    interval: float = 0.0
    queue_size: int = 0
    discard_oldest: bool = True
    events: EventFilter | None = None
    due: float = 0.0
    last: Any = None
    triggered: bool = False
    queue: deque[Any] = field(default_factory=deque)

    @property
    def waiting(self) -> bool:
        return bool(self.queue) and (self.mode == REPORTING or self.triggered)

    @property
    def oldest(self) -> Notification:
        if self.events:
            return ua.EventFieldList(self.handle, self.events.select(self.queue[0]))
        return ua.MonitoredItemNotification(self.handle, self.queue[0])

    def put(self, entry: Any, overflow: Callable[[Any], Any]) -> bool:
        """Returns whether it overflowed. `overflow` gives what replaces the entry by the loss."""
        overflowed = len(self.queue) >= self.queue_size > 1
        while len(self.queue) >= self.queue_size:
            self.queue.popleft() if self.discard_oldest else self.queue.pop()
        self.queue.append(entry)
        if overflowed:
            edge = 0 if self.discard_oldest else -1
            self.queue[edge] = overflow(self.queue[edge])
        return overflowed
