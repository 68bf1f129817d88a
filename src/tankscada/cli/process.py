"""What a long-running command sets for the whole process."""

import asyncio
import ctypes
import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

# SIGHUP is a closed terminal, and SIGBREAK is Ctrl-Break on Windows.
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
CTRL_CLOSE_EVENT, CTRL_SHUTDOWN_EVENT = 2, 6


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
        with ExitStack() as stack:
            if sys.platform == "win32":
                ask_to_stop = partial(loop.call_soon_threadsafe, stop.set)
                stack.enter_context(outlasting_the_console(ctypes.windll.kernel32, ask_to_stop))
            yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def outlasting_the_console(kernel32: Any, ask_to_stop: Callable[[], object]) -> Iterator[None]:
    """When its console is closed, Windows ends a process as soon as the handler of that returns.

    Python's own returns at once. This one waits for the stop, for as long as Windows allows: 5 s.
    """
    stopped = threading.Event()

    def on_console_event(event: int) -> bool:
        if event not in (CTRL_CLOSE_EVENT, CTRL_SHUTDOWN_EVENT):
            return False  # Ctrl-C and Ctrl-Break arrive as signals
        ask_to_stop()
        stopped.wait()
        return True

    prototype = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)(ctypes.c_int, ctypes.c_uint)
    handler = prototype(on_console_event)
    kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        stopped.set()
        kernel32.SetConsoleCtrlHandler(handler, False)


def favour_the_scan() -> None:
    """Shorten the two pauses that Python can impose on the scan's thread."""
    sys.setswitchinterval(0.0001)
    gc.freeze()  # else each full collection walks the whole address space
