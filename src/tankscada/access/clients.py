"""Who is connected over OPC UA, and who was turned away. That server writes; the page reads."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime

from tankscada.core.users import Role

MAY_SEE_WHO = Role.ENGINEER  # others' user names, addresses and certificates
MOST_REFUSALS = 100
MOST_REFUSALS_AN_ADDRESS = 20
LONGEST_NAME = 100


def printable(text: str | None, longest: int = LONGEST_NAME) -> str:
    """A client's own text, made fit for one line of a log, a journal or a page."""
    text = text or ""
    kept = text if len(text) <= longest else text[: longest - 1] + "…"
    return "".join(letter if letter.isprintable() else "?" for letter in kept)


@dataclass(frozen=True, slots=True)
class Client:
    """One session, as it is now."""

    application: str
    application_uri: str
    session: str
    user: str  # empty until it has logged in
    role: str
    address: str
    since: datetime
    last_heard: datetime
    security: str
    subscriptions: int
    monitored_items: int
    connected: bool  # a session outlives its connection until it times out


@dataclass(frozen=True, slots=True)
class Refusal:
    """Every time that one client was turned away for one reason."""

    address: str
    application: str  # empty if it did not get as far as saying
    user: str
    status: str  # what the client was told
    reason: str
    first: datetime
    last: datetime
    count: int = 1


@dataclass(frozen=True, slots=True)
class Target:
    """A client that the gateway calls, for reverse connect."""

    url: str
    state: str
    problem: str = ""


class Clients:
    """The record that the two servers share. Its size is bounded, whatever clients do."""

    def __init__(self) -> None:
        self.sessions: Callable[[], list[Client]] = list
        self.targets: Callable[[], list[Target]] = list
        self._refusals: OrderedDict[tuple[str, ...], Refusal] = OrderedDict()

    @property
    def refusals(self) -> list[Refusal]:
        """The latest first."""
        return list(reversed(self._refusals.values()))

    def refused(self, refusal: Refusal) -> None:
        key = (refusal.address, refusal.application, refusal.user, refusal.status, refusal.reason)
        if earlier := self._refusals.pop(key, None):
            refusal = replace(refusal, first=earlier.first, count=earlier.count + 1)
        self._refusals[key] = refusal
        # A client with ever new names pushes out its own entries, not those of others.
        its_own = [each for each in self._refusals if each[0] == refusal.address]
        if len(its_own) > MOST_REFUSALS_AN_ADDRESS:
            del self._refusals[its_own[0]]
        elif len(self._refusals) > MOST_REFUSALS:
            self._refusals.popitem(last=False)
