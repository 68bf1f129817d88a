"""What a long-running command sets for the whole process."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler, QueueListener
from queue import Full, Queue

MOST_LOG_LINES_WAITING = 10_000
# SIGHUP is a closed terminal, SIGBREAK a closed Windows console.
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


@contextmanager
def stop_signals() -> Iterator[asyncio.Event]:
    """An event that Ctrl-C or SIGTERM sets. Asyncio's own handlers do not exist on Windows."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    previous = {
        number: signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
        for number in numbers
        if number.name != "SIGHUP" or signal.getsignal(number) is not signal.SIG_IGN  # nohup
    }
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class _DroppingHandler(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(Full):
            self.queue.put_nowait(record)


@contextmanager
def logging_in_background() -> Iterator[None]:
    """A full pipe, or text selected in a Windows console, blocks whoever prints."""
    lines: Queue[logging.LogRecord] = Queue(MOST_LOG_LINES_WAITING)
    console = logging.StreamHandler()
    console.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    handler, listener = _DroppingHandler(lines), QueueListener(lines, console)
    logging.getLogger().addHandler(handler)
    listener.start()
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        with suppress(Full):
            listener.stop()


def favour_the_scan() -> None:
    """Shorten the two pauses that Python can impose on the scan's thread."""
    sys.setswitchinterval(0.0001)
    gc.freeze()  # else each full collection walks the whole address space
