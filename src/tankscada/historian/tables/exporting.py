"""A run as one wide table, streamed."""

import csv
import io
import math
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from tankscada.core.errors import InputError
from tankscada.core.files import check_destination
from tankscada.core.large_files import drafting_large
from tankscada.core.stamps import to_time
from tankscada.core.tags import DataType, Tag
from tankscada.core.text import spreadsheet_safe
from tankscada.historian.queries import History, matching
from tankscada.historian.results import Rows

BAD_CELL = "Bad"
SHEET_ROWS, SHEET_COLUMNS = 1_048_576, 16_384
Progress = Callable[[int, int], None]  # rows done, and rows in all
Chunk = list[list[Any]]


def export_run(
    history: History,
    run: int | str,
    path: str | Path,
    tags: Sequence[str] = ("*",),
    progress: Progress = lambda done, total: None,
) -> int:
    """Write Parquet, xlsx, TSV or CSV, by the file's ending, and return the number of rows."""
    path, table = Path(path), WideTable(history, run, tags, progress)
    check_destination(path)
    ending = path.suffix.lower()
    with drafting_large(path) as draft:
        if ending == ".xlsx":
            _write_workbook(table, draft)
        elif ending in (".parquet", ".pq"):
            _write_parquet(table, draft)
        else:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.writelines(table.as_text("\t" if ending == ".tsv" else ","))
    return table.done


class WideTable:
    def __init__(
        self,
        history: History,
        run: int | str,
        tags: Sequence[str] = ("*",),
        progress: Progress = lambda done, total: None,
    ) -> None:
        self._history, self._progress = history, progress
        self.run = history.run(run)
        stored = history.tags(self.run.id)
        wanted = set(matching(tags, stored.positions))
        self.tags = [tag for tag in stored if tag.name in wanted]
        self.header = header_of(self.tags)
        self.length, self.done = self.run.samples // len(stored), 0

    def rows(self) -> Iterator[Rows]:
        for rows in self._history.rows(self.run.id, [tag.name for tag in self.tags]):
            yield rows
            self.done += len(rows)
            self._progress(self.done, self.length)

    def chunks(
        self, text: Callable[[str], Any], time: Callable[[datetime], Any]
    ) -> Iterator[Chunk]:
        """The header and then the rows, with users' text and the times passed through these."""
        yield [[text(title) for title in self.header]]
        for rows in self.rows():
            columns = [
                cells(tag, values, self.run.name, text)
                for tag, values in zip(self.tags, rows.values.T.tolist(), strict=True)
            ]
            times = [time(to_time(stamp)) for stamp in rows.stamps.tolist()]
            yield [list(row) for row in zip(times, rows.elapsed.tolist(), *columns, strict=True)]

    def as_text(self, delimiter: str = ",") -> Iterator[str]:
        # Excel needs the mark to read "°C" rightly; other programs are better off without.
        yield "" if "".join([*self.header, self.run.name]).isascii() else "\ufeff"
        for chunk in self.chunks(spreadsheet_safe, iso_time):
            yield csv_text(chunk, delimiter)


def header_of(tags: Sequence[Tag]) -> list[str]:
    titles = (f"{tag.name} ({tag.unit})" if tag.unit else tag.name for tag in tags)
    return ["time", "elapsed (s)", *titles]


def cells(tag: Tag, values: list[float], run_name: str, text: Callable[[str], Any]) -> list[Any]:
    """A column, with users' text passed through `text`."""
    shown: Callable[[float], Any] = float if tag.type is DataType.DOUBLE else int
    if tag.type is DataType.STRING:
        shown = lambda value: text(str(tag.decode(value, run_name)))  # noqa: E731
    return [BAD_CELL if math.isnan(value) else shown(value) for value in values]


def iso_time(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%S.%f}Z"


def csv_text(chunk: Chunk, delimiter: str = ",") -> str:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter).writerows(chunk)
    return buffer.getvalue()


def _write_workbook(table: WideTable, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if table.length >= SHEET_ROWS or len(table.header) > SHEET_COLUMNS:
        raise InputError(
            f"a sheet holds {SHEET_ROWS:,} rows and {SHEET_COLUMNS:,} columns; export this as CSV"
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("Run")
    sheet.freeze_panes, sheet.column_dimensions["A"].width = "B2", 24

    def text(words: str) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", words))
        cell.data_type = "s"  # never a formula
        return cell

    def time(moment: datetime) -> Any:
        cell = WriteOnlyCell(sheet, moment.replace(tzinfo=None))
        cell.number_format = "yyyy-mm-dd hh:mm:ss.000"
        return cell

    for chunk in table.chunks(text, time):
        for row in chunk:
            sheet.append(row)
    book.save(path)


def _write_parquet(table: WideTable, path: Path) -> None:
    try:
        from tankscada.historian.tables import parquet
    except ImportError:
        raise InputError('Parquet needs: pip install "tankscada[parquet]"') from None
    parquet.write(path, table.run, table.header, table.tags, table.rows())
