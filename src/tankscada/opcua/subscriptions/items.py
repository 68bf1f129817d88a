"""A subscription's monitored items: tags, events, and any other attribute."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from asyncua import ua
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # ua's is a subclass; decoding gives this

from tankscada.core.frames import Frame
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role
from tankscada.opcua import limits
from tankscada.opcua.address_space.space import Space
from tankscada.opcua.alarms.event_filter import EventFilter
from tankscada.opcua.alarms.fields import Fields
from tankscada.opcua.limits import refuse
from tankscada.opcua.subscriptions.messages import Draft
from tankscada.opcua.subscriptions.other_items import OtherItem
from tankscada.opcua.subscriptions.tag_items import DISABLED, OVERFLOW, TagItems

MOST_ENCODED_SINGLY = 1_000  # for one message, since that is slow
LONGEST_SAMPLING_INTERVAL = 3600.0


class Items:
    """They sample with the role that the subscription's user has at that moment."""

    def __init__(
        self, space: Space, role: Callable[[], Role], run_name: Callable[[float], str]
    ) -> None:
        self._space, self._role = space, role
        self._tags = TagItems(space.live.tags, run_name, space.tag_values)
        self.by_id: dict[int, int | OtherItem] = {}  # a tag's item is its slot
        self._others: dict[int, OtherItem] = {}
        self._links: dict[int, set[int]] = {}
        self._last_id = 0
        self._value_overflows = 0
        self.event_overflows = 0
        self.queue_sizes = 0

    @property
    def overflows(self) -> int:
        return self._tags.overflows + self._value_overflows + self.event_overflows

    @property
    def disabled(self) -> int:
        modes = self._tags.column["mode"]
        enabled = int((modes != DISABLED).sum())
        return len(self.by_id) - enabled - sum(i.mode != DISABLED for i in self._others.values())

    def create(self, asked: ua.MonitoredItemCreateRequest) -> int:
        """A disabled item, for `configure`."""
        target, item = asked.ItemToMonitor, None
        position = self._space.position(target.NodeId)
        if target.AttributeId != ua.AttributeIds.Value or position is None or target.IndexRange:
            self._space.read(target, self._role(), 0)
            item = OtherItem(target)
        self._last_id += 1
        if item:
            self.by_id[self._last_id] = self._others[self._last_id] = item
        else:
            self.by_id[self._last_id] = self._tags.add(position or 0)
        return self._last_id

    def configure(
        self, item_id: int, asked: ua.MonitoringParameters, times: int, publishing: float, room: int
    ) -> tuple[float, int, Any]:
        """Returns the revised sampling interval in ms and queue size, and the filter's result."""
        item, period = self.find(item_id), self._space.live.period
        interval = asked.SamplingInterval / 1000 if asked.SamplingInterval >= 0 else publishing
        scans = max(1, math.ceil(min(interval, LONGEST_SAMPLING_INTERVAL) / period - 1e-6))
        size = max(1, min(asked.QueueSize, limits.QUEUE_SIZE, room))
        settings = {
            "handle": asked.ClientHandle,
            "times": times,
            "interval": scans * period if scans > 1 else 0.0,
            "due": 0.0,
            "discard_oldest": asked.DiscardOldest,
        }
        if isinstance(item, int):
            tag = self._space.live.tags[int(self._tags.column["position"][item])]
            deadband = _deadband(asked.Filter, tag)
            self.queue_sizes += size - int(self._tags.column["queue_size"][item])
            self._tags.set(item, deadband=deadband, queue_size=size, **settings)
            return 1000 * scans * period, size, None
        if item.target.AttributeId == ua.AttributeIds.EventNotifier:
            in_scope = self._space.sources_under(item.target.NodeId)
            item.events, scans = EventFilter(in_scope, asked.Filter), 0
            size = size if asked.QueueSize > 1 else max(1, min(limits.EVENT_QUEUE_SIZE, room))
        elif _given(asked.Filter) and item.target.AttributeId != ua.AttributeIds.Value:
            raise refuse("BadFilterNotAllowed")
        else:
            size = min(size, limits.ATTRIBUTE_QUEUE_SIZE)
        self.queue_sizes += size - item.queue_size
        vars(item).update(settings, queue_size=size)
        return 1000 * scans * period, size, item.events.result if item.events else None

    def find(self, item_id: int) -> int | OtherItem:
        if item_id not in self.by_id:
            raise refuse("BadMonitoredItemIdInvalid")
        return self.by_id[item_id]

    def handle(self, item_id: int) -> int:
        item = self.by_id[item_id]
        return int(self._tags.column["handle"][item] if isinstance(item, int) else item.handle)

    def set_mode(self, ids: Sequence[int], mode: int) -> None:
        if mode == DISABLED:
            self._tags.disable(self._slots(ids))
        self._tags.set(self._slots(ids), mode=mode)
        for item in self._other_items(ids):
            item.mode = mode
            if mode == DISABLED:
                item.last = None
                item.queue.clear()

    def delete(self, ids: Sequence[int]) -> None:
        slots = self._slots(ids)
        self.queue_sizes -= int(self._tags.column["queue_size"][slots].sum())
        self.queue_sizes -= sum(item.queue_size for item in self._other_items(ids))
        self._tags.remove(slots)
        for item_id in ids:
            for table in (self.by_id, self._others, self._links):
                table.pop(item_id, None)
        for linked in self._links.values():
            linked.difference_update(ids)

    def link(self, trigger: int, item_id: int) -> None:
        self.find(item_id)
        self._links.setdefault(trigger, set()).add(item_id)

    def unlink(self, trigger: int, item_id: int) -> None:
        if item_id not in self._links.get(trigger, ()):
            raise refuse("BadMonitoredItemIdInvalid")
        self._links[trigger].remove(item_id)

    def resend(self) -> None:
        self._tags.resend()
        for item in self._others.values():
            item.last = item.last if item.queue else None
        self.sample(self._space.live.frame, only_new=True)

    def sample(self, frame: Frame, *, only_new: bool = False) -> None:
        live = self._space.live
        now, slack = live.clock.monotonic(), live.period / 2
        slots = self._tags.sample(frame, now, slack, only_new=only_new)
        polled = [item for item in self._others.values() if self._poll(item, now + slack, only_new)]
        if self._links and not only_new:
            self._fire({*slots.tolist(), *polled})

    def poll(self, *, at_once: bool = False) -> None:
        """Sample only what is no tag, for which no scan is needed."""
        live = self._space.live
        now = live.clock.monotonic() + live.period / 2
        for item in self._others.values() if at_once else ():
            item.due = 0.0
        self._fire({item for item in self._others.values() if self._poll(item, now, False)})

    def _poll(self, item: OtherItem, now: float, only_new: bool) -> bool:
        if item.events or item.mode == DISABLED or (item.last and (only_new or item.due > now)):
            return False
        item.due = now + item.interval - self._space.live.period / 4
        try:
            value = self._space.read(item.target, self._role(), item.times)
        except ua.UaStatusCodeError as error:
            value = ua.DataValue(StatusCode=ua.StatusCode(error.code))
        if (value.Value, value.StatusCode) == item.last:
            return False
        item.last = (value.Value, value.StatusCode)
        self._value_overflows += item.put(
            value, lambda v: replace(v, StatusCode=ua.StatusCode(v.StatusCode.value | OVERFLOW))
        )
        return True

    def report(
        self, fields: Fields, lost: Fields, *, only: int | None = None, always: bool = False
    ) -> None:
        """Queue an event. `lost` is the event that tells of an overflow."""
        for item_id, item in self._others.items():
            listening = item.events and item.mode != DISABLED and only in (None, item_id)
            if item.events and listening and (always or item.events.passes(fields)):
                self.event_overflows += item.put(fields, lambda _: lost)
                self._fire({item})

    def _fire(self, changed: set[Any]) -> None:
        for trigger, linked in self._links.items():
            if self.by_id[trigger] in changed:
                self._tags.trigger(self._slots(linked))
                for item in self._other_items(linked):
                    item.triggered = bool(item.queue)

    @property
    def waiting(self) -> bool:
        return self._tags.waiting or any(item.waiting for item in self._others.values())

    def fill(self, draft: Draft) -> None:
        """Events first. What does not fit stays in its queue."""
        allowance = MOST_ENCODED_SINGLY
        for item in self._others.values():
            while allowance and item.waiting and draft.add(item.oldest):
                item.queue.popleft()
                allowance -= 1
            item.triggered &= bool(item.queue)
            if item.waiting:
                break
        draft.add_changes(*self._tags.take(draft.most, draft.room, draft.largest))

    def _slots(self, ids: Iterable[int]) -> list[int]:
        return [item for each in ids if isinstance(item := self.by_id.get(each), int)]

    def _other_items(self, ids: Iterable[int]) -> list[OtherItem]:
        return [self._others[each] for each in ids if each in self._others]


