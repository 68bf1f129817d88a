"""What every analysis returns: something that can print, plot and report itself."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tankscada.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Section(NamedTuple):
    """A table under a title, or with no headers just a sentence."""

    title: str
    headers: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()


def refusals(refused: Mapping[str, str]) -> list[Section]:
    return [Section(f"Strategy {name} is left out: {reason}") for name, reason in refused.items()]


class Result(ABC):
    @abstractmethod
    def as_json(self) -> dict[str, Any]: ...

    @abstractmethod
    def sections(self) -> list[Section]: ...

    @abstractmethod
    def figure(self) -> Figure: ...

    def plot(self, path: str | Path) -> None:
        """PNG, SVG or PDF, by the file's ending."""
        check_plot_file(Path(path))
        self.figure().savefig(path, dpi=160)

    def __str__(self) -> str:
        lines = []
        for title, headers, rows in self.sections():
            cells = [[shown(cell) for cell in row] for row in (headers, *rows) if row]
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            lines += [title, *("  ".join(map(str.rjust, row, widths)) for row in cells), ""]
        return "\n".join(lines).strip()


def check_plot_file(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot's file ends in .png, .svg or .pdf")


def shown(cell: object) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "-"
    return f"{cell:.5g}" if isinstance(cell, float) else str(cell)
