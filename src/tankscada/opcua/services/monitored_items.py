"""Making, changing and deleting the monitored items of a session's subscriptions."""

from collections.abc import Callable, Sequence
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import extensionobject_to_binary

from tankscada.opcua import limits
from tankscada.opcua.alarms.event_filter import InvalidFilter
from tankscada.opcua.limits import operations, refuse
from tankscada.opcua.services import each
from tankscada.opcua.services.subscriptions import Subscriptions
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.subscriptions.subscription import Subscription
from tankscada.opcua.values import wanted_times
from tankscada.runtime.live import LivePlant

_HEADER_BYTES = 48  # of a response
_CREATE_BYTES, _MODIFY_BYTES, _STATUS_BYTES = 23, 19, 4  # of one result


class MonitoredItems:
    """A call whose results the client could not take is refused before anything is done."""

    def __init__(self, subscriptions: Subscriptions, live: LivePlant) -> None:
        self._subscriptions, self._live = subscriptions, live

    def create(self, session: Session, asked: Any) -> ua.CreateMonitoredItemsResponse:
        subscription = self._subscriptions.of(session, asked.SubscriptionId)
        wanted = _answerable(session, asked.ItemsToCreate, _CREATE_BYTES)
        items, configure = subscription.items, self._configurer(subscription, asked)
        room = self._subscriptions.room_for_items(len(wanted))
        most = min(limits.ITEMS_PER_SUBSCRIPTION, len(items.by_id) + room)
        by_mode: dict[int, list[int]] = {}

        def create(request: ua.MonitoredItemCreateRequest) -> ua.MonitoredItemCreateResult:
            if len(items.by_id) >= most:
                raise refuse("BadTooManyMonitoredItems")
            item = items.create(request)
            try:
                revised = configure(item, request.RequestedParameters)
            except ua.UaStatusCodeError as error:
                items.delete([item])
                return _failed(ua.MonitoredItemCreateResult, error)
            by_mode.setdefault(request.MonitoringMode, []).append(item)
            return ua.MonitoredItemCreateResult(ua.StatusCode(), item, *revised)

        results = each(wanted, create, ua.MonitoredItemCreateResult)
        for mode, created in by_mode.items():
            items.set_mode(created, mode)
        items.sample(self._live.frame, only_new=True)
        return ua.CreateMonitoredItemsResponse(Results=_fitted(session, results, _CREATE_BYTES))

    def modify(self, session: Session, asked: Any) -> ua.ModifyMonitoredItemsResponse:
        configure = self._configurer(self._subscriptions.of(session, asked.SubscriptionId), asked)

        def modify(request: ua.MonitoredItemModifyRequest) -> ua.MonitoredItemModifyResult:
            try:
                revised = configure(request.MonitoredItemId, request.RequestedParameters)
            except ua.UaStatusCodeError as error:
                return _failed(ua.MonitoredItemModifyResult, error)
            return ua.MonitoredItemModifyResult(ua.StatusCode(), *revised)

        results = list(map(modify, _answerable(session, asked.ItemsToModify, _MODIFY_BYTES)))
        return ua.ModifyMonitoredItemsResponse(Results=_fitted(session, results, _MODIFY_BYTES))

    def set_monitoring(self, session: Session, asked: Any) -> ua.SetMonitoringModeResponse:
        items = self._subscriptions.of(session, asked.SubscriptionId).items
        results = each(_answerable(session, asked.MonitoredItemIds, _STATUS_BYTES), items.find)
        items.set_mode(asked.MonitoredItemIds, asked.MonitoringMode)
        items.sample(self._live.frame, only_new=True)
        return ua.SetMonitoringModeResponse(Parameters=ua.SetMonitoringModeResult(results))

    def set_triggering(self, session: Session, asked: Any) -> ua.SetTriggeringResponse:
        items = self._subscriptions.of(session, asked.SubscriptionId).items
        items.find(trigger := asked.TriggeringItemId)
        added, removed = asked.LinksToAdd or [], asked.LinksToRemove or []
        _answerable(session, added + removed, _STATUS_BYTES)
        result = ua.SetTriggeringResult(
            RemoveResults=each(removed, lambda item: items.unlink(trigger, item)),
            AddResults=each(added, lambda item: items.link(trigger, item)),
        )
        return ua.SetTriggeringResponse(Parameters=result)

    def delete(self, session: Session, asked: Any) -> ua.DeleteMonitoredItemsResponse:
        items = self._subscriptions.of(session, asked.SubscriptionId).items
        results = each(_answerable(session, asked.MonitoredItemIds, _STATUS_BYTES), items.find)
        items.delete(list(set(asked.MonitoredItemIds)))
        return ua.DeleteMonitoredItemsResponse(Results=results)

    def _configurer(self, subscription: Subscription, asked: Any) -> Callable[[int, Any], Any]:
        times, items = wanted_times(asked.TimestampsToReturn), subscription.items
        in_all = sum(other.items.queue_sizes for other in self._subscriptions.all.values())
        elsewhere = in_all - items.queue_sizes
        return lambda item, parameters: items.configure(
            item,
            parameters,
            times,
            subscription.interval,
            limits.QUEUED_IN_ALL - elsewhere - items.queue_sizes,
        )


def _answerable(session: Session, asked: Sequence[Any] | None, bytes_each: int) -> Sequence[Any]:
    wanted = operations(asked, limits.ITEMS_PER_CALL)
    if _HEADER_BYTES + bytes_each * len(wanted) > session.most_bytes:
        raise refuse("BadResponseTooLarge")
    return wanted


def _failed(result: Any, error: ua.UaStatusCodeError) -> Any:
    faults = error.result if isinstance(error, InvalidFilter) else None
    return result(ua.StatusCode(error.code), FilterResult=faults)


def _fitted(session: Session, results: list[Any], bytes_each: int) -> list[Any]:
    """What is wrong with a filter is told only as far as there is room."""
    room = session.most_bytes - _HEADER_BYTES - bytes_each * len(results)
    for result in results:
        if isinstance(result.FilterResult, ua.EventFilterResult):
            room -= len(extensionobject_to_binary(result.FilterResult))
            if room < 0:
                result.FilterResult = None
    return results
