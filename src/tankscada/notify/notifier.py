"""Follows the running plant's alarms, and has each recipient told of those that are theirs."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from uuid import uuid4

from tankscada.core.clock import Clock, SystemClock
from tankscada.core.errors import TankscadaError
from tankscada.core.events import AlarmKind, AlarmState, AlarmStatus, Priority
from tankscada.core.frames import Frame
from tankscada.engine.health import NOTIFY_ALARM, NotifyStatus
from tankscada.notify import sending
from tankscada.notify.messages import Message, Wording
from tankscada.notify.outbox import STALLED, STOPPED, Outbox, raised_at
from tankscada.notify.pace import Pace
from tankscada.notify.recipient import Recipient
from tankscada.notify.told_file import ToldFile
from tankscada.runtime.live import LivePlant

TICK = 0.25  # s
LAST_TRY = 3.0  # s at a stop
LAST_TRY_AFTER_FAILURE = 10.0

SendTo = Callable[[str, Message, float, sending.Outcome], Awaitable[None]]


class Notifier:
    """It runs beside the servers. All that the scan sees of it is `status`."""

    def __init__(
        self, live: LivePlant, urls: Mapping[str, str], path: Path, clock: Clock, send: SendTo
    ) -> None:
        plant, settings = live.plant, live.plant.notify
        assert settings
        self.status = NotifyStatus()
        self._live, self._clock = live, clock
        self._file = ToldFile(path, plant, clock)
        self._stall: AlarmStatus | None = None

        async def send_to(name: str, message: Message, outcome: sending.Outcome) -> None:
            await send(urls[name], message, settings.timeout, outcome)

        told, wording = self._file.load(), Wording(plant)
        self._recipients = [
            Recipient(
                name,
                Outbox(its, settings.repeat_after, told.get(name, {})),
                Pace(settings.digest_period),
                wording,
                partial(send_to, name),
                clock,
            )
            for name, its in settings.recipients.items()
        ]

    def start(self) -> None:
        for alarm in self._live.alarms.values():
            age = (self._live.clock.now() - raised_at(alarm)).total_seconds()
            self._see(alarm, max(age, 0.0))
        self._unsubscribe = self._live.subscribe(self._take)
        self._ticking = asyncio.create_task(self._keep_ticking())

    async def stop(self, failure: Exception | None) -> None:
        """Nobody can acknowledge anything on a gateway that has failed, so everyone is called."""
        self._unsubscribe()
        self._ticking.cancel()
        if failure:
            self._call_everyone(failure)
        patience = LAST_TRY_AFTER_FAILURE if failure else LAST_TRY
        try:
            await asyncio.gather(*(each.send_the_rest(patience) for each in self._recipients))
        finally:
            self._remember()
            self._file.close()

    def _take(self, frame: Frame) -> None:
        for event in frame.events:
            if event.alarm:
                self._see(event.alarm)
        if self._live.stale and not self._stall:
            words = "The scan has stopped: no loop, interlock or alarm is working"
            self._stall = self._own_alarm(STALLED, words)
            self._see(self._stall)
        elif self._stall and frame.is_scan:
            over = replace(self._stall, state=AlarmState.RETURNED, condition="")
            for recipient in self._recipients:
                recipient.outbox.withdraw(over, self._clock.monotonic())
            self._stall = None

    def _see(self, alarm: AlarmStatus, age: float = 0.0) -> None:
        now = self._clock.monotonic()
        for recipient in self._recipients:
            if alarm.name == NOTIFY_ALARM:  # for all who can be reached, whatever their priority
                wanted = not recipient.problem
            else:
                wanted = recipient.outbox.wants(alarm.priority)
            recipient.outbox.see(alarm, now, wanted=wanted, age=age)

    def _call_everyone(self, failure: Exception) -> None:
        if isinstance(failure, TankscadaError):  # such as outputs that are not safe
            alarm = self._own_alarm(STOPPED, f"The gateway has stopped. {failure}")
            self._see(replace(alarm, state=AlarmState.NORMAL))  # news, however recent the last
        else:  # a service that restarts and fails again and again counts as chatter
            words = f"The gateway has stopped on an error ({type(failure).__name__}); see its log"
            alarm = self._own_alarm(STOPPED, words)
        self._see(alarm)
        for recipient in self._recipients:
            recipient.outbox.owe_everything(self._clock.monotonic())

    def _own_alarm(self, name: str, message: str) -> AlarmStatus:
        now = self._live.clock.now()
        return AlarmStatus(
            name=name,
            kind=AlarmKind.FAULT,
            watches="Gateway.Heartbeat",
            state=AlarmState.UNACKNOWLEDGED,
            condition="Fault",
            priority=Priority.URGENT,
            message=message,
            time=now,
            event_id=uuid4(),
            raised_as="Fault",
            raised=now,
        )

    async def _keep_ticking(self) -> None:
        while True:
            for recipient in self._recipients:
                recipient.send_if_due()
            failing = [f"{each.name} ({each.problem})" for each in self._recipients if each.problem]
            backlog = sum(each.outbox.backlog for each in self._recipients)
            self.status = NotifyStatus(backlog, tuple(failing))
            self._remember()
            await asyncio.sleep(TICK)

    def _remember(self) -> None:
        self._file.save({each.name: each.outbox.delivered() for each in self._recipients})


@asynccontextmanager
async def notifying(
    live: LivePlant,
    urls: Mapping[str, str],
    data_dir: Path,
    *,
    clock: Clock | None = None,
    send: SendTo = sending.send,
) -> AsyncIterator[Notifier]:
    """Leaving gives what is due a last try. An error that passes through is sent to everyone."""
    notifier = Notifier(live, urls, data_dir / "notified.json", clock or SystemClock(), send)
    notifier.start()
    failure = None
    try:
        yield notifier
    except Exception as error:
        failure = error
        raise
    finally:
        await notifier.stop(failure)
