"""A Modbus device that can drop, delay, refuse and lie. It shares no code with the driver."""

import asyncio
import itertools
import os
import struct
from collections import defaultdict, deque
from dataclasses import dataclass, field

KINDS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
KINDS |= {5: "coil", 6: "holding", 15: "coil", 16: "holding", 22: "holding"}
_VIRTUAL_PORTS = itertools.cycle(range(20000, 30000))


@dataclass
class Request:
    time: float
    unit: int
    function: int
    address: int
    count: int
    values: list  # to be written
    answered: bool = False  # promptly and rightly

    @property
    def kind(self):
        return KINDS[self.function]

    @property
    def writes(self):
        return self.function > 4

    def touches(self, kind, address):
        return self.kind == kind and self.address <= address < self.address + self.count


@dataclass
class Fault:
    """What to do with the requests that `when` picks, for so many of them."""

    when: object = lambda request: True
    times: float = float("inf")
    ignore: bool = False  # the request is lost
    drop: bool = False  # it is carried out, but its reply is lost
    delay: float = 0.0  # of the reply, which holds up those behind it
    overtaken: bool = False  # unless they overtake it
    exception: int = 0
    pretend: bool = False  # a write is acknowledged, and not carried out
    garble: object = None  # changes the bytes of the reply
    used: list = field(default_factory=list)


def reads(kind):
    return lambda request: request.kind == kind and not request.writes


def writes(request):
    return request.writes


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


