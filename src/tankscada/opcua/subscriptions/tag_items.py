"""A subscription's monitored tags, sampled, queued and encoded as arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary
from numpy.typing import NDArray

from tankscada.core.frames import Frame
from tankscada.core.stamps import to_stamp, to_time
from tankscada.core.tags import TagTable
from tankscada.opcua.address_space.tag_values import TagValues
from tankscada.opcua.values import BAD_STATUS, STATUS_OF, VARIANT_TYPES, pack, tag_value

OVERFLOW = 0x480
DISABLED, SAMPLING, REPORTING = range(3)
_NEVER_SAMPLED = 0xFFFF_FFFF
_STRING = ua.VariantType.String.value
_TOO_LONG = ua.StatusCodes.BadEncodingLimitsExceeded
_LEAST_BYTES, _NUMBER_BYTES = 9, 34  # of any notification; of a number's, at most
_COLUMNS = {
    "position": np.intp,
    "type": np.uint8,
    "handle": np.uint32,
    "times": np.uint8,
    "mode": np.uint8,
    "interval": np.float64,  # 0 for every frame
    "due": np.float64,
    "deadband": np.float64,  # infinite to report the status alone; negative for any new timestamp
    "queue_size": np.int64,
    "discard_oldest": np.bool_,
    "value": np.float64,  # the last one queued
    "status": np.uint32,
    "since": np.int64,
}
_ENTRY = np.dtype(
    [("slot", np.intp), ("value", "f8"), ("status", "u4"), ("stamp", "i8"), ("since", "i8")]
)
Entries = NDArray[np.void]


class TagItems:
    """Each item has a slot in every column."""

    def __init__(
        self, tags: TagTable, run_name: Callable[[float], str], present: TagValues
    ) -> None:
        self._tags, self._run_name, self._present = tags, run_name, present
        self.column: dict[str, NDArray[Any]] = {n: np.zeros(0, t) for n, t in _COLUMNS.items()}
        self._free: list[int] = []
        self._queue: list[Entries] = []
        self._queued = 0
        self._triggered = np.empty(0, _ENTRY)
        self.overflows = 0  # values lost from queues of more than one

    def add(self, position: int) -> int:
        """A disabled item, to be given its settings."""
        if not self._free:
            size = len(self.column["mode"])
            more = max(size, 8)
            for name, column in self.column.items():
                self.column[name] = np.concatenate([column, np.zeros(more, column.dtype)])
            self._free = list(reversed(range(size, size + more)))
        slot = self._free.pop()
        kind = VARIANT_TYPES[self._tags[position].type].value
        self.set(slot, position=position, type=kind, status=_NEVER_SAMPLED)
        return slot

    def set(self, slots: Any, **settings: Any) -> None:
        for name, value in settings.items():
            self.column[name][slots] = value

    def disable(self, slots: Sequence[int]) -> None:
        self.set(slots, mode=DISABLED, status=_NEVER_SAMPLED)
        entries = self._settled()
        self._keep(entries[~np.isin(entries["slot"], slots)])
        self._triggered = self._triggered[~np.isin(self._triggered["slot"], slots)]

    def remove(self, slots: Sequence[int]) -> None:
        self.disable(slots)
        self.set(slots, queue_size=0)
        self._free += slots

    def resend(self) -> None:
        """Have the next sample queue each reporting item that has nothing waiting."""
        idle = self.column["mode"] == REPORTING
        idle[self._settled()["slot"]] = False
        self.set(idle, status=_NEVER_SAMPLED)

    def sample(self, frame: Frame, now: float, slack: float, *, only_new: bool = False) -> Any:
        """Queue what has changed since it was last queued, and return those slots."""
        column = self.column
        values = frame.values[column["position"]]
        codes = STATUS_OF[frame.qualities[column["position"]]]
        since = self._present.changed[column["position"]]
        new = column["status"] == _NEVER_SAMPLED
        looked_at = new if only_new else new | (column["due"] <= now + slack)
        looked_at &= column["mode"] != DISABLED
        waits = looked_at & (column["interval"] > 0)
        if waits.any():
            on_grid = (
                np.where(new, now, np.maximum(column["due"], now - slack)) + column["interval"]
            )
            np.copyto(column["due"], on_grid, where=waits)
        moved = np.abs(values - column["value"]) > np.maximum(column["deadband"], 0)
        moved &= codes < BAD_STATUS
        moved |= (column["deadband"] < 0) & (since != column["since"])
        slots = np.flatnonzero(looked_at & (moved | (codes != column["status"])))
        if len(slots):
            entries = np.empty(len(slots), _ENTRY)
            entries["slot"], entries["stamp"] = slots, to_stamp(frame.time)
            entries["value"] = column["value"][slots] = values[slots]
            entries["status"] = column["status"][slots] = codes[slots]
            entries["since"] = column["since"][slots] = since[slots]
            self._queue.append(entries)
            self._queued += len(slots)
            if self._queued > 2 * column["queue_size"].sum() or len(self._queue) > 1000:
                self._settled()
        return slots

    def trigger(self, slots: Sequence[int]) -> None:
        """Report what these items have queued, although they only sample."""
        entries = self._settled()
        chosen = np.isin(entries["slot"], slots) & (
            self.column["mode"][entries["slot"]] == SAMPLING
        )
        self._triggered = self._within_queues(np.concatenate([self._triggered, entries[chosen]]))
        self._keep(entries[~chosen])

    @property
    def waiting(self) -> bool:
        mode = self.column["mode"]
        reportable = ((mode[entries["slot"]] == REPORTING).any() for entries in self._queue)
        return len(self._triggered) > 0 or any(reportable)

    def take(self, most: int, room: int, largest: int) -> tuple[int, bytes]:
        """How many notifications, and their bytes: the oldest that fit in `room`.

        A text longer than `largest` would never fit, so a status goes in its place.
        """
        triggered, queued = self._triggered, self._settled()
        reporting = np.flatnonzero(self.column["mode"][queued["slot"]] == REPORTING)[:most]
        most = max(0, min(most, room // _LEAST_BYTES))
        entries = np.concatenate([triggered, queued[reporting]])[:most]
        textual = self.column["type"][entries["slot"]] == _STRING
        texts = [self._encode_text(entry, largest) for entry in entries[textual].tolist()]
        sizes = np.full(len(entries), _NUMBER_BYTES)
        sizes[textual] = [len(each) for each in texts]
        count = int(np.searchsorted(np.cumsum(sizes), room, "right"))
        self._triggered = triggered[count:]
        self._keep(np.delete(queued, reporting[: max(0, count - len(triggered))]))
        textual = textual[:count]
        return count, self._pack(entries[:count][~textual]) + b"".join(texts[: textual.sum()])

    def _pack(self, entries: Entries) -> bytes:
        kinds, times, handles = (
            self.column[n][entries["slot"]] for n in ("type", "times", "handle")
        )
        values, codes, stamps, since = (entries[n] for n in ("value", "status", "stamp", "since"))
        return pack(kinds, values, codes, stamps, times, handles, since)

    def _encode_text(self, entry: tuple[int, float, int, int, int], largest: int) -> bytes:
        slot, number, code, stamp, since = entry
        position, times, handle = (
            int(self.column[n][slot]) for n in ("position", "times", "handle")
        )
        tag, run_name = self._tags[position], self._run_name(number)

        def with_status(code: int) -> bytes:
            value = tag_value(tag, number, code, to_time(stamp), times, run_name, to_time(since))
            return struct_to_binary(ua.MonitoredItemNotification(handle, value))

        whole = with_status(code)
        return whole if len(whole) <= largest else with_status(_TOO_LONG)

    def _keep(self, entries: Entries) -> None:
        self._queue, self._queued = [entries] if len(entries) else [], len(entries)

    def _settled(self) -> Entries:
        """All that is queued. Overflows are dealt with only now, which gives the same result."""
        entries = self._within_queues(np.concatenate(self._queue or [np.empty(0, _ENTRY)]))
        self._keep(entries)
        return entries

    def _within_queues(self, entries: Entries) -> Entries:
        slots, sizes = entries["slot"], self.column["queue_size"]
        counts = np.bincount(slots, minlength=len(sizes))
        if (counts <= sizes).all():
            return entries
        rank = np.empty(len(entries), int)  # among its own item's entries, oldest first
        order = np.argsort(slots, kind="stable")
        rank[order] = np.arange(len(entries)) - (np.cumsum(counts) - counts)[slots[order]]
        count, size, drops_old = counts[slots], sizes[slots], self.column["discard_oldest"][slots]
        newest = rank == count - 1
        kept = np.where(drops_old, rank >= count - size, (rank < size - 1) | newest)
        marked = (count > size) & (size > 1) & np.where(drops_old, rank == count - size, newest)
        entries["status"][marked] |= OVERFLOW
        self.overflows += int((~kept & (size > 1)).sum())
        return entries[kept]
