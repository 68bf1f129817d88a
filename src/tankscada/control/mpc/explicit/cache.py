"""Tables of regions, kept in memory and on disk under a hash of their problem."""

import io
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from tankscada.control.mpc.explicit.regions import RegionTable
from tankscada.core.files import save_atomically

FORMAT = 1
MOST_IN_MEMORY = 8
_recent: dict[str, RegionTable] = {}


def cached_table(digest: str, folder: Path | None, build: Callable[[], RegionTable]) -> RegionTable:
    """A file that is damaged, or cannot be written, costs only the time to build again."""
    path = folder and folder / f"explicit-mpc-{FORMAT}-{digest[:32]}.npz"
    stored = path and digest not in _recent and _load(path)
    table = _recent[digest] = _recent[digest] if digest in _recent else stored or build()
    if len(_recent) > MOST_IN_MEMORY:
        del _recent[next(iter(_recent))]
    if path and (stored is None or not path.exists()):
        content = io.BytesIO()
        np.savez(content, **asdict(table))
        with suppress(OSError):
            save_atomically(path, content.getvalue())
    return table


def _load(path: Path) -> RegionTable | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return RegionTable(**arrays)
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        return None
