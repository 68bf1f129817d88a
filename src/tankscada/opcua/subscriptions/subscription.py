"""One subscription's publishing cycle, after OPC UA Part 4."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from typing import Any, Protocol

from asyncua import ua

from tankscada.opcua import limits
from tankscada.opcua.subscriptions.items import Items
from tankscada.opcua.values import status

USUAL_KEEP_ALIVE = 10
WAIT_FOR_REPUBLISH = 2.0  # s


class Outlet(Protocol):
    """Where a subscription's messages go."""

    @property
    def can_publish(self) -> bool:
        """Whether a request waits for one, on a connection that can take it."""

    def publish(self) -> None:
        """Take the messages that are ready."""


class Subscription:
    def __init__(
        self, number: int, outlet: Outlet, items: Items, on_expiry: Callable[[Subscription], None]
    ) -> None:
        self.id = number
        self.outlet, self.items = outlet, items
        self.publishing = True
        self.late = False  # it has something to say, and waits for a request
        self.unacknowledged: dict[Any, ua.NotificationMessage] = {}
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

    def await_republish(self) -> None:
        """After a reconnection, a new message must not overtake the lost ones.

        Clients ask for those in order from the last that they saw, and would skip the rest.
        """
        if self.unacknowledged:
            self._held_until = time.monotonic() + WAIT_FOR_REPUBLISH

    def republish(self, sequence: int) -> ua.NotificationMessage:
        if sequence not in self.unacknowledged:
            self._held_until = 0.0
            raise limits.refuse("BadMessageNotAvailable")
        self.await_republish()
        return self.unacknowledged[sequence]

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
        self.late = self.late or alive_due or (self.publishing and self.items.waiting)
        self._unserved_cycles = 0 if self.outlet.can_publish else self._unserved_cycles + 1
        if self._unserved_cycles >= self._lifetime:
            self._on_expiry(self)
        elif self.late:
            self.outlet.publish()

    def next_result(self, most_bytes: int) -> ua.PublishResult:
        """Notifications, or a keep-alive."""
        most = max(1, min(self._most, most_bytes // 64))
        data = self.items.take(most) if self.publishing else []
        message = ua.NotificationMessage(self._sequence, NotificationData=data)
        if data:
            self._retain(message)
        self.late = self.publishing and self.items.waiting
        self._silent_cycles = 0
        return ua.PublishResult(self.id, list(self.unacknowledged), self.late, message)

    def farewell(self, reason: str) -> ua.PublishResult:
        change = ua.StatusChangeNotification(status(reason))
        message = ua.NotificationMessage(self._sequence, NotificationData=[change])
        return ua.PublishResult(self.id, NotificationMessage=message)

    def _retain(self, message: ua.NotificationMessage) -> None:
        kept = self.unacknowledged
        kept[self._sequence] = message
        self._sequence = self._sequence % 0xFFFF_FFFF + 1
        size = sum(map(_size, kept.values()))
        while len(kept) > limits.UNACKNOWLEDGED_MESSAGES or size > limits.UNACKNOWLEDGED_BYTES:
            size -= _size(kept.pop(next(iter(kept))))


def _size(message: ua.NotificationMessage) -> int:
    return sum(len(each.Body or b"") for each in message.NotificationData)
