"""An event loop whose time is virtual, and whose network is in memory."""

import asyncio
import errno
import functools
import selectors
from collections import deque

from tankscada.core.clock import VirtualClock

LATENCY = 0.001  # s, each way


class _Skipping(selectors.DefaultSelector):
    def __init__(self, clock):
        super().__init__()
        self._clock = clock

    def select(self, timeout=None):
        assert timeout is not None, "nothing is left that could ever happen"
        self._clock.advance(timeout)
        return []


class _End(asyncio.Transport):
    """One end of a connection. Like TCP's, it keeps its order, and its closing comes last."""

    def __init__(self, loop, protocol):
        super().__init__()
        self._loop, self.protocol, self._closed = loop, protocol, False
        self.peer, self._on_the_way = None, deque()

    def write(self, data):
        if not self._closed:
            self._on_the_way.append(data)
            self._loop.call_later(LATENCY, self._deliver)

    def _deliver(self):
        data, peer = self._on_the_way.popleft(), self.peer
        if data is None:
            peer.close()
        elif not peer._closed:
            peer.protocol.data_received(data)

    def is_closing(self):
        return self._closed

    def close(self):
        if not self._closed:
            self.write(None)
            self._closed = True
            self._loop.call_soon(self.protocol.connection_lost, None)

    abort = close


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.clock = VirtualClock()
        super().__init__(_Skipping(self.clock))
        self.listeners = {}  # port → what makes a protocol
        self.errors = []  # raised in callbacks, where they would only be logged
        self.set_exception_handler(lambda _, context: self.errors.append(context))
        self._clock_resolution = 1e-9

    def time(self):
        return self.clock.monotonic()

    async def create_connection(self, factory, host, port):
        await asyncio.sleep(2 * LATENCY)
        if port not in self.listeners:
            raise ConnectionRefusedError(errno.ECONNREFUSED, "refused")
        ours, theirs = _End(self, factory()), _End(self, self.listeners[port]())
        ours.peer, theirs.peer = theirs, ours
        for end in (ours, theirs):
            end.protocol.connection_made(end)
        return ours, ours.protocol

    def finish(self):
        for task in (left := asyncio.all_tasks(self)):
            task.cancel()
        if left:
            self.run_until_complete(asyncio.wait(left))
        self.close()


def run_virtually(work):
    loop = VirtualLoop()
    try:
        result = loop.run_until_complete(work)
        assert not loop.errors
        return result
    finally:
        loop.finish()


def virtual(test):
    """Runs an async test on a VirtualLoop."""

    @functools.wraps(test)
    def run(*arguments, **keywords):
        run_virtually(test(*arguments, **keywords))

    return run
