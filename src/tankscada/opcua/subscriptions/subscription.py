"""One subscription's publishing cycle, after OPC UA Part 4."""

from __future__ import annotations

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from asyncua import ua

from tankscada.opcua import limits
from tankscada.opcua.subscriptions.items import Items
from tankscada.opcua.subscriptions.messages import ENVELOPE_BYTES, Backlog, Draft, size
from tankscada.opcua.values import status, wrapped

USUAL_KEEP_ALIVE = 10
WAIT_FOR_REPUBLISH = 2.0  # s
SMALLEST_MESSAGE = 256  # bytes; less would hold no notification at all


class Outlet(Protocol):
    """Where a subscription's messages go."""

    @property
    def can_publish(self) -> bool:
        """Whether a request waits for one, on a connection that can take it."""

    def publish(self) -> None:
        """Take the messages that are ready."""


class Subscription:
    """Decides when there is something to say, and keeps what was said until it is acknowledged."""

    def __init__(
        self, number: int, outlet: Outlet, items: Items, on_expiry: Callable[[Subscription], None]
    ) -> None:
        self.id = number
        self.outlet, self.items = outlet, items
        self.publishing = True
        self.late = False  # it has something to say, and waits for a request
        self.unacknowledged: dict[Any, ua.NotificationMessage] = {}
        self.counts: Counter[str] = Counter()  # by the fields of SubscriptionDiagnosticsDataType
        self._backlog = Backlog()
        self._on_expiry = on_expiry
        self._sequence = 1
        self._silent_cycles: int | None = None  # the first cycle always says something
        self._unserved_cycles = 0
        self._held_until = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def configure(self, asked: Any) -> tuple[Any, Any, Any]:
        """Returns the revised interval in ms, lifetime count and keep-alive count."""
        shortest, longest = limits.PUBLISHING_INTERVAL
        wanted = asked.RequestedPublishingInterval / 1000
        self.interval = min(wanted, longest) if wanted > shortest else shortest
        cycles = int(limits.LONGEST_LIFETIME / self.interval)
        self._keep_alive = max(
            1, min(asked.RequestedMaxKeepAliveCount or USUAL_KEEP_ALIVE, cycles // 3)
        )
        self._lifetime = max(3 * self._keep_alive, min(asked.RequestedLifetimeCount, cycles))
        most = limits.NOTIFICATIONS_PER_PUBLISH
        self._most = min(asked.MaxNotificationsPerPublish or most, most)
        self.priority: int = asked.Priority
        self._schedule(asyncio.get_running_loop().time())
        return 1000 * self.interval, self._lifetime, self._keep_alive

    @property
    def ready(self) -> bool:
        return self.late and time.monotonic() >= self._held_until

    @property
    def _has_news(self) -> bool:
        return self.publishing and (self._backlog.waiting or self.items.waiting)

    def await_republish(self) -> None:
        """After a reconnection, a new message must not overtake the lost ones.

        Clients ask for those in order from the last that they saw, and would skip the rest.
        If none was lost they still ask for the next, and would get a new one twice.
        """
        self._held_until = time.monotonic() + WAIT_FOR_REPUBLISH

    def available(self, room: int) -> list[Any]:
        """The numbers of the messages that are kept, or of the latest that fit in `room` bytes."""
        return list(self.unacknowledged)[-max(1, room // 4) :]

    def republish(self, sequence: int, most_bytes: int) -> ua.NotificationMessage:
        self.counts.update(["RepublishRequestCount", "RepublishMessageRequestCount"])
        if sequence not in self.unacknowledged:
            self._held_until = 0.0
            raise limits.refuse("BadMessageNotAvailable")
        self.await_republish()
        room = max(most_bytes, SMALLEST_MESSAGE) - ENVELOPE_BYTES
        if size(self.unacknowledged[sequence]) > room:
            self._cut_down(sequence, room)
        self.counts["RepublishMessageCount"] += 1
        return self.unacknowledged[sequence]

    def _cut_down(self, sequence: int, room: int) -> None:
        """For a client that takes less than the one for which the message was made.

        The rest is published anew, and so is all that followed it, to keep the order.
        """
        kept = self.unacknowledged
        numbers = list(kept)
        messages = [kept.pop(each) for each in numbers[numbers.index(sequence) :]]
        self._backlog.put_first(messages)
        self._backlog.fill(draft := Draft(self._most, room, room))
        kept[sequence] = replace(messages[0], NotificationData=draft.data())

    def touch(self) -> None:
        self._unserved_cycles = 0

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _schedule(self, after: float) -> None:
        self.close()
        loop = asyncio.get_running_loop()
        due = max(after + self.interval, loop.time())
        self._timer = loop.call_at(due, lambda: (self._schedule(due), self.cycle()))  # type: ignore[func-returns-value]

    def cycle(self) -> None:
        if self._silent_cycles is not None:
            self._silent_cycles += 1
        alive_due = self._silent_cycles is None or self._silent_cycles >= self._keep_alive
        was_late, self.late = self.late, self.late or alive_due or self._has_news
        if self.late and not was_late and not self.outlet.can_publish:
            self.counts["LatePublishRequestCount"] += 1
        self._unserved_cycles = 0 if self.outlet.can_publish else self._unserved_cycles + 1
        if self._unserved_cycles >= self._lifetime:
            self._on_expiry(self)
        elif self.late:
            self.outlet.publish()

    def flush(self) -> None:
        """Publish what is pending, without waiting for the end of the cycle."""
        self.late, self._held_until = self.late or self._has_news, 0.0
        self.outlet.publish()

    def next_result(self, most_bytes: int, acknowledgements: int = 0) -> ua.PublishResult:
        """Notifications, or a keep-alive, for a response of at most `most_bytes`."""
        draft = self._draft(max(most_bytes, SMALLEST_MESSAGE), acknowledgements)
        if self.publishing:
            self._backlog.fill(draft)
            if not self._backlog.waiting:
                self.items.fill(draft)
        message = ua.NotificationMessage(self._sequence, NotificationData=draft.data())
        if message.NotificationData:
            self._retain(message)
        self.counts.update(
            PublishRequestCount=1,
            DataChangeNotificationsCount=draft.changes,
            EventNotificationsCount=draft.events,
            NotificationsCount=draft.changes + draft.events,
        )
        self.late, self._silent_cycles = self._has_news, 0
        return ua.PublishResult(self.id, self.available(most_bytes // 8), self.late, message)

    def _draft(self, most_bytes: int, acknowledgements: int) -> Draft:
        """A flood of acknowledgements may put a notification off, but never cuts it short."""
        room = most_bytes - ENVELOPE_BYTES - 4 * (len(self.available(most_bytes // 8)) + 1)
        largest = room - 4 * min(acknowledgements, most_bytes // 32)
        return Draft(self._most, max(0, room - 4 * acknowledgements), largest)

    def diagnostics(self, session_id: ua.NodeId) -> ua.SubscriptionDiagnosticsDataType:
        counts = {
            **self.counts,
            "CurrentKeepAliveCount": self._silent_cycles or 0,
            "CurrentLifetimeCount": self._unserved_cycles,
            "UnacknowledgedMessageCount": len(self.unacknowledged),
            "MonitoredItemCount": len(self.items.by_id),
            "DisabledMonitoredItemCount": self.items.disabled,
            "MonitoringQueueOverflowCount": self.items.overflows,
            "EventQueueOverflowCount": self.items.event_overflows,
            "NextSequenceNumber": self._sequence,
        }
        settings: Any = (self.priority, 1000 * self.interval, self._keep_alive, self._lifetime)
        settings += (self._most, self.publishing)
        fields = {name: wrapped(count) for name, count in counts.items()}
        return ua.SubscriptionDiagnosticsDataType(session_id, self.id, *settings, **fields)

    def farewell(self, reason: str) -> ua.PublishResult:
        change = ua.StatusChangeNotification(status(reason))
        message = ua.NotificationMessage(self._sequence, NotificationData=[change])
        return ua.PublishResult(self.id, NotificationMessage=message)

    def _retain(self, message: ua.NotificationMessage) -> None:
        kept = self.unacknowledged
        kept[self._sequence] = message
        self._sequence = self._sequence % 0xFFFF_FFFF + 1
        in_all = sum(map(size, kept.values()))
        while len(kept) > limits.UNACKNOWLEDGED_MESSAGES or in_all > limits.UNACKNOWLEDGED_BYTES:
            in_all -= size(kept.pop(next(iter(kept))))
            self.counts["DiscardedMessageCount"] += 1
