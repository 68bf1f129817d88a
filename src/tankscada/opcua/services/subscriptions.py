"""Subscriptions and their monitored items. A session reaches only its own."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any

from asyncua import ua

from tankscada.access.policy import ANONYMOUS
from tankscada.core.events import Event, EventKind
from tankscada.core.frames import Frame
from tankscada.opcua import limits
from tankscada.opcua.address_space.space import Space
from tankscada.opcua.alarms.events import event_fields
from tankscada.opcua.alarms.fields import Fields, base_fields
from tankscada.opcua.limits import operations, refuse
from tankscada.opcua.services import each
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.subscriptions.items import Items
from tankscada.opcua.subscriptions.subscription import Subscription
from tankscada.opcua.transport.channel import Request
from tankscada.opcua.values import wanted_times

MOST_RUN_NAMES = 100


class Subscriptions:
    def __init__(self, space: Space) -> None:
        self._space, self._live = space, space.live
        self.all: dict[int, Subscription] = {}
        self._owners: dict[int, Session] = {}
        self._run_names: dict[float, str] = {}  # for values that are still in a queue
        self._note_run(self._live.frame)

    def take(self, frame: Frame) -> None:
        self._note_run(frame)
        for subscription in self.all.values():
            subscription.items.sample(frame)
        for event in frame.events if self.all else ():
            fields, lost = event_fields(event, self._live), self.notice("EventQueueOverflow")
            for subscription in self.all.values():
                subscription.items.report(fields, lost)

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
        items = Items(self._space, session.user.role, lambda run: self._run_names.get(run, ""))
        made = Subscription(number, session.publisher, items, self._expire)
        made.publishing = asked.PublishingEnabled
        self.all[number] = session.publisher.subscriptions[number] = made
        self._owners[number] = session
        result = ua.CreateSubscriptionResult(made.id, *made.configure(asked))
        return ua.CreateSubscriptionResponse(Parameters=result)

    def _remove_an_orphan(self) -> bool:
        orphan = next((s for s in self.all.values() if not self._owners[s.id].connected), None)
        if orphan:
            self._expire(orphan)
        return orphan is not None

    def modify(self, session: Session, asked: Any) -> ua.ModifySubscriptionResponse:
        revised = self.of(session, asked.SubscriptionId).configure(asked)
        return ua.ModifySubscriptionResponse(Parameters=ua.ModifySubscriptionResult(*revised))

    def set_publishing(self, session: Session, asked: Any) -> ua.SetPublishingModeResponse:
        def switch(number: int) -> None:
            self.of(session, number).publishing = asked.PublishingEnabled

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
        message = self.of(session, asked.SubscriptionId).republish(asked.RetransmitSequenceNumber)
        return ua.RepublishResponse(NotificationMessage=message)

    def transfer(self, session: Session, asked: Any) -> ua.TransferSubscriptionsResponse:
        def move(number: int) -> ua.TransferResult:
            if not (moved := self.all.get(number)):
                raise refuse("BadSubscriptionIdInvalid")
            if (old := self._owners[number]) is not session:
                if not _same_client(old, session):
                    raise refuse("BadUserAccessDenied")
                self._check_room(session)
                session.publisher.subscriptions[number] = old.publisher.subscriptions.pop(number)
                self._owners[number], moved.outlet = session, session.publisher
                old.publisher.farewells.append(moved.farewell("GoodSubscriptionTransferred"))
                old.publisher.publish()
            moved.touch()
            moved.await_republish()
            if asked.SendInitialValues:
                moved.items.resend()
            return ua.TransferResult(AvailableSequenceNumbers=list(moved.unacknowledged))

        results = each(
            operations(asked.SubscriptionIds, limits.SUBSCRIPTIONS), move, ua.TransferResult
        )
        return ua.TransferSubscriptionsResponse(Parameters=ua.TransferSubscriptionsResult(results))

    def _configurer(self, subscription: Subscription, asked: Any) -> Callable[[int, Any], Any]:
        times, items = wanted_times(asked.TimestampsToReturn), subscription.items
        elsewhere = sum(s.items.queue_sizes for s in self.all.values()) - items.queue_sizes
        return lambda item, parameters: items.configure(
            item,
            parameters,
            times,
            subscription.interval,
            limits.QUEUED_IN_ALL - elsewhere - items.queue_sizes,
        )

    def create_items(self, session: Session, asked: Any) -> ua.CreateMonitoredItemsResponse:
        subscription = self.of(session, asked.SubscriptionId)
        wanted: Sequence[Any] = operations(asked.ItemsToCreate, limits.ITEMS_PER_CALL)
        items, configure = subscription.items, self._configurer(subscription, asked)
        while (in_all := self._item_count()) + len(
            wanted
        ) > limits.ITEMS and self._remove_an_orphan():
            pass
        most = min(limits.ITEMS_PER_SUBSCRIPTION, len(items.by_id) + limits.ITEMS - in_all)
        by_mode: dict[int, list[int]] = {}

        def create(request: ua.MonitoredItemCreateRequest) -> ua.MonitoredItemCreateResult:
            if len(items.by_id) >= most:
                raise refuse("BadTooManyMonitoredItems")
            item = items.create(request)
            try:
                revised = configure(item, request.RequestedParameters)
            except ua.UaStatusCodeError:
                items.delete([item])
                raise
            by_mode.setdefault(request.MonitoringMode, []).append(item)
            return ua.MonitoredItemCreateResult(ua.StatusCode(), item, *revised)

        results = each(wanted, create, ua.MonitoredItemCreateResult)
        for mode, created in by_mode.items():
            items.set_mode(created, mode)
        items.sample(self._live.frame, only_new=True)
        return ua.CreateMonitoredItemsResponse(Results=results)

    def _item_count(self) -> int:
        return sum(len(subscription.items.by_id) for subscription in self.all.values())

    def modify_items(self, session: Session, asked: Any) -> ua.ModifyMonitoredItemsResponse:
        configure = self._configurer(self.of(session, asked.SubscriptionId), asked)

        def modify(request: ua.MonitoredItemModifyRequest) -> ua.MonitoredItemModifyResult:
            revised = configure(request.MonitoredItemId, request.RequestedParameters)
            return ua.MonitoredItemModifyResult(ua.StatusCode(), *revised)

        wanted = operations(asked.ItemsToModify, limits.ITEMS_PER_CALL)
        return ua.ModifyMonitoredItemsResponse(
            Results=each(wanted, modify, ua.MonitoredItemModifyResult)
        )

    def set_monitoring(self, session: Session, asked: Any) -> ua.SetMonitoringModeResponse:
        items = self.of(session, asked.SubscriptionId).items
        results = each(operations(asked.MonitoredItemIds, limits.ITEMS_PER_CALL), items.find)
        items.set_mode(asked.MonitoredItemIds, asked.MonitoringMode)
        items.sample(self._live.frame, only_new=True)
        return ua.SetMonitoringModeResponse(Parameters=ua.SetMonitoringModeResult(results))

    def set_triggering(self, session: Session, asked: Any) -> ua.SetTriggeringResponse:
        items, trigger = self.of(session, asked.SubscriptionId).items, asked.TriggeringItemId
        items.find(trigger)
        added, removed = asked.LinksToAdd or [], asked.LinksToRemove or []
        operations(added + removed, limits.ITEMS_PER_CALL)
        result = ua.SetTriggeringResult(
            RemoveResults=each(removed, lambda item: items.unlink(trigger, item)),
            AddResults=each(added, lambda item: items.link(trigger, item)),
        )
        return ua.SetTriggeringResponse(Parameters=result)

    def delete_items(self, session: Session, asked: Any) -> ua.DeleteMonitoredItemsResponse:
        items = self.of(session, asked.SubscriptionId).items
        results = each(operations(asked.MonitoredItemIds, limits.ITEMS_PER_CALL), items.find)
        items.delete(list(set(asked.MonitoredItemIds)))
        return ua.DeleteMonitoredItemsResponse(Results=results)


def _same_client(old: Session, new: Session) -> bool:
    """Anonymous clients cannot be told apart, so one may only take over what was left behind."""
    if old.user.name != ANONYMOUS:
        return old.user.name == new.user.name
    alike = (old.application, old.channel.address) == (new.application, new.channel.address)
    return new.user.name == ANONYMOUS and alike and not old.connected