def _given(extension: Any) -> bool:
    return not isinstance(extension, ua.ExtensionObject | None) or bool(
        extension and extension.Body
    )


def _deadband(asked: Any, tag: Tag) -> float:
    if not _given(asked):
        return 0.0
    if not isinstance(asked, DataChangeFilter):
        is_event = isinstance(asked, ua.EventFilter)
        raise refuse("BadFilterNotAllowed" if is_event else "BadMonitoredItemFilterUnsupported")
    if asked.Trigger == ua.DataChangeTrigger.Status:
        return math.inf
    if asked.DeadbandType == ua.DeadbandType.None_:
        return -1.0 if asked.Trigger == ua.DataChangeTrigger.StatusValueTimestamp else 0.0
    if tag.type in (DataType.STRING, DataType.BOOLEAN):
        raise refuse("BadFilterNotAllowed")
    if asked.DeadbandType == ua.DeadbandType.Absolute and asked.DeadbandValue >= 0:
        return asked.DeadbandValue
    if (
        asked.DeadbandType == ua.DeadbandType.Percent
        and tag.range
        and 0 <= asked.DeadbandValue <= 100
    ):
        return asked.DeadbandValue / 100 * (tag.range[1] - tag.range[0])
    raise refuse("BadDeadbandFilterInvalid")
