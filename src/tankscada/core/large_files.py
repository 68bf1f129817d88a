"""Saving a file that takes long to write. A killed writer's draft must not fill the disk unseen."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from glob import escape
from pathlib import Path

from tankscada.core.files import draft_of, drafting
from tankscada.core.locks import locked

_LOCK_ENDING = ".tankscada-lock"  # after a draft's name; held while that is being written
_CANNOT_LOCK = (OSError, NotImplementedError)  # some network file systems


@contextmanager
def drafting_large(path: Path) -> Iterator[Path]:
    """As `drafting`. It first deletes what writers that were killed have left in the folder."""
    for lock in path.parent.glob(f".*{_LOCK_ENDING}"):
        with suppress(*_CANNOT_LOCK), locked(lock):
            _delete_draft(lock)
    own_lock = Path(f"{draft_of(path)}{_LOCK_ENDING}")
    try:
        with ExitStack() as held:
            with suppress(*_CANNOT_LOCK):
                held.enter_context(locked(own_lock, wait=True))
            with drafting(path) as draft:
                yield draft
    finally:
        with suppress(OSError):
            own_lock.unlink()


def _delete_draft(lock: Path) -> None:
    """With the logs that SQLite keeps beside it. The lock goes last, in case this is killed too."""
    draft = lock.with_suffix("")
    for leftover in (draft, *draft.parent.glob(f"{escape(draft.name)}-*"), lock):
        leftover.unlink(missing_ok=True)
