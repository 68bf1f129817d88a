"""The life cycle of a secure channel's keys, after OpenSecureChannel in OPC UA Part 4."""

from copy import copy
from dataclasses import dataclass
from time import monotonic
from typing import Any

from asyncua import ua
from asyncua.crypto.security_policies import Cryptography

from tankscada.opcua import limits
from tankscada.opcua.transport.refusals import Refused

GRACE = 0.25  # of its lifetime, for which an expired token is still accepted
MOST_UNUSED = 8


@dataclass(frozen=True)
class Token:
    """One set of keys, and how long it lasts."""

    id: int
    policy: Any  # the channel's, with this token's keys
    lifetime: float
    expires: float

    @property
    def accepted_until(self) -> float:
        return self.expires + GRACE * self.lifetime


class Tokens:
    """The token that the client last used, and those that it has been given since."""

    def __init__(self) -> None:
        self._tokens: list[Token] = []

    def issue(self, policy: Any, wanted: float, client_nonce: bytes, own_nonce: bytes) -> Token:
        shortest, longest = limits.TOKEN_LIFETIME
        lifetime = min(max(wanted or longest, shortest), longest)
        keyed = copy(policy)
        if policy.Mode != ua.MessageSecurityMode.None_:
            keyed.symmetric_cryptography = Cryptography(policy.Mode)
            keyed.make_local_symmetric_key(client_nonce, own_nonce)
            keyed.make_remote_symmetric_key(own_nonce, client_nonce, 1000 * lifetime)
        number = self._tokens[-1].id % 0xFFFF_FFFF + 1 if self._tokens else 1
        self._tokens.append(Token(number, keyed, lifetime, monotonic() + lifetime))
        del self._tokens[1:-MOST_UNUSED]
        return self._tokens[-1]

    def accept(self, number: int) -> Token:
        """Once the client uses a token, the older ones are void."""
        token = next((each for each in self._tokens if each.id == number), None)
        if not token:
            why = "it used a security token that it was never given, or has replaced"
            raise Refused("BadSecureChannelTokenUnknown", why)
        if monotonic() > token.accepted_until:
            why = "it used a security token that had expired; it must renew its channel in time"
            raise Refused("BadSecureChannelTokenUnknown", why)
        del self._tokens[: self._tokens.index(token)]
        return token

    @property
    def for_sending(self) -> Token:
        """The client may not have read of a new token yet, so the old one serves while it lasts."""
        in_use = self._tokens[0]
        return in_use if monotonic() < in_use.expires else self._longest_lasting

    @property
    def overdue(self) -> bool:
        """Whether all have expired, and only the grace is left."""
        return monotonic() >= self.for_sending.expires

    @property
    def seconds_left(self) -> float:
        return max(each.accepted_until for each in self._tokens) - monotonic()

    @property
    def _longest_lasting(self) -> Token:
        return max(self._tokens, key=lambda each: each.expires)
