"""One client's session: who it is, and what it has open."""

import secrets
import time
from collections import Counter, deque
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any
from uuid import uuid4

from asyncua import ua

from tankscada.core.users import Role, User
from tankscada.opcua import limits
from tankscada.opcua.limits import refuse
from tankscada.opcua.sessions.introduction import Introduction
from tankscada.opcua.subscriptions.publisher import Publisher
from tankscada.opcua.transport.channel import Channel

NOBODY = User("", Role.VIEWER)
MOST_USERS_REMEMBERED = 10
_LOGINS = {
    ua.UserNameIdentityToken: ua.UserTokenType.UserName,
    ua.X509IdentityToken: ua.UserTokenType.Certificate,
    ua.IssuedIdentityToken: ua.UserTokenType.IssuedToken,
}


def kind_of_login(token: Any) -> str:
    return str(_LOGINS.get(type(token), ua.UserTokenType.Anonymous).name)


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
    """Lasts from CreateSession until it is closed or times out, over one channel or several."""

    channel: Channel
    client: Introduction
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
    # For the diagnostics.
    created: datetime = field(default_factory=lambda: datetime.now(UTC))
    last_contact: datetime = field(default_factory=lambda: datetime.now(UTC))
    locales: list[str] = field(default_factory=list)
    login: str = ""
    first_user: str = ""
    user_history: deque[str] = field(default_factory=lambda: deque(maxlen=MOST_USERS_REMEMBERED))
    requests: Counter[str] = field(default_factory=Counter)  # by service
    errors: Counter[str] = field(default_factory=Counter)
    unauthorized: int = 0

    def heard(self) -> None:
        self.last_heard, self.last_contact = time.monotonic(), datetime.now(UTC)

    def admit(self, channel: Channel, user: User, token: Any) -> None:
        if user.name != self.user.name:
            self.user_history.append(user.name)
        self.first_user, self.login = self.first_user or user.name, kind_of_login(token)
        self.channel, self.user, self.nonce = channel, user, secrets.token_bytes(32)
        self.heard()

    @property
    def most_bytes(self) -> int:
        """The room for one response."""
        return min(self.channel.most_bytes, self.publisher.most_bytes)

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
