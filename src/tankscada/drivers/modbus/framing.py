"""Telling the reply to a request from any other bytes, on Modbus TCP and on RTU."""

import asyncio
import struct
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from tankscada.drivers.modbus.requests import EXCEPTION_FLAG, Request
from tankscada.drivers.modbus.settings import ADDRESSES, Kind
from tankscada.drivers.modbus.wire import Wire

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, unit
LONGEST_FRAME = 254

LATEST_REPLY = 10.0  # s after which an unanswered RTU request is taken to be lost
BITS_A_CHARACTER = 11
SHORTEST_SILENCE = 0.00175  # s between RTU frames, which the standard fixes above 19,200 baud
_TWIN: dict[Kind, Kind] = {
    "input": "holding",
    "holding": "input",
    "coil": "discrete",
    "discrete": "coil",
}


class Garbled(Exception):
    """The reply cannot be trusted, but asking again at once should do."""


class TcpFraming:
    """Each reply carries the number of its request, so a late one is simply dropped."""

    def __init__(self) -> None:
        self._framer, self._number = FramerSocket(DecodePDU(is_server=False)), 0

    async def ask(self, wire: Wire, unit: int, request: Request, patience: float) -> bytes:
        self._number = self._framer.next_transaction_id(self._number)
        wire.send(self._framer.encode(request.pdu, unit, self._number))
        async with asyncio.timeout(patience):
            while True:
                while not (frame := self._next_frame(wire)):
                    await wire.more()
                number, sender, reply = frame
                if number == 0 and wire.unanswered:  # some devices number no reply
                    raise ConnectionError("a reply has no transaction number")
                if number in (self._number, 0):
                    if unit not in (sender, 0) or not request.is_answered_by(reply):
                        raise Garbled("the reply does not fit the request")
                    while wire.received:  # a reply that was cut short has borrowed from the next
                        if not self._next_frame(wire):
                            raise ConnectionError("the reply is not of the length that it states")
                    return reply

    def _next_frame(self, wire: Wire) -> tuple[int, int, bytes] | None:
        if len(wire.received) < _HEADER.size:
            return None
        number, protocol, length, sender = _HEADER.unpack_from(wire.received)
        if protocol or not 2 < length <= LONGEST_FRAME:
            raise ConnectionError('the reply is not Modbus TCP (is it framing = "rtu"?)')
        if len(wire.received) < (end := _HEADER.size - 1 + length):
            return None
        reply = bytes(wire.received[_HEADER.size : end])
        del wire.received[:end]
        return number, sender, reply


class _Debt(NamedTuple):
    """A request that has had no reply."""

    sent: float
    request: Request


@dataclass
class _Ledger:
    """What one unit on an RTU line has been asked."""

    owed: list[_Debt] = field(default_factory=list)  # the oldest first
    skipped: list[_Debt] = field(default_factory=list)  # a later request was answered before them
    answered: dict[bytes, Request] = field(default_factory=dict)  # reads that work, by shape
    latency: float = 0.0  # the longest of late, with nothing owed
    silent_fences: int = 0

    def forget(self, before: float) -> None:
        self.owed[:-1] = [debt for debt in self.owed[:-1] if debt.sent > before]
        self.skipped = [debt for debt in self.skipped if debt.sent > before]

    def settle(self, reply: bytes) -> None:
        """A reply settles the oldest request that it fits, and skips all before that one."""
        for debts in (self.owed, self.skipped):
            for i, debt in enumerate(debts):
                if debt.request.is_answered_by(reply):
                    del debts[i]
                    if debts is self.owed:
                        self.skipped += debts[:i]
                        del debts[:i]
                    return

    def fence(self, request: Request) -> Request:
        """A read whose reply cannot be taken for that of `request`. A refusal serves as well."""
        assert request.reads
        kind, address, count = request.reads
        step = 8 if kind in ("coil", "discrete") else 1
        other_count = count - step if count > step else count + step
        unfit = _shapes(self.owed) | _shapes(self.skipped)
        choices = [each for shape, each in self.answered.items() if shape not in unfit] or [
            Request.read(kind, min(address, ADDRESSES - other_count), other_count),
            Request.read(_TWIN[kind], address, count),
        ]
        return choices[self.silent_fences % len(choices)]


