"""Subscriptions. A session reaches only its own."""

import secrets
from typing import Any

from asyncua import ua

from tankscada.access.policy import ANONYMOUS
from tankscada.core.events import Event, EventKind
from tankscada.core.frames import Frame
from tankscada.opcua import limits
from tankscada.opcua.address_space.space import Space
from tankscada.opcua.alarms.events import condition_fields, event_fields, is_reported, is_retained
from tankscada.opcua.alarms.fields import Fields, base_fields
from tankscada.opcua.limits import operations, refuse
from tankscada.opcua.services import each
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.subscriptions.items import Items
from tankscada.opcua.subscriptions.subscription import Subscription
from tankscada.opcua.transport.channel import Request

MOST_RUN_NAMES = 100


class Subscriptions:
    """All of them, whether or not their sessions still live."""

    def __init__(self, space: Space) -> None:
        self._space, self._live = space, space.live
        self.all: dict[int, Subscription] = {}
        self.created = 0
        self._owners: dict[int, Session] = {}
        self._run_names: dict[float, str] = {}  # for values that are still in a queue
        self._note_run(self._live.frame)

    def take(self, frame: Frame) -> None:
        self._note_run(frame)
        for subscription in self.all.values():
            subscription.items.sample(frame)
        for event in frame.events:
            self.report(event)
        # A change of an alarm's quality is an event too, although it is not journaled.
        for alarm in filter(is_retained, self._live.requalified if self.all else ()):
            self._queue(condition_fields(alarm))

    def report(self, event: Event) -> None:
        if self.all and is_reported(event):
            self._queue(event_fields(event, self._live))

    def _queue(self, fields: Fields) -> None:
        lost = self.notice("EventQueueOverflow")
        for subscription in self.all.values():
            subscription.items.report(fields, lost)

    def poll(self, *, at_once: bool = False) -> None:
        """Sample the items that are no tags, when there is no scan to do it."""
        for subscription in self.all.values():
            subscription.items.poll(at_once=at_once)

    def flush(self) -> None:
        """Sample and publish now, whatever the intervals."""
        self.poll(at_once=True)
        for subscription in self.all.values():
            subscription.flush()

    def diagnostics(self) -> list[ua.SubscriptionDiagnosticsDataType]:
        return [each.diagnostics(self._owners[number].id) for number, each in self.all.items()]

    def notice(self, kind: str) -> Fields:
        """An event about the stream of events itself."""
        event = Event(self._live.clock.now(), EventKind.SYSTEM, "", kind)
        return base_fields(event, getattr(ua.ObjectIds, f"{kind}EventType"))

    def _note_run(self, frame: Frame) -> None:
        self._run_names[frame.values[frame.tags.positions["Gateway.Run"]]] = frame.run.name
        if len(self._run_names) > MOST_RUN_NAMES:
            del self._run_names[next(iter(self._run_names))]

    def of(self, session: Session, number: int) -> Subscription:
        if number not in session.publisher.subscriptions:
            raise refuse("BadSubscriptionIdInvalid")
        session.publisher.subscriptions[number].touch()
        return session.publisher.subscriptions[number]

    def remove(self, subscription: Subscription) -> None:
        subscription.close()
        del self.all[subscription.id]
        del self._owners.pop(subscription.id).publisher.subscriptions[subscription.id]

    def _expire(self, subscription: Subscription) -> None:
        self._owners[subscription.id].publisher.farewells.append(
            subscription.farewell("BadTimeout")
        )
        self.remove(subscription)

    def _check_room(self, session: Session) -> None:
        if len(session.publisher.subscriptions) >= limits.SUBSCRIPTIONS_PER_SESSION:
            raise refuse("BadTooManySubscriptions")

    def create(self, session: Session, asked: Any) -> ua.CreateSubscriptionResponse:
        self._check_room(session)
        if len(self.all) >= limits.SUBSCRIPTIONS and not self._remove_an_orphan():
            raise refuse("BadTooManySubscriptions")
        # Random, so that a client from before a restart cannot mistake another's for its own.
        while (number := 1 + secrets.randbelow(2**31 - 1)) in self.all:
            pass
        items = Items(
            self._space,
            lambda: self._owners[number].user.role,
            lambda run: self._run_names.get(run, ""),
        )
        made = Subscription(number, session.publisher, items, self._expire)
        made.publishing = asked.PublishingEnabled
        self.all[number] = session.publisher.subscriptions[number] = made
        self._owners[number] = session
        self.created += 1
        result = ua.CreateSubscriptionResult(made.id, *made.configure(asked))
        return ua.CreateSubscriptionResponse(Parameters=result)

    def _remove_an_orphan(self) -> bool:
        orphan = next((s for s in self.all.values() if not self._owners[s.id].connected), None)
        if orphan:
            self._expire(orphan)
        return orphan is not None

    def modify(self, session: Session, asked: Any) -> ua.ModifySubscriptionResponse:
        subscription = self.of(session, asked.SubscriptionId)
        subscription.counts["ModifyCount"] += 1
        revised = subscription.configure(asked)
        return ua.ModifySubscriptionResponse(Parameters=ua.ModifySubscriptionResult(*revised))

    def set_publishing(self, session: Session, asked: Any) -> ua.SetPublishingModeResponse:
        def switch(number: int) -> None:
            subscription = self.of(session, number)
            subscription.publishing = asked.PublishingEnabled
            subscription.counts["EnableCount" if asked.PublishingEnabled else "DisableCount"] += 1

        results = each(operations(asked.SubscriptionIds, limits.SUBSCRIPTIONS), switch)
        return ua.SetPublishingModeResponse(Parameters=ua.SetPublishingModeResult(results))

    def delete(self, session: Session, asked: Any) -> ua.DeleteSubscriptionsResponse:
        numbers = operations(asked.SubscriptionIds, limits.SUBSCRIPTIONS)
        results = each(numbers, lambda number: self.remove(self.of(session, number)))
        session.publisher.publish()
        return ua.DeleteSubscriptionsResponse(Results=results)

    def publish(self, session: Session, request: Request) -> None:
        def acknowledge(ack: ua.SubscriptionAcknowledgement) -> None:
            if not self.of(session, ack.SubscriptionId).unacknowledged.pop(
                ack.SequenceNumber, None
            ):
                raise refuse("BadSequenceNumberUnknown")

        acks = request.parameters().SubscriptionAcknowledgements or []
        session.publisher.requests.append(
            (request, each(acks[: limits.ITEMS_PER_CALL], acknowledge))
        )
        for subscription in session.publisher.subscriptions.values():
            subscription.touch()
        if len(session.publisher.requests) > limits.PUBLISH_REQUESTS:
            session.publisher.requests.popleft()[0].fail(ua.StatusCodes.BadTooManyPublishRequests)
        session.publisher.publish()

    def republish(self, session: Session, asked: Any) -> ua.RepublishResponse:
        subscription = self.of(session, asked.SubscriptionId)
        message = subscription.republish(asked.RetransmitSequenceNumber, session.most_bytes)
        return ua.RepublishResponse(NotificationMessage=message)

    def transfer(self, session: Session, asked: Any) -> ua.TransferSubscriptionsResponse:
        def move(number: int) -> ua.TransferResult:
            if not (moved := self.all.get(number)):
                raise refuse("BadSubscriptionIdInvalid")
            moved.counts["TransferRequestCount"] += 1
            if (old := self._owners[number]) is not session:
                if not _same_client(old, session):
                    raise refuse("BadUserAccessDenied")
                self._check_room(session)
                session.publisher.subscriptions[number] = old.publisher.subscriptions.pop(number)
                self._owners[number], moved.outlet = session, session.publisher
                old.publisher.farewells.append(moved.farewell("GoodSubscriptionTransferred"))
                old.publisher.publish()
                client = "Same" if old.client.uri == session.client.uri else "Alt"
                moved.counts[f"TransferredTo{client}ClientCount"] += 1
            moved.touch()
            moved.await_republish()
            if asked.SendInitialValues:
                moved.items.resend()
            share = session.most_bytes // 2 // len(numbers)
            return ua.TransferResult(AvailableSequenceNumbers=moved.available(share))

        numbers = operations(asked.SubscriptionIds, limits.SUBSCRIPTIONS)
        results = each(numbers, move, ua.TransferResult)
        return ua.TransferSubscriptionsResponse(Parameters=ua.TransferSubscriptionsResult(results))

    def room_for_items(self, wanted: int) -> int:
        """How many more may be made. Subscriptions that have lost their client give way."""
        while (room := limits.ITEMS - self._item_count()) < wanted and self._remove_an_orphan():
            pass
        return room

    def _item_count(self) -> int:
        return sum(len(subscription.items.by_id) for subscription in self.all.values())


def _same_client(old: Session, new: Session) -> bool:
    """Anonymous clients cannot be told apart, so one may only take over what was left behind."""
    if old.user.name != ANONYMOUS:
        return old.user.name == new.user.name
    alike = (old.client.uri, old.channel.address) == (new.client.uri, new.channel.address)
    return new.user.name == ANONYMOUS and alike and not old.connected
