"""An HTTP server on loopback, which can also be wrong, or answer for ever."""

import asyncio
import re
from contextlib import asynccontextmanager, suppress


class Webhook:
    def __init__(self, status, dripping):
        self.status, self.dripping = status, dripping
        self.port = 0
        self.requests = []  # (head, body), as text
        self.handlers = set()
        self.asked = asyncio.Event()

    async def answer(self, reader, writer):
        self.handlers.add(asyncio.current_task())
        with suppress(ConnectionError, asyncio.IncompleteReadError, asyncio.CancelledError):
            head = (await reader.readuntil(b"\r\n\r\n")).decode()
            body = await reader.readexactly(int(re.search(r"(?i)content-length: (\d+)", head)[1]))
            self.requests.append((head, body.decode()))
            self.asked.set()
            writer.write(f"HTTP/1.1 {self.status} X\r\nX-Slow: ".encode())
            while self.dripping:  # no socket ever times out
                writer.write(b"z")
                await writer.drain()
                await asyncio.sleep(0.05)
            writer.write(f"\r\nContent-Length: {len(head)}\r\n\r\n{head}".encode())  # secrets too
            await writer.drain()
        writer.close()


@asynccontextmanager
async def webhook(status=200, dripping=False):
    hook = Webhook(status, dripping)
    async with await asyncio.start_server(hook.answer, "127.0.0.1", 0) as server:
        hook.port = server.sockets[0].getsockname()[1]
        try:
            yield hook
        finally:
            for handler in hook.handlers:
                handler.cancel()
            await asyncio.gather(*hook.handlers)
