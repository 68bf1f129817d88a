"""Where things lie under pki/, and what is there at this moment."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from tankscada.access.pki.facts import Certificate, Crl, der, is_authority, thumbprint
from tankscada.access.pki.formats import Bundle, read_bundle
from tankscada.core.errors import InputError
from tankscada.core.files import make_folder, save_atomically

MOST_NOTED = 100  # in each of rejected/ and admitted/
RECHECK_AFTER = 1.0  # s; a file that is overwritten in place leaves its folder's time as it was


class Shelf(StrEnum):
    """What it means that a file lies where it does. The value is where the gateway puts one."""

    TRUSTED = "trusted/certs"
    ISSUERS = "issuers/certs"
    CRL = "crl"
    BLOCKED = "blocked"  # by `cert reject`
    # The gateway's notes of who has come. They decide nothing.
    REJECTED = "rejected"
    ADMITTED = "admitted"


DECIDING = (Shelf.TRUSTED, Shelf.ISSUERS, Shelf.CRL, Shelf.BLOCKED)
_SHELVES = {shelf.partition("/")[0]: shelf for shelf in Shelf}
_SHELVES |= {"issuer": Shelf.ISSUERS, "crls": Shelf.CRL}
_CRL_FOLDERS = ("crl", "crls")
_CLUTTER = ("thumbs.db", "desktop.ini")
_Stamp = tuple[int, ...]


@dataclass(frozen=True)
class Filed:
    """A certificate or a revocation list, and the file that it is in."""

    item: Certificate | Crl
    shelf: Shelf
    path: Path
    shares_file: bool  # with others that would be missed if the file were deleted

    @property
    def thumbprint(self) -> str:
        return thumbprint(self.item)


@dataclass(frozen=True)
class Contents:
    """What some shelves hold, and a message for each file that could not be read."""

    filed: list[Filed]
    problems: list[str]

    def certificates(self, *shelves: Shelf) -> list[Certificate]:
        items = (each.item for each in self.filed if each.shelf in shelves)
        return list(dict.fromkeys(item for item in items if isinstance(item, Certificate)))

    @property
    def crls(self) -> list[Crl]:
        return [each.item for each in self.filed if isinstance(each.item, Crl)]


class Folders:
    """Reads some shelves, and each file again only when it has changed."""

    def __init__(self, pki: Path, shelves: tuple[Shelf, ...] = tuple(Shelf)) -> None:
        self._pki, self._shelves = pki, shelves
        self._contents = Contents([], [])
        self._files: dict[Path, tuple[_Stamp, Contents]] = {}
        self._folders: dict[Path, _Stamp] = {}
        self._looked = -RECHECK_AFTER
        self._looking = threading.Lock()  # each device has a thread of its own

    def contents(self, *, hurried: bool = False) -> Contents:
        """The same object for as long as nothing changes. `hurried` may miss a second's edits."""
        with self._looking:
            recent = hurried and time.monotonic() - self._looked < RECHECK_AFTER
            if not recent or any(stamp(path) != was for path, was in self._folders.items()):
                self._look()
            return self._contents

    def _look(self) -> None:
        self._looked, self._folders = time.monotonic(), {}
        files = {}
        for path, shelf in self._walk():
            now, (was, held) = stamp(path), self._files.get(path, ((), Contents([], [])))
            files[path] = now, held if now == was else _read(path, shelf, held)
        if files != self._files:
            parts = [held for _, held in files.values()]
            filed = [each for held in parts for each in held.filed]
            self._contents = Contents(filed, [each for held in parts for each in held.problems])
            self._files = files

    def _walk(self) -> Iterator[tuple[Path, Shelf]]:
        """Other folders, such as trusted/old, are left alone."""
        for top in self._entries(self._pki):
            if (shelf := _SHELVES.get(top.name.lower())) is None or shelf not in self._shelves:
                continue
            for entry in self._entries(top):
                name = entry.name.lower()
                if name == "certs" or name in _CRL_FOLDERS:
                    inner = Shelf.CRL if name in _CRL_FOLDERS and shelf in DECIDING else shelf
                    yield from ((path, inner) for path in self._entries(entry) if _is_file(path))
                elif _is_file(entry):
                    yield entry, shelf

    def _entries(self, folder: Path) -> list[Path]:
        self._folders[folder] = stamp(folder)
        try:
            names = sorted(entry.name for entry in folder.iterdir())
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError:
            return [folder / "*"]  # which cannot be read, and is reported so
        return [folder / name for name in names if name[0] != "." and name.lower() not in _CLUTTER]


def make_usual_folders(pki: Path) -> None:
    """Empty ones show an administrator where files go."""
    with suppress(OSError):
        for folder in (Shelf.TRUSTED, Shelf.ISSUERS, "trusted/crl", "issuers/crl", Shelf.CRL):
            make_folder(pki / folder)


def put(pki: Path, shelf: Shelf, item: Certificate | Crl, *issuers: Certificate) -> Path:
    suffix = ".crl" if isinstance(item, Crl) else ".der"
    path, content = pki / shelf / f"{thumbprint(item)}{suffix}", der(item, *issuers)
    if not path.exists() or path.read_bytes() != content:
        save_atomically(path, content)
    return path


def note(pki: Path, shelf: Shelf, certificate: Certificate, *issuers: Certificate) -> None:
    """Keep a peer's certificate for `cert list`. A full disk is no reason to refuse anyone."""
    other = Shelf.ADMITTED if shelf is Shelf.REJECTED else Shelf.REJECTED
    with suppress(OSError):
        path = put(pki, shelf, certificate, *issuers)
        (pki / other / path.name).unlink(missing_ok=True)
        os.utime(path)
        by_age = sorted(path.parent.glob("*.der"), key=lambda each: each.stat().st_mtime)
        for old in by_age[:-MOST_NOTED]:
            old.unlink()


def _read(path: Path, shelf: Shelf, before: Contents) -> Contents:
    try:
        bundle = read_bundle(path)
    except InputError as error:
        # A list that is being copied over, or was damaged, must not free those that it revoked.
        lists = [each for each in before.filed if isinstance(each.item, Crl)]
        return Contents(lists, [str(error)])
    return Contents(list(_shelved(bundle, shelf, path)), [])


def _shelved(bundle: Bundle, shelf: Shelf, path: Path) -> Iterator[Filed]:
    if shelf not in DECIDING:  # a peer's certificate, and the CAs that it brought along
        for place, certificate in enumerate(bundle.certificates):
            yield Filed(certificate, shelf, path, bool(place))
        return
    shared, subjects = len(bundle.items) > 1, bundle.subjects
    for crl in bundle.crls:
        yield Filed(crl, Shelf.CRL, path, shared)
    for certificate in bundle.certificates:
        if certificate in subjects and shelf is not Shelf.CRL:
            yield Filed(certificate, shelf, path, shared)
        elif is_authority(certificate):
            yield Filed(certificate, Shelf.ISSUERS, path, shared)


def _is_file(path: Path) -> bool:
    """One that cannot even be looked at counts, so that it is reported."""
    try:
        return path.name == "*" or path.is_file() or not path.exists()
    except OSError:
        return True


def stamp(path: Path) -> _Stamp:
    """Changes whenever the file does."""
    try:
        status = path.stat()
    except OSError as error:
        return (error.errno or 0,)
    return status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size
