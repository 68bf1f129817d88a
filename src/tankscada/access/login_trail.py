"""Which logins and sessions reach the journal: a person's every one, and no flood from a script."""

import logging
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, replace

from tankscada.core.clock import Clock
from tankscada.core.commands import Status
from tankscada.core.events import SEVERITY, Event, EventKind, Priority

log = logging.getLogger(__name__)

SOURCE = "Login"
SESSION_SOURCE = "Session"  # what a client does, or is refused, with no account
PERIOD = 3600.0  # s, to which the limits below apply
MOST_ALIKE = 10  # entries that say the same of one user at one address
MOST_REFUSALS = 200  # from all addresses together: of logins, and as many of clients
MOST_REFUSALS_AN_ADDRESS = 20  # of clients, which can give ever new names
MOST_OF_SESSIONS = 1000
MOST_OF_SESSIONS_AN_ADDRESS = 100
MOST_REMEMBERED = 10_000


@dataclass(slots=True)
class Ration:
    """So many in each period."""

    began: float
    period: float = PERIOD
    used: int = 0
    left_out: int = 0  # since the last entry

    def allows(self, most: int, now: float) -> bool:
        if now - self.began >= self.period:
            self.began, self.used = now, 0
        return self.used < most


class LoginTrail:
    """For one way in. It is given only names of accounts, never what a client typed as one.

    `details` is kept as the entry's `new`. `overflow` gets the entries that are left out.
    """

    def __init__(
        self,
        via: str,
        clock: Clock,
        write: Callable[[Event], None],
        overflow: Callable[[Event], None] = lambda _: None,
    ) -> None:
        self._via, self._clock = via, clock
        self._write, self._overflow = write, overflow
        self._rations: OrderedDict[str, Ration] = OrderedDict()

    def logged_in(
        self, name: str, address: str, details: str = "", *, each_request: bool = False
    ) -> None:
        verb = "logs in with each request" if each_request else "logged in"
        entry = self._entry(SOURCE, name, f"{name} {verb} from {address}", details)
        self._enter(entry, {}, 1 if each_request else MOST_ALIKE)

    def logged_out(self, name: str, address: str, details: str = "") -> None:
        self._enter(self._entry(SOURCE, name, f"{name} logged out from {address}", details), {})

    def ended(self, name: str, address: str, why: str, details: str = "") -> None:
        message = f"The login of {name} from {address} has ended: {why}"
        self._enter(self._entry(SOURCE, name, message, details), {})

    def refused(self, name: str, address: str, why: str, details: str = "") -> None:
        """`name` is "" if no account has it."""
        message = f"Failed login for {name or 'an unknown user'} from {address}: {why}"
        entry = self._entry(SOURCE, name, message, details, Status.ACCESS_DENIED.value)
        if self._enter(entry, {"failed logins": MOST_REFUSALS}) == 1:
            log.warning("%s", message)

    def session(self, name: str, address: str, message: str, details: str) -> None:
        """A step in a session that is no account's login."""
        shared = {"sessions": MOST_OF_SESSIONS, f"at {address}": MOST_OF_SESSIONS_AN_ADDRESS}
        self._enter(self._entry(SESSION_SOURCE, name, message, details), shared)

    def turned_away(
        self, address: str, message: str, status: str, details: str, *, logged: bool = True
    ) -> None:
        """A client, whoever its user is. It will try again, so once in a period is enough."""
        kind = "refusals" if logged else "their details"
        shared = {kind: MOST_REFUSALS, f"{kind} at {address}": MOST_REFUSALS_AN_ADDRESS}
        entry = self._entry(SESSION_SOURCE, "", message, details, status)
        if self._enter(entry, shared, most_alike=1) and logged:
            log.warning("%s", message)
            if any(self._rations[key].used == most for key, most in shared.items()):
                log.warning("Not all further refusals are logged this hour: see the Clients screen")

    def _entry(
        self, source: str, name: str, message: str, details: str, refusal: str = ""
    ) -> Event:
        return Event(
            self._clock.now(),
            EventKind.SYSTEM,
            source,
            message,
            SEVERITY[Priority.LOW] if refusal else 100,
            user=name,
            via=self._via,
            new=details,
            status=refusal or Status.GOOD.value,
        )

    def _enter(self, entry: Event, shared: dict[str, int], most_alike: int = MOST_ALIKE) -> int:
        """`shared` has the wider rations that it draws on, widest first.

        Returns how many like it are in this period's journal now, or 0 if it was left out.
        """
        drawn_on = []
        for key, most in (shared | {entry.message: most_alike}).items():
            drawn_on.append(ration := self._ration_for(key))
            if not ration.allows(most, self._clock.monotonic()):
                ration.left_out += 1
                self._overflow(entry)
                return 0
        if left_out := sum(each.left_out for each in drawn_on):
            entry = replace(
                entry, message=f"{entry.message} ({left_out} more since the last entry)"
            )
        for each in drawn_on:
            each.used, each.left_out = each.used + 1, 0
        self._write(entry)
        return drawn_on[-1].used

    def _ration_for(self, key: str) -> Ration:
        ration = self._rations.setdefault(key, Ration(self._clock.monotonic()))
        self._rations.move_to_end(key)
        if len(self._rations) > MOST_REMEMBERED:
            self._rations.popitem(last=False)
        return ration
