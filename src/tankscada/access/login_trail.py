"""Which logins reach the journal: a person's every one, and no flood from a script or a guesser."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

from tankscada.core.clock import Clock
from tankscada.core.commands import Status
from tankscada.core.events import SEVERITY, Event, EventKind, Priority

SOURCE = "Login"
PERIOD = 3600.0  # s, to which the limits below apply
MOST_ALIKE = 10  # entries that say the same of one user at one address
MOST_REFUSALS = 200  # from all addresses together
MOST_REMEMBERED = 10_000


@dataclass(slots=True)
class _Ration:
    began: float
    used: int = 0
    left_out: int = 0  # since the last entry

    def allows(self, most: int, now: float) -> bool:
        if now - self.began >= PERIOD:
            self.began, self.used = now, 0
        return self.used < most


class LoginTrail:
    """For one way in. It is given only names of accounts, never what a client typed as one."""

    def __init__(self, via: str, clock: Clock, write: Callable[[Event], None]) -> None:
        self._via, self._clock, self._write = via, clock, write
        self._rations: OrderedDict[str, _Ration] = OrderedDict()
        self._refusals = _Ration(clock.monotonic())

    def logged_in(self, name: str, address: str, *, each_request: bool = False) -> None:
        if each_request:
            self._enter(name, f"{name} logs in with each request from {address}", most=1)
        else:
            self._enter(name, f"{name} logged in from {address}")

    def logged_out(self, name: str, address: str) -> None:
        self._enter(name, f"{name} logged out from {address}")

    def ended(self, name: str, address: str, why: str) -> None:
        self._enter(name, f"The login of {name} from {address} has ended: {why}")

    def refused(self, name: str, address: str, why: str) -> None:
        """`name` is "" if no account has it."""
        if not self._refusals.allows(MOST_REFUSALS, self._clock.monotonic()):
            self._refusals.left_out += 1
            return
        message = f"Failed login for {name or 'an unknown user'} from {address}: {why}"
        self._enter(name, message, refusal=True)

    def _enter(
        self, name: str, message: str, most: int = MOST_ALIKE, *, refusal: bool = False
    ) -> None:
        ration = self._ration_for(message)
        if not ration.allows(most, self._clock.monotonic()):
            ration.left_out += 1
            return
        counted = [ration, self._refusals] if refusal else [ration]
        if left_out := sum(each.left_out for each in counted):
            message += f" ({left_out} more since the last entry)"
        for each in counted:
            each.used, each.left_out = each.used + 1, 0
        self._write(
            Event(
                self._clock.now(),
                EventKind.SYSTEM,
                SOURCE,
                message,
                SEVERITY[Priority.LOW] if refusal else 100,
                user=name,
                via=self._via,
                status=(Status.ACCESS_DENIED if refusal else Status.GOOD).value,
            )
        )

    def _ration_for(self, message: str) -> _Ration:
        ration = self._rations.setdefault(message, _Ration(self._clock.monotonic()))
        self._rations.move_to_end(message)
        if len(self._rations) > MOST_REMEMBERED:
            self._rations.popitem(last=False)
        return ration
