"""One client's session: who it is, and what it has open."""

import secrets
import time
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

from asyncua import ua

from tankscada.core.users import Role, User
from tankscada.opcua import limits
from tankscada.opcua.limits import refuse
from tankscada.opcua.subscriptions.publisher import Publisher
from tankscada.opcua.transport.channel import Channel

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
    publisher: Publisher
    id: ua.NodeId = field(default_factory=lambda: ua.NodeId(uuid4(), 1))
    token: ua.NodeId = field(default_factory=lambda: ua.NodeId(secrets.token_bytes(32)))
    nonce: Any = field(default_factory=lambda: secrets.token_bytes(32))
    user: User = NOBODY
    closed: bool = False
    last_heard: float = field(default_factory=time.monotonic)
    browsing: Continuations = field(default_factory=Continuations)
    reading_history: Continuations = field(default_factory=Continuations)

    @property
    def activated(self) -> bool:
        return self.user is not NOBODY

    @property
    def connected(self) -> bool:
        return not self.closed and not self.channel.closed

    @property
    def last_active(self) -> float:
        """A client that only waits for notifications is not silent."""
        return max(self.last_heard, self.publisher.last_answered)
