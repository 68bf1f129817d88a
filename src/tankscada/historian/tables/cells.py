"""A file as rows of text, whatever program saved it."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable
from datetime import date, time, timedelta
from pathlib import Path

from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.text import decode
from tankscada.historian.tables.options import TableOptions

LARGEST_FILE = 256 * 2**20
LARGEST_SHEET = 4 * LARGEST_FILE  # unpacked
Line = tuple[int, list[str]]  # its number in the file, and its cells
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # of Asian keyboards
_DELIMITERS = ("\t", ";", "|", ",")  # in order of preference: commas may be decimal marks


def read_cells(path: Path, options: TableOptions) -> list[Line]:
    """Without the empty rows."""
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > LARGEST_FILE
            content = b"" if too_large else file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(str(error.strerror)) from None
    if too_large or len(content) > LARGEST_FILE:
        raise InputError(f"is larger than the limit of {LARGEST_FILE // 2**20} MiB")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or encrypted Excel file: save it as .xlsx or .csv")
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(content, options.sheet)
    try:
        text = decode(content, options.encoding)
    except InputError as error:
        raise InputError(f"{error}, or name its encoding with --encoding") from None
    return _from_text(text, options.delimiter)


def _tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_FULL_WIDTH)).strip()


def _filled(lines: Iterable[tuple[int, Iterable[str]]]) -> list[Line]:
    stripped = ((number, [_tidy(cell) for cell in cells]) for number, cells in lines)
    return [line for line in stripped if any(line[1])]


def _from_text(text: str, delimiter: str | None) -> list[Line]:
    if declared := re.match(r'(?i)"?sep=(.)"?\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    delimiter = delimiter or _delimiter_of(text[:200_000])
    if len(delimiter) != 1:
        raise InputError("--delimiter takes one character, tab or space")
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$| +(?=[(\[])", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return _filled((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; is a quote left open?") from None


def _delimiter_of(text: str) -> str:
    """The first that splits most lines alike."""
    lines = [line for line in re.sub(r'"[^"]*"', "q", text).splitlines() if line.strip()]
    for delimiter in _DELIMITERS:
        counts = Counter(min(line.count(delimiter), 1) for line in lines)
        if counts[1] > counts[0] or (counts[1] > 1 and delimiter in lines[-1]):
            return delimiter
    return " "


def _from_workbook(content: bytes, sheet: str | None) -> list[Line]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            if sum(entry.file_size for entry in archive.infolist()) > LARGEST_SHEET:
                raise InputError(f"unpacks to more than the limit of {LARGEST_SHEET // 2**20} MiB")
            warnings.simplefilter("ignore")  # about styles that it does not know
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {}
            for each in book.worksheets:
                if spelled_as(sheet or each.title, book.sheetnames) == each.title:
                    each.reset_dimensions()  # some programs lie
                    rows = (map(_as_text, row) for row in each.iter_rows(values_only=True))
                    sheets[each.title] = _filled(enumerate(rows, 1))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"is not a readable .xlsx workbook ({error})") from None
    if sheet and not sheets:
        raise InputError(unknown("sheet", sheet, book.sheetnames))
    tables = {
        title: lines for title, lines in sheets.items() if sum(len(c) > 1 for _, c in lines) > 1
    }
    if len(tables) > 1:
        raise InputError(f"has several sheets ({', '.join(tables)}): choose one with --sheet")
    return next(iter(tables.values()), [])


def _as_text(cell: object) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return f"0:00:{cell.total_seconds():09.6f}"
    if isinstance(cell, float) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", repr(cell)):
        return f"{cell!r}0"  # so that it cannot pass for a thousands separator
    return "" if cell is None else str(cell)
