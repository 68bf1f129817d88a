"""A session's queue of Publish requests, and the subscriptions that take turns to answer them."""

import time
from collections import deque

from asyncua import ua

from tankscada.opcua.subscriptions.subscription import Subscription
from tankscada.opcua.transport.channel import Request

MOST_FAREWELLS = 100


class Publisher:
    """`most_bytes` is the session's MaxResponseMessageSize."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self.subscriptions: dict[int, Subscription] = {}
        self.farewells: deque[ua.PublishResult] = deque(maxlen=MOST_FAREWELLS)
        self.requests: deque[tuple[Request, list[ua.StatusCode]]] = deque()
        self.last_answered = time.monotonic()

    @property
    def can_publish(self) -> bool:
        return bool(self.requests) and self.requests[0][0].channel.can_notify

    def publish(self) -> None:
        """Answer as many waiting requests as there are answers for."""
        while self.can_publish:
            request, acknowledged = self.requests[0]
            if request.timed_out:
                self.requests.popleft()[0].fail(ua.StatusCodes.BadTimeout)
                continue
            if self.farewells:
                result = self.farewells.popleft()
            elif late := [each for each in self.subscriptions.values() if each.ready]:
                chosen = max(late, key=lambda each: each.priority)
                self.subscriptions[chosen.id] = self.subscriptions.pop(chosen.id)  # take turns
                result = chosen.next_result(request.most_bytes, len(acknowledged))
            else:
                break
            self.requests.popleft()
            result.Results, self.last_answered = acknowledged, time.monotonic()
            request.answer(ua.PublishResponse(Parameters=result))
        if not self.subscriptions and not self.farewells:
            self.drop_requests(ua.StatusCodes.BadNoSubscription)

    def drop_requests(self, code: int) -> None:
        while self.requests:
            self.requests.popleft()[0].fail(code)
