"""Rows of text to named columns of numbers."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.text import from_spreadsheet_safe
from tankscada.historian.tables.cells import Line, read_cells
from tankscada.historian.tables.options import TableOptions

MISSING = {"", "-", "--", "---", "–", "—", "?", "bad", "nan", "na", "n/a", "n.a.", "null", "none"}
MISSING |= {"#n/a", "#value!", "#div/0!", "#num!", "#ref!", "#nv", "inf", "-inf", "\\n"}
_FLAGS = {"true": 1.0, "false": 0.0}
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s?%?")
_DATED = re.compile(r"\d{1,4}[-/.: ]\w{1,9}[-/.:, ]|[A-Za-z]{3,9}\.?,? \d{1,2}\b.*\d{4}")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234: either reading is possible
_QUANTITY = re.compile(r"([-+−]?[.,]?\d[\d.,]*) ([^\d\s][\w/°]{0,7})")
_BOOKKEEPERS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # negative numbers
_WITH_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    path: Path
    columns: tuple[Column, ...]
    lines: tuple[int, ...]  # where each row is in the file
    options: TableOptions

    def column(self, name: str) -> Column:
        """In any letter case, with or without its unit."""
        known = {column.name: column for column in self.columns}
        for spelling in (name.strip(), _split_unit(name.strip())[0]):
            if found := known.get(spelled_as(spelling, known)):
                return found
        raise InputError(unknown("column", name, known))

    def is_missing(self, cell: str) -> bool:
        return cell.casefold() in self._missing

    def is_text(self, column: Column) -> bool:
        """Whether words outnumber numbers."""
        given = [cell for cell in column.cells[:5000] if not self.is_missing(cell)]
        words = sum(not _NUMERIC.fullmatch(c) and c.casefold() not in _FLAGS for c in given)
        return 2 * words > len(given)

    def labels(self, column: Column) -> list[str]:
        """Each row's category; "" if missing. "PID" and "pid" are one, as are "10" and "10.0"."""
        if not self.is_text(column):
            with suppress(InputError):
                return ["" if math.isnan(x) else f"{x:.12g}" for x in self.numbers(column)]
        spellings = {"": ""}
        return [spellings.setdefault(cell.casefold(), cell) for cell in column.cells]

    def numbers(self, column: Column) -> FloatArray:
        """NaN where a cell is empty or marked as missing."""
        values = np.empty(len(column.cells))
        decimal = self._decimal_of(column)
        for row, cell in enumerate(column.cells):
            try:
                values[row] = math.nan if self.is_missing(cell) else _number(cell, decimal)
            except ValueError:
                raise InputError(
                    f'line {self.lines[row]}: {column.name} has "{cell[:40]}", which is no number '
                    f'with the decimal mark "{decimal}" (see --decimal); if it stands for a '
                    "missing value, name it with --missing"
                ) from None
        return values

    @cached_property
    def _missing(self) -> set[str]:
        return MISSING | {word.casefold() for word in self.options.missing}

    @cached_property
    def _marks(self) -> set[str]:
        return {mark for column in self.columns for mark in _decimal_marks(column)}

    def _decimal_of(self, column: Column) -> str:
        if self.options.decimal:
            return self.options.decimal
        if marks := _decimal_marks(column) or self._marks:
            return "," if marks == {","} else "."
        for row, cell in enumerate(column.cells):
            if "," in cell and _GROUPED.fullmatch(cell):
                raise InputError(
                    f'line {self.lines[row]}: the comma in "{cell}" may mark decimals or '
                    'thousands: give --decimal "," or --decimal "."'
                )
        return "."


def _decimal_marks(column: Column) -> set[str]:
    """The marks that some cell can only be using for decimals."""
    marks = set()
    for cell in column.cells[:5000]:
        if _NUMERIC.fullmatch(cell) and not _GROUPED.fullmatch(cell):
            found = re.findall(r"[.,]", cell)
            if found and found.count(found[-1]) == 1:
                marks.add(found[-1])
    return marks