class Plc:
    """`plc["holding", 0]` is a register of unit 1, and `plc["holding", 0, 2]` one of unit 2."""

    def __init__(self, *, rtu=False):
        self.rtu = rtu
        self.memory = defaultdict(int)
        self.faults = []
        self.requests = []
        self.on_write = lambda request: None
        self.on_read = lambda request: None
        self.latency = 0.004
        self.idle_timeout = None  # after which it closes a connection
        self.deaf_for = 0.0  # after a connection is made
        self.numbers_replies = True
        self.takes_masks = False  # function 22
        self.connections, self.most_connections = set(), 0
        self.silences = []  # before each request, since the previous reply
        self.port = self._server = self._last_reply = None

    def __getitem__(self, key):
        return self.memory[(*key, 1)[:3]]

    def __setitem__(self, key, value):
        self.memory[(*key, 1)[:3]] = value

    def fail(self, **how):
        self.faults.append(fault := Fault(**how))
        return fault

    def mend(self):
        self.faults.clear()

    def written(self, kind, address):
        """Every value that it was asked to write there."""
        asked = (each for each in self.requests if each.writes and each.touches(kind, address))
        return [each.values[address - each.address] for each in asked]

    async def plug(self):
        loop = asyncio.get_running_loop()
        if hasattr(loop, "listeners"):
            self.port = self.port or next(_VIRTUAL_PORTS)
            loop.listeners[self.port] = lambda: _Connection(self)
        else:
            self._server = await loop.create_server(
                lambda: _Connection(self), "127.0.0.1", self.port or 0
            )
            self.port = self._server.sockets[0].getsockname()[1]
        return self

    def unplug(self):
        getattr(asyncio.get_running_loop(), "listeners", {}).pop(self.port, None)
        if self._server:
            self._server.close()
        self.hang_up()

    def hang_up(self):
        for connection in list(self.connections):
            connection.transport.close()

    def serve_terminal(self, descriptor):
        """Serve RTU on the master side of a pseudo-terminal."""

        class Terminal:
            is_closing = staticmethod(lambda: False)
            write = staticmethod(lambda data: os.write(descriptor, data))

        connection = _Connection(self)
        connection.connection_made(Terminal)
        asyncio.get_running_loop().add_reader(
            descriptor, lambda: connection.data_received(os.read(descriptor, 1024))
        )
        return connection

    def answer(self, request, pdu, fault):
        if fault.exception:
            return bytes([request.function | 0x80, fault.exception])
        places = [(request.kind, request.address + i, request.unit) for i in range(request.count)]
        if request.function == 22:
            if not self.takes_masks:
                return bytes([22 | 0x80, 1])
            keep, new = struct.unpack_from(">HH", pdu, 3)
            self.memory[places[0]] = self.memory[places[0]] & keep | new & ~keep
            return pdu
        if request.writes:
            if not fault.pretend:
                self.on_write(request)
                self.memory.update(zip(places, request.values, strict=True))
            return pdu[:5]
        self.on_read(request)
        values = [self.memory[place] for place in places]
        if request.function > 2:
            data = struct.pack(f">{len(values)}H", *values)
        else:
            bits = sum(bool(value) << i for i, value in enumerate(values))
            data = bits.to_bytes((len(values) + 7) // 8, "little")
        return bytes([request.function, len(data)]) + data


class _Connection(asyncio.Protocol):
    def __init__(self, plc):
        self._plc, self._loop = plc, asyncio.get_running_loop()
        self._received, self._idle = b"", None
        self._replies, self._free_at = deque(), 0.0
        self.dead = False  # as after a reboot that the client was not told of

    def connection_made(self, transport):
        self.transport, self._made = transport, self._loop.time()
        self._plc.connections.add(self)
        self._plc.most_connections = max(self._plc.most_connections, len(self._plc.connections))
        self._stay_awake()

    def connection_lost(self, error):
        self._plc.connections.discard(self)

    def _stay_awake(self):
        if self._idle:
            self._idle.cancel()
        if self._plc.idle_timeout:
            self._idle = self._loop.call_later(self._plc.idle_timeout, self.transport.close)

    def data_received(self, data):
        if self.dead or self._loop.time() - self._made < self._plc.deaf_for:
            return
        self._stay_awake()
        self._received += data
        while (length := self._frame_length()) and len(self._received) >= length:
            frame, self._received = self._received[:length], self._received[length:]
            if self._plc.rtu:
                assert crc(frame[:-2]) == frame[-2:]
            self._serve(*((b"", frame[:-2]) if self._plc.rtu else (frame[:2], frame[6:])))

    def _frame_length(self):
        if len(self._received) < 8:
            return 0
        if not self._plc.rtu:
            return 6 + int.from_bytes(self._received[4:6])
        if self._received[1] == 22:
            return 10
        return 9 + self._received[6] if self._received[1] in (15, 16) else 8

    def _serve(self, number, body):
        plc, now, pdu = self._plc, self._loop.time(), body[1:]
        plc.requests.append(request := _parsed(now, body[0], pdu))
        if plc._last_reply is not None:
            plc.silences.append(now - plc._last_reply)
        fits = (f for f in plc.faults if len(f.used) < f.times and f.when(request))
        fault = next(fits, Fault())
        request.answered = fault == Fault()
        fault.used.append(request)
        if fault.ignore:
            return
        body = body[:1] + plc.answer(request, pdu, fault)
        if fault.drop:
            return
        header = (number if plc.numbers_replies else bytes(2)) + struct.pack(">HH", 0, len(body))
        reply = body + crc(body) if plc.rtu else header + body
        reply = fault.garble(reply) if fault.garble else reply
        if fault.overtaken:
            self._loop.call_later(fault.delay, self._send, reply)
        else:
            self._free_at = max(self._free_at, now + fault.delay) + plc.latency
            self._replies.append(reply)
            self._loop.call_at(self._free_at, lambda: self._send(self._replies.popleft()))

    def _send(self, reply):
        if not self.transport.is_closing():
            self._plc._last_reply = self._loop.time()
            self.transport.write(reply)


def _parsed(time, unit, pdu):
    function, address, count = struct.unpack_from(">BHH", pdu)
    values = []
    if function in (5, 6):
        count, values = 1, [count if function == 6 else int(count == 0xFF00)]
    elif function == 22:
        count, values = 1, [None]
    elif function == 15:
        values = [int.from_bytes(pdu[6:], "little") >> i & 1 for i in range(count)]
    elif function == 16:
        values = list(struct.unpack_from(f">{count}H", pdu, 6))
    return Request(time, unit, function, address, count, values)
