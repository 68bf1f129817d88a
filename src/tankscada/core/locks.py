"""Locks between programs. The system frees one when its process dies, however that happens."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from tankscada.core.files import make_file

GATEWAY_LOCK = "gateway.lock"  # in a data folder; held while a gateway runs on it


@contextmanager
def locked(path: Path, *, wait: bool = False) -> Iterator[None]:
    """Raises BlockingIOError if another holds it. It also works in a folder that is read-only."""
    with ExitStack() as held:
        try:
            make_file(path)
            held.enter_context(FileLock(path, thread_local=False).acquire(blocking=wait))
        except Timeout:
            raise BlockingIOError(f"{path} is locked") from None
        except OSError:
            if sys.platform == "win32" or not path.parent.is_dir():
                raise
            import fcntl

            if path.exists():  # else nobody holds it
                file = held.enter_context(path.open("rb"))
                fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield
