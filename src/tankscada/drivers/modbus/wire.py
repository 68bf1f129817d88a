"""The bytes of one TCP connection, or of one opening of a serial port."""

import asyncio
import socket
import struct
import sys
from contextlib import suppress
from typing import Self

from pymodbus.transport.serialtransport import SerialTransport

from tankscada.drivers.modbus.settings import ModbusSettings

MOST_BYTES_KEPT = 4096  # a babbling line must not fill the memory
_RESET_ON_CLOSE = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class Wire(asyncio.Protocol):
    def __init__(self) -> None:
        self.time = asyncio.get_running_loop().time
        self.received = bytearray()
        self.busy_until = self.time()  # when the last byte came, or will have left
        self.closed = False
        self.asked = self.answered = self.unanswered = 0  # requests
        self._news = asyncio.Event()
        self._transport: asyncio.Transport

    @classmethod
    async def open(cls, settings: ModbusSettings) -> Self:
        loop, wire = asyncio.get_running_loop(), cls()
        if settings.serial:
            line = (settings.baudrate, 8, settings.parity, settings.stopbits)
            # Opening a port can block for seconds. One that opens too late is closed as garbage.
            port = await asyncio.to_thread(
                SerialTransport, loop, wire, settings.serial, *line, timeout=None
            )
            port.setup()
            wire._transport = port
        else:
            address = settings.host, settings.port
            wire._transport, _ = await loop.create_connection(lambda: wire, *address)
        return wire

    def data_received(self, data: bytes) -> None:
        self.received += data
        del self.received[:-MOST_BYTES_KEPT]
        self.busy_until = self.time()
        self._news.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        self._news.set()

    async def quiet(self, seconds: float, patience: float) -> None:
        """Wait for so long a silence. Raises TimeoutError if the line is never silent."""
        async with asyncio.timeout(seconds + patience):
            while (left := self.busy_until + seconds - self.time()) > 1e-6:  # noqa: ASYNC110
                await asyncio.sleep(left)

    def send(self, frame: bytes, takes: float = 0.0) -> None:
        self._check_open()
        self._transport.write(frame)
        self.busy_until = self.time() + takes

    async def more(self) -> None:
        """Wait for more bytes."""
        self._check_open()
        self._news.clear()
        await self._news.wait()

    def close(self) -> None:
        """What is still unsent is dropped, or a stale write could arrive when a cable is back."""
        if self.unanswered:
            with suppress(OSError, AttributeError):  # it is gone already, or is a serial port
                connection = self._transport.get_extra_info("socket")
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        self.closed = True
        self._transport.abort()

    def _check_open(self) -> None:
        if self.closed:
            raise ConnectionError("the device closed the connection")
