"""One recipient's messages, from the outbox to the service, one at a time."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from tankscada.core.clock import Clock
from tankscada.notify.messages import Message, Wording
from tankscada.notify.outbox import Outbox
from tankscada.notify.pace import Pace
from tankscada.notify.sending import Outcome

log = logging.getLogger(__name__)

Send = Callable[[Message, Outcome], Awaitable[None]]


class Recipient:
    def __init__(
        self, name: str, outbox: Outbox, pace: Pace, wording: Wording, send: Send, clock: Clock
    ) -> None:
        self.name, self.outbox = name, outbox
        self.problem = ""  # with the latest message
        self._pace, self._wording, self._send, self._clock = pace, wording, send, clock
        self._sending: asyncio.Task[None] | None = None

    def send_if_due(self) -> None:
        """Returns at once."""
        now = self._clock.monotonic()
        idle = self._sending is None or self._sending.done()
        if idle and self._pace.permits(self.outbox.owed(now), now):
            self._sending = asyncio.create_task(self._send_what_is_owed())

    async def send_the_rest(self, patience: float) -> None:
        """At a stop: one more try, whatever the pace, and all within `patience` seconds."""
        try:
            async with asyncio.timeout(patience):
                if self._sending:
                    if self.problem:  # that try is likely to use up the time
                        self._sending.cancel()
                    await asyncio.gather(self._sending, return_exceptions=True)
                if self.outbox.owed(self._clock.monotonic()):
                    await self._send_what_is_owed()
        except TimeoutError:
            pass
        if unsent := self.outbox.backlog:
            log.warning("Stopped; alarms not sent to %s: %d", self.name, unsent)

    async def _send_what_is_owed(self) -> None:
        outcome = Outcome()
        try:
            await self._send(self._wording.about(self.outbox.begin_sending()), outcome)
        except Exception as error:  # its text might hold the URL
            outcome.problem = f"it failed ({type(error).__name__})"
        finally:
            # A second try after a partial success would repeat it to the other addresses.
            self.outbox.end_sending(arrived=outcome.arrived)
        (self._pace.sent if outcome.arrived else self._pace.failed)(self._clock.monotonic())
        problem = outcome.describe()
        if problem and problem != self.problem:
            log.warning("Cannot notify %s: %s", self.name, problem)
        self.problem = problem
