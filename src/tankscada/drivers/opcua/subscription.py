"""The latest value of each input, as the server reports its changes."""

import asyncio
import math
from collections.abc import Mapping
from contextlib import suppress

from asyncua import ua

from tankscada.drivers.opcua.session import SESSION_TIMEOUT, Session
from tankscada.drivers.opcua.values import is_bad

SAMPLES_A_PERIOD = 4
SHORTEST_INTERVAL, LONGEST_INTERVAL = 0.02, 1.0  # s between a server's samples
# In keep-alive intervals: a silence that casts doubt, how long that lasts, and one that is death.
LATE, CATCHING_UP, DEAD = 1.5, 2, 5
RETRY_PAUSE = 10.0  # s before another subscription is asked for


class Subscription:
    """A value that does not change is current for as long as the keep-alives come.

    Whatever it cannot vouch for is left out of `current`, for the driver to read.
    """

    def __init__(self, session: Session, period: float) -> None:
        self._session = session
        self._interval = min(max(period / SAMPLES_A_PERIOD, SHORTEST_INTERVAL), LONGEST_INTERVAL)
        self._time = asyncio.get_running_loop().time
        self._id: int | None = None
        self._values: dict[int, ua.DataValue] = {}
        self._keep_alive = 0.0
        self._heard_at = self._asked_at = self._caught_up_at = -math.inf
        self._next_number = 1

    def current(self) -> Mapping[int, ua.DataValue]:
        """A bad value is left out as well, since its node may have been replaced."""
        if self._is_overdue(LATE) or self._time() < self._caught_up_at:
            return {}
        return {i: value for i, value in self._values.items() if not is_bad(value.StatusCode)}

    async def keep_up(self, nodes: Mapping[int, ua.NodeId]) -> None:
        """Subscribe, if there is no subscription or it has fallen silent."""
        if self._is_overdue(DEAD) and self._time() - self._asked_at > RETRY_PAUSE:
            self._asked_at = self._time()
            with suppress(ua.UaStatusCodeError):  # a small server may have none to give
                await self._subscribe(nodes)

    def _is_overdue(self, keep_alives: float) -> bool:
        return self._time() - self._heard_at > keep_alives * self._keep_alive + 0.1

    async def _subscribe(self, nodes: Mapping[int, ua.NodeId]) -> None:
        services, old, self._id = self._session.services, self._id, None
        if old is not None:
            await services.delete_subscriptions([old])
        asked = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * self._interval,
            RequestedLifetimeCount=math.ceil(SESSION_TIMEOUT / self._interval),
            RequestedMaxKeepAliveCount=2,
            PublishingEnabled=True,
        )
        given = await services.create_subscription(asked, self._take)
        self._id, self._values, self._next_number = given.SubscriptionId, {}, 1
        self._keep_alive = given.RevisedPublishingInterval / 1000 * given.RevisedMaxKeepAliveCount
        items = [
            ua.MonitoredItemCreateRequest(
                ua.ReadValueId(node, ua.AttributeIds.Value),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(
                    place, 1000 * self._interval, QueueSize=1, DiscardOldest=True
                ),
            )
            for place, node in nodes.items()
        ]
        for part in self._session.in_parts(items):
            both = ua.TimestampsToReturn.Both
            await services.create_monitored_items(
                ua.CreateMonitoredItemsParameters(self._id, both, part)
            )

    def _take(self, result: ua.PublishResult) -> None:
        if result.SubscriptionId != self._id:
            return
        message = result.NotificationMessage
        if message.SequenceNumber > self._next_number:  # a message was lost, with who knows what
            self._values = {}
        if self._is_overdue(LATE):  # what comes first after a silence may have been held up
            self._caught_up_at = self._time() + CATCHING_UP * self._keep_alive
        self._heard_at = self._time()
        self._next_number = message.SequenceNumber + bool(message.NotificationData)
        for notification in message.NotificationData or ():
            if isinstance(notification, ua.DataChangeNotification):
                self._values |= {
                    item.ClientHandle: item.Value for item in notification.MonitoredItems
                }
            elif isinstance(notification, ua.StatusChangeNotification):
                self._values, self._heard_at = {}, -math.inf