def _number(cell: str, decimal: str) -> float:
    if not _NUMERIC.fullmatch(cell):
        if cell.casefold() in _FLAGS:
            return _FLAGS[cell.casefold()]
        if negative := _BOOKKEEPERS.fullmatch(cell):
            return -_number(negative[1] or negative[2], decimal)
        raise ValueError(cell)
    grouping = ",'’" if decimal == "." else ".'’"
    plain = re.sub(rf"(?<=\d)[{grouping}\s](?=\d{{3}}(?!\d))", "", cell.rstrip("%"))
    if grouping[0] in plain:
        raise ValueError(cell)
    value = float(plain.replace(decimal, ".").replace("−", "-"))
    return value if math.isfinite(value) else math.nan


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before the input errors raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_table(path: str | Path, options: TableOptions | None = None) -> Table:
    """CSV, TSV or xlsx, with a row of column names somewhere above the numbers."""
    path, options = Path(path), options or TableOptions()
    if options.decimal not in (None, ".", ","):
        raise InputError('--decimal takes "." or ","')
    with naming(path):
        lines = [line for line in read_cells(path, options) if not _is_comment(line[1])]
        first = _first_data_row(lines)
        heading, titles = _titles(lines[:first], _width(lines[first][1]))
        rows = _data_rows(lines[first:], heading, len(titles))
    columns: dict[str, Column] = {}
    by_column = zip(*(cells for _, cells in rows), strict=True)
    for number, ((name, unit), cells) in enumerate(zip(titles, by_column, strict=True), 1):
        if not name or re.fullmatch(r"Unnamed: \d+", name):
            if not any(cells) or (number == 1 and all(cell.isdigit() for cell in cells)):
                continue  # an index, or a delimiter that ends each line
            name = f"column {number}"
        name = f"{name} {number}" if name in columns else name
        columns[name] = _without_units(Column(name, unit, cells))
    return Table(path, tuple(columns.values()), tuple(number for number, _ in rows), options)


def _without_units(column: Column) -> Column:
    """Some instruments log "20.5 cm"."""
    first = _QUANTITY.fullmatch(next(filter(None, column.cells), ""))
    if not first or (column.unit and first[2].casefold() != column.unit.casefold()):
        return column
    parts = [_QUANTITY.fullmatch(cell) for cell in column.cells]
    cells = (
        p[1] if p and p[2] == first[2] else c for p, c in zip(parts, column.cells, strict=True)
    )
    return Column(column.name, first[2], tuple(cells))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("# ", "//")) and _width(cells) == 1


def _width(cells: list[str]) -> int:
    return max(i for i, cell in enumerate(cells, 1) if cell)


def _has_data(cells: list[str]) -> bool:
    return any(
        _NUMERIC.fullmatch(cell) or _DATED.match(cell) or _QUANTITY.fullmatch(cell)
        for cell in cells
    )


def _first_data_row(lines: list[Line]) -> int:
    """Rows above the header may hold numbers too, but are not as wide as the table."""
    widths = Counter(_width(cells) for _, cells in lines[:5000] if _has_data(cells))
    if not widths:
        raise InputError("has no rows of numbers")
    usual, seen_header = widths.most_common(1)[0][0], False
    for i, (_, cells) in enumerate(lines):
        if not _has_data(cells):
            seen_header |= sum(map(bool, cells)) >= max(usual - 1, min(usual, 2))
        elif seen_header:
            return i
    raise InputError("has no row of column names above its numbers (or see --delimiter)")


def _titles(above: list[Line], width: int) -> tuple[list[list[str]], list[tuple[str, str]]]:
    """The header's rows, and each column's name and unit. Units may have a row of their own."""
    rows = [cells for _, cells in above]
    last = rows[-1]
    before = rows[-2] if len(rows) > 1 else []
    bracketed = all(re.fullmatch(r"[(\[].*[)\]]|", cell) for cell in last)
    short = all(len(cell) <= 7 for cell in last) and all(before[1 : _width(last)])
    if (
        not before
        or _has_data(before)
        or _width(before) < max(width, 2)
        or not (bracketed or short)
    ):
        heading, titles = [last], [_split_unit(cell) for cell in last]
    else:
        units = [cell.strip("()[]") for cell in last] + [""] * len(before)
        named = zip(map(_split_unit, before), units, strict=False)
        heading, titles = (
            [before, last],
            [(name, own or unit.strip("-")) for (name, own), unit in named],
        )
    return heading, [(from_spreadsheet_safe(name).lstrip("# "), unit) for name, unit in titles]


def _split_unit(title: str) -> tuple[str, str]:
    title = " ".join(unicodedata.normalize("NFC", title).replace("\u200b", "").split())
    found = _WITH_UNIT.fullmatch(title)
    return (found[1], found[2].strip()) if found and found[1] else (title, "")


def _data_rows(lines: list[Line], heading: list[list[str]], width: int) -> list[Line]:
    repeats = {tuple(cell.casefold() for cell in cells if cell) for cells in heading}
    rows = []
    for number, cells in lines:
        if not _has_data(cells):
            if _width(cells) == 1 or tuple(c.casefold() for c in cells if c) in repeats:
                continue  # a title, a footnote or the header again
            if not all(cell.casefold() in MISSING for cell in cells):
                raise InputError(f"line {number}: has neither numbers nor the same column names")
        elif any(cells[width:]):
            raise InputError(
                f"line {number}: has {_width(cells)} cells for {width} column names; "
                "are decimal commas mixed with commas between cells? (see --delimiter)"
            )
        elif not re.fullmatch(r"(?i)(grand )?total:?|sum|average|mean", cells[0]):
            rows.append((number, cells[:width] + [""] * (width - len(cells))))
    return rows