class RtuFraming:
    """An RTU reply does not say which request it answers: only its *shape*, function and length.

    So after a timeout, no read of that shape is sent until the unit has answered a *fence*: a read
    of another shape. A unit answers in order, so by then the old reply has come, or never will.
    Against a converter that reorders, a second reply of the same shape voids the first.
    """

    def __init__(self, baudrate: int) -> None:
        self._framer = FramerRTU(DecodePDU(is_server=False))
        self._character = BITS_A_CHARACTER / baudrate
        self._silence = max(3.5 * self._character, SHORTEST_SILENCE)
        self._ledgers: dict[int, _Ledger] = defaultdict(_Ledger)

    async def ask(self, wire: Wire, unit: int, request: Request, patience: float) -> bytes:
        ledger, shape = self._ledgers[unit], request.reply_begins
        self._take_replies(wire)
        # A write is never held up: the readback shows whether it arrived.
        while request.reads and shape in _shapes(ledger.owed):
            fence = ledger.fence(request)
            ledger.silent_fences += 1
            await self._exchange(wire, unit, fence, patience, strict=False)
            ledger.silent_fences = 0
        doubtful = shape in _shapes(ledger.skipped)
        sent, replies = await self._exchange(wire, unit, request, patience, bool(request.reads))
        if request.reads and not replies[0][0] & EXCEPTION_FLAG:
            if doubtful:  # the true reply may be the one that is still to come
                await asyncio.sleep(sent + min(1.5 * ledger.latency + 0.02, patience) - wire.time())
                replies += self._replies_to(request, unit, wire)
            if len(replies) > 1:
                raise Garbled("two replies came for one request")
            ledger.answered[shape] = request
        return replies[0]

    async def _exchange(
        self, wire: Wire, unit: int, request: Request, patience: float, strict: bool
    ) -> tuple[float, list[bytes]]:
        """When it was sent, and its replies. If `strict`, not a refusal of an earlier request."""
        await wire.quiet(self._silence, patience)
        self._take_replies(wire)
        wire.received.clear()
        ledger, frame = self._ledgers[unit], self._framer.encode(request.pdu, unit, 0)
        wire.send(frame, len(frame) * self._character)
        ledger.owed.append(debt := _Debt(wire.time(), request))
        had_nothing_else_to_do = len(ledger.owed) == 1
        on_the_line = (len(frame) + request.reply_length + 3) * self._character
        replies: list[bytes] = []
        async with asyncio.timeout(patience + on_the_line):
            while not replies or (strict and debt in ledger.owed):
                await wire.more()
                replies = self._replies_to(request, unit, wire)
        if had_nothing_else_to_do:
            ledger.latency = max(wire.time() - debt.sent, 0.95 * ledger.latency)
        return debt.sent, replies

    def _replies_to(self, request: Request, unit: int, wire: Wire) -> list[bytes]:
        replies = (reply for sender, reply in self._take_replies(wire) if sender == unit)
        return [reply for reply in replies if request.is_answered_by(reply)]

    def _take_replies(self, wire: Wire) -> list[tuple[int, bytes]]:
        for ledger in self._ledgers.values():
            ledger.forget(before=wire.time() - LATEST_REPLY)
        replies = []
        while found := self._first_frame(wire.received):
            end, unit, reply = found
            del wire.received[:end]
            self._ledgers[unit].settle(reply)
            replies.append((unit, reply))
        return replies

    def _first_frame(self, received: bytearray) -> tuple[int, int, bytes] | None:
        """Its end, unit and reply. A frame is an expected beginning with the right checksum."""
        expected = {
            (bytes([unit]) + begins, 1 + length)
            for unit, ledger in self._ledgers.items()
            for _, request in (*ledger.owed, *ledger.skipped)
            for begins, length in (
                (request.reply_begins, request.reply_length),
                (request.refusal_begins, 2),
            )
        }
        frames = []
        for begins, length in expected:
            start = -1
            while (start := received.find(begins, start + 1)) >= 0:
                body, check = received[start : start + length], received[start + length :][:2]
                if len(check) == 2 and FramerRTU.check_CRC(bytes(body), int.from_bytes(check)):
                    frames.append((start + length + 2, body[0], bytes(body[1:])))
        return min(frames, default=None)


def _shapes(debts: list[_Debt]) -> set[bytes]:
    return {debt.request.reply_begins for debt in debts}
