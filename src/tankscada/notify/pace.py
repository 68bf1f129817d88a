"""When one recipient may be sent a message. No I/O: the caller gives the time."""

from collections.abc import Sequence

from tankscada.core.events import Priority
from tankscada.notify.outbox import Notice

GATHERING = 2.0  # s, so that a trip and the alarms that come with it make one message
BURST = 3  # messages that may follow each other before digests begin
URGENT_PERIOD = 30.0  # s: the longest that a flood or a back-off holds an urgent alarm
FIRST_RETRY = 5.0
LONGEST_RETRY = 300.0


class _Allowance:
    """A token bucket: `burst` messages at once, and then one each period."""

    def __init__(self, burst: int, period: float) -> None:
        self._burst, self._period = burst, period
        self._full_at = float("-inf")

    def permits(self, now: float) -> bool:
        return self._full_at - now <= (self._burst - 1) * self._period

    def spend(self, now: float) -> None:
        self._full_at = max(self._full_at, now) + self._period


class Pace:
    def __init__(self, digest_period: float) -> None:
        self._usual = _Allowance(BURST, digest_period)
        self._urgent = _Allowance(1, URGENT_PERIOD)  # on top of the usual
        self._back_off = 0.0
        self._failed_at = float("-inf")

    def permits(self, owed: Sequence[Notice], now: float) -> bool:
        if not owed or now < min(notice.due for notice in owed) + GATHERING:
            return False
        urgent = [notice for notice in owed if notice.worst.priority is Priority.URGENT]
        back_off = min(self._back_off, URGENT_PERIOD) if urgent else self._back_off
        if now < self._failed_at + back_off:
            return False
        if self._usual.permits(now):
            return True
        gathered = any(now >= notice.due + GATHERING for notice in urgent)
        return gathered and self._urgent.permits(now)

    def sent(self, now: float) -> None:
        self._back_off = 0.0
        (self._usual if self._usual.permits(now) else self._urgent).spend(now)

    def failed(self, now: float) -> None:
        self._back_off = min(max(2 * self._back_off, FIRST_RETRY), LONGEST_RETRY)
        self._failed_at = now
