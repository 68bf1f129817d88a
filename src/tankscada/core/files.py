"""Where the shipped files are, and how to save one: whole, for good, and with the right owner."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from tankscada.core.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]


def bundled(folder: str) -> Path:
    """A top-level folder of the project: inside the wheel, or in the checkout."""
    installed = _PACKAGE / "_bundled" / folder
    return installed if installed.is_dir() else _PACKAGE.parents[1] / folder


def check_destination(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: {'is a folder' if path.is_dir() else 'there is no such folder'}")


def save_atomically(path: Path, content: bytes, *, private: bool = False) -> None:
    make_folder(path.parent)
    with drafting(path) as draft:
        draft.touch(0o600 if private else 0o666)
        draft.write_bytes(content)
        with suppress(OSError):  # there is none yet, or the file system has no permissions
            draft.chmod(path.stat().st_mode & (0o660 if private else 0o666))


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Gives a file to write. It then takes the place of `path`, and outlives a power cut."""
    draft = draft_of(path)
    draft.unlink(missing_ok=True)
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        hand_over(draft, replacing=path)
        draft.replace(path)
        _sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}.tmp")


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        hand_over(folder)
        _sync_folder(folder.parent)


def make_file(path: Path) -> None:
    """An empty one, unless it exists. Locks and databases are made so, to get the right owner."""
    make_folder(path.parent)
    with suppress(FileExistsError):
        path.touch(0o644, exist_ok=False)
        hand_over(path)


def hand_over(path: Path, replacing: Path | None = None) -> None:
    """What root makes goes to the owner of the file that it replaces, or else of its folder.

    Otherwise one command under sudo would lock a service out of its own data.
    """
    if sys.platform == "win32" or os.geteuid() != 0:
        return
    for model in filter(None, (replacing, path.parent)):
        with suppress(OSError):
            status = model.stat()
            if status.st_uid or status.st_gid:
                os.chown(path, status.st_uid, status.st_gid, follow_symlinks=False)
                return


def unused_name(path: Path, label: str) -> Path:
    """A place beside `path` to keep it in, as in spool.db.damaged-1."""
    names = (path.with_name(f"{path.name}.{label}-{number}") for number in count(1))
    return next(name for name in names if not name.exists())


def identity_of(path: Path) -> tuple[int, int] | None:
    """Changes when a file is deleted, or another is moved to its place."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_dev, status.st_ino


def _sync_folder(folder: Path) -> None:
    """A new name is on the disk only when its folder is."""
    with suppress(OSError):  # Windows and some network file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
