"""One client's session: who it is, what it has open, and its queue of Publish requests."""

from __future__ import annotations

import secrets
import time
from collections import deque
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from asyncua import ua

from tankscada.core.users import Role, User
from tankscada.opcua import limits
from tankscada.opcua.limits import refuse

if TYPE_CHECKING:
    from tankscada.opcua.channel import Channel, Request
    from tankscada.opcua.subscription import Subscription

NOBODY = User("", Role.VIEWER)


class Continuations:
    """Unfinished work, under names that cannot be guessed. The oldest gives way."""

    def __init__(self) -> None:
        self._open: dict[bytes, Any] = {}

    def keep(self, work: Any) -> Any:
        if len(self._open) >= limits.CONTINUATION_POINTS:
            del self._open[next(iter(self._open))]
        self._open[name := secrets.token_bytes(16)] = work
        return name

    def take(self, name: bytes | None) -> Any:
        if name not in self._open:
            raise refuse("BadContinuationPointInvalid")
        return self._open.pop(name)


@dataclass(eq=False)
class Session:
    channel: Channel
    application: str
    timeout: float
    most_bytes: int
    id: ua.NodeId = field(default_factory=lambda: ua.NodeId(uuid4(), 1))
    token: ua.NodeId = field(default_factory=lambda: ua.NodeId(secrets.token_bytes(32)))
    nonce: Any = field(default_factory=lambda: secrets.token_bytes(32))
    user: User = NOBODY
    closed: bool = False
    last_heard: float = field(default_factory=time.monotonic)
    browsing: Continuations = field(default_factory=Continuations)
    reading_history: Continuations = field(default_factory=Continuations)
    subscriptions: dict[int, Subscription] = field(default_factory=dict)
    farewells: deque[ua.PublishResult] = field(default_factory=lambda: deque(maxlen=100))
    requests: deque[tuple[Request, list[ua.StatusCode]]] = field(default_factory=deque)

    @property
    def activated(self) -> bool:
        return self.user is not NOBODY

    @property
    def connected(self) -> bool:
        return not self.closed and not self.channel.closed

    @property
    def can_publish(self) -> bool:
        return bool(self.requests) and self.connected and not self.channel.congested

    def publish(self) -> None:
        """Answer as many waiting requests as there are answers for."""
        while self.can_publish:
            if self.requests[0][0].timed_out:
                self.requests.popleft()[0].fail(ua.StatusCodes.BadTimeout)
                continue
            if self.farewells:
                result = self.farewells.popleft()
            elif late := [each for each in self.subscriptions.values() if each.ready]:
                chosen = max(late, key=lambda each: each.priority)
                self.subscriptions[chosen.id] = self.subscriptions.pop(chosen.id)  # take turns
                result = chosen.next_result(min(self.most_bytes, self.channel.most_bytes))
            else:
                break
            request, result.Results = self.requests.popleft()
            self.last_heard = time.monotonic()
            request.answer(ua.PublishResponse(Parameters=result))
        if not self.subscriptions and not self.farewells:
            self.drop_requests(ua.StatusCodes.BadNoSubscription)

    def drop_requests(self, code: int) -> None:
        while self.requests:
            self.requests.popleft()[0].fail(code)
