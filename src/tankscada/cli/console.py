"""A gateway's output. Whoever reads it, or does not, has no hold on the gateway."""

import atexit
import io
import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Full, Queue
from typing import Any

MOST_WRITES_WAITING = 10_000
LONGEST_GOODBYE = 1.0  # s for what is still to be printed at the end


class _BackgroundStream(io.TextIOBase):
    """Never blocks and never raises: text that cannot be printed is dropped."""

    def __init__(self, raw: io.RawIOBase, encoding: str) -> None:
        # Not the buffer above it, whose lock a blocked write would hold as Python exits.
        self._raw, self._encoding = raw, encoding
        self._waiting: Queue[str | threading.Event] = Queue(MOST_WRITES_WAITING)
        threading.Thread(target=self._print_for_ever, name="console", daemon=True).start()
        atexit.register(self._drain)

    def write(self, text: str) -> int:
        with suppress(Full):
            self._waiting.put_nowait(text)
        return len(text)

    def _drain(self) -> None:
        with suppress(Full):
            self._waiting.put_nowait(drained := threading.Event())
            drained.wait(LONGEST_GOODBYE)

    def _print_for_ever(self) -> None:
        while True:
            if isinstance(text := self._waiting.get(), threading.Event):
                text.set()
                continue
            content = text.replace("\n", os.linesep).encode(self._encoding, "backslashreplace")
            with suppress(OSError, ValueError):
                while content:
                    if (written := self._raw.write(content)) is None:  # a full, non-blocking pipe
                        time.sleep(0.05)
                    content = content[written:]


def _in_background(stream: Any) -> Any:
    buffer = getattr(stream, "buffer", None)
    raw = getattr(buffer, "raw", buffer)
    return _BackgroundStream(raw, stream.encoding) if isinstance(raw, io.RawIOBase) else stream


@contextmanager
def printing_in_background() -> Iterator[None]:
    """A full pipe, or text selected in a Windows console, blocks whoever prints.

    A closed terminal raises. So the streams stay replaced, for the last words of the process too.
    """
    sys.stdout, sys.stderr = _in_background(sys.stdout), _in_background(sys.stderr)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.getLogger().addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
