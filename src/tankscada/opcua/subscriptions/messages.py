"""Notification messages, filled to the size that a client takes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import TypeAlias

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, struct_from_binary, struct_to_binary, variant_to_binary

from tankscada.opcua.values import encoded, status

ENVELOPE_BYTES = 96  # of a Publish response, but for its notifications and two lists of numbers
_NO_DIAGNOSTICS = bytes(4)
_EVENT_LIST = ua.ObjectIds.EventNotificationList_Encoding_DefaultBinary
_TOO_LARGE = status("BadEncodingLimitsExceeded")

Notification: TypeAlias = ua.MonitoredItemNotification | ua.EventFieldList


class Draft:
    """The notifications of one message, while they are gathered."""

    def __init__(self, most: int, room: int, largest: int) -> None:
        """Room for `most` of them in `room` bytes. No later one will take more than `largest`."""
        self.most, self.room, self.largest = most, room, largest
        self.changes = self.events = 0
        self._changes: list[bytes] = []
        self._events: list[bytes] = []

    def add(self, notification: Notification) -> bool:
        """False if it must wait for the next message."""
        if not self.most:
            return False
        body = struct_to_binary(notification)
        if len(body) > self.largest:
            body = struct_to_binary(_shrunk(notification, len(body) - self.largest))
        if len(body) > self.room:
            return False
        if isinstance(notification, ua.EventFieldList):
            self._events.append(body)
            self.events += 1
            self._spend(1, body)
        else:
            self.add_changes(1, body)
        return True

    def add_changes(self, count: int, body: bytes) -> None:
        """Already encoded, and known to fit."""
        self._changes.append(body)
        self.changes += count
        self._spend(count, body)

    def data(self) -> list[ua.ExtensionObject]:
        data = []
        if self.changes:
            body = b"".join([*self._changes, _NO_DIAGNOSTICS])
            data.append(encoded("DataChangeNotification", self.changes, body))
        if self.events:
            data.append(encoded("EventNotificationList", self.events, b"".join(self._events)))
        return data

    def _spend(self, count: int, body: bytes) -> None:
        self.most -= count
        self.room -= len(body)


class Backlog:
    """The content of messages that were made for a client that took larger ones."""

    def __init__(self) -> None:
        self._next: Notification | None = None
        self._rest: Iterator[Notification] = iter(())

    @property
    def waiting(self) -> bool:
        return self._next is not None

    def put_first(self, messages: Iterable[ua.NotificationMessage]) -> None:
        later = chain([self._next], self._rest) if self._next else ()
        self._rest = chain(chain.from_iterable(map(_notifications, messages)), later)
        self._next = next(self._rest, None)

    def fill(self, draft: Draft) -> None:
        while self._next and draft.add(self._next):
            self._next = next(self._rest, None)


def size(message: ua.NotificationMessage) -> int:
    """The bytes of its notifications alone, without the lengths of their lists."""
    return sum(len(part.Body) - (4 if _of_events(part) else 8) for part in message.NotificationData)


def _of_events(part: ua.ExtensionObject) -> bool:
    return part.TypeId.Identifier == _EVENT_LIST


def _notifications(message: ua.NotificationMessage) -> Iterator[Notification]:
    for part in message.NotificationData:
        kind = ua.EventFieldList if _of_events(part) else ua.MonitoredItemNotification
        body = Buffer(part.Body)
        for _ in range(Primitives.Int32.unpack(body)):
            yield struct_from_binary(kind, body)


def _shrunk(notification: Notification, excess: int) -> Notification:
    """A status stands in for what can never fit: the value, or the longest fields of an event."""
    if isinstance(notification, ua.MonitoredItemNotification):
        value = replace(notification.Value, Value=ua.Variant(), StatusCode=_TOO_LARGE)
        return replace(notification, Value=value)
    fields, stand_in = list(notification.EventFields), ua.Variant(_TOO_LARGE)
    sizes = [len(variant_to_binary(each)) for each in fields]
    for index in sorted(range(len(fields)), key=sizes.__getitem__, reverse=True):
        fields[index] = stand_in
        excess -= sizes[index] - len(variant_to_binary(stand_in))
        if excess <= 0:
            return replace(notification, EventFields=fields)
    return replace(notification, EventFields=[stand_in])  # it selected too many even for that
