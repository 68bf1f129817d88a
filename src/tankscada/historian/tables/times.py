"""Finding a log's time, which may be elapsed seconds, a time of day or a date."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from dateutil import parser

from tankscada.core.arrays import FloatArray, StampArray
from tankscada.core.errors import InputError
from tankscada.core.stamps import SECOND, to_stamp
from tankscada.core.units import SECONDS_PER
from tankscada.historian.tables.table import Column, Table

_NAMES = r"(elapsed|date|time|stamp|zeit|temps|tiempo|datum|uhrzeit|เวลา|วันที่)"
_TIME_NAME = re.compile(rf"(?i)(?:t|(?:{_NAMES}[ _/-]?)+)(?:[ _/,]+(?:in )?(?P<unit>\w+))?")
_UNITS = {**SECONDS_PER, "วินาที": 1.0, "นาที": 60.0, "ชั่วโมง": 3600.0}
_CLOCK = re.compile(r"(?i)(\d+):(\d\d)(?::(\d+(?:[.,]\d+)?))?\s*([ap]m)?")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2\d{2,4}\b")
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096
_EXCEL_EPOCH = -25569 * 86400.0
_BUDDHIST_ERA = 543


@dataclass(frozen=True)
class Timeline:
    elapsed: FloatArray  # seconds
    stamps: StampArray | None  # if the log has dates
    columns: tuple[Column, ...]  # those that it came from


def read_timeline(table: Table) -> Timeline:
    columns = _time_columns(table)
    for column in columns:
        for line, cell in zip(table.lines, column.cells, strict=True):
            if table.is_missing(cell):
                raise InputError(f"line {line}: {column.name} is empty")
    counted = [column for column in columns if not table.is_text(column) and not _dated(column)]
    written = [column for column in columns if column not in counted]
    stamps = elapsed = None
    if written:
        parts = sorted(written, key=lambda column: bool(_CLOCK.fullmatch(column.cells[0])))[:2]
        if len(parts) == 2 and ":" in parts[0].cells[0].removesuffix("T00:00:00"):
            parts.pop()
        cells = [
            " ".join([*(cell.removesuffix("T00:00:00") for cell in row[:-1]), row[-1]])
            for row in zip(*(part.cells for part in parts), strict=True)
        ]
        if _CLOCK.fullmatch(cells[0]):
            elapsed = _clock_times(table, cells)
        else:
            stamps = _dates(table, cells)
    if counted:
        elapsed = _seconds(table, counted[0])
        if stamps is None and _UNIX_SECONDS[0] < elapsed.min() < elapsed.max() < _UNIX_SECONDS[1]:
            stamps, elapsed = np.round(elapsed * SECOND).astype(np.int64), None
    if elapsed is None:
        assert stamps is not None
        elapsed = (stamps - stamps.min()) / SECOND
    if np.abs(elapsed).max() > _UNIX_SECONDS[1]:
        raise InputError("its times span more than a century; check --time-unit")
    return Timeline(elapsed, stamps, tuple(columns))


def _dated(column: Column) -> bool:
    return bool(_DAY_AND_MONTH.match(column.cells[0]))


def _time_columns(table: Table) -> list[Column]:
    if table.options.time_column:
        return [table.column(table.options.time_column)]
    named = [
        column
        for column in table.columns
        if (found := _TIME_NAME.fullmatch(column.name))
        and (found["unit"] or "s").casefold() in (*_UNITS, "utc", "local")
        and (column.name.casefold() != "t" or (column.unit or "s").casefold() in _UNITS)
    ]
    first = table.columns[0]
    looks_timed = re.match(r"\d+[-/:]\w+[-/:]|\d+:\d\d", first.cells[0]) or _dated(first)
    if not named and (looks_timed or first.unit.casefold() in set(_UNITS) - {"m"}):
        named = [first]
    if not named:
        known = ", ".join(column.name for column in table.columns[:12])
        raise InputError(f"no column looks like time: choose one of {known} with --time-column")
    return [column for column in named if column.name.casefold() != "t"] or named[:1]


def _seconds(table: Table, column: Column) -> FloatArray:
    values, in_name = table.numbers(column), _TIME_NAME.fullmatch(column.name)
    unit = table.options.time_unit or column.unit or (in_name and in_name["unit"]) or ""
    unit = unit.casefold().rstrip(".")
    if unit in _UNITS:
        return values * _UNITS[unit]
    if unit == "excel":
        return np.round(values * 86400 + _EXCEL_EPOCH, 3)
    for scale in (1.0, 1e-3):
        if not unit and _UNIX_SECONDS[0] < values.min() * scale < _UNIX_SECONDS[1]:
            return values * scale
    raise InputError(
        f'the unit of "{column.name}" is unclear: give --time-unit ms, s, min, h or d, '
        "or excel for a spreadsheet's date numbers"
    )


def _clock_times(table: Table, cells: list[str]) -> FloatArray:
    """Seconds since the first row. A time of day that falls far back has passed midnight."""
    seconds = []
    for line, cell in zip(table.lines, cells, strict=True):
        if not (found := _CLOCK.fullmatch(cell)):
            raise InputError(f'line {line}: "{cell[:40]}" is not a time like those before it')
        hours, minutes = int(found[1]), int(found[2])
        if found[4]:
            hours = hours % 12 + 12 * (found[4].lower() == "pm")
        total = 3600 * hours + 60 * minutes + float((found[3] or "0").replace(",", "."))
        if not found[3] and not found[4]:
            unit = _UNITS.get((table.options.time_unit or "").casefold())
            if unit not in (1, 60):
                raise InputError(
                    f'line {line}: "{cell}" may end in minutes or in seconds: '
                    "give --time-unit min or --time-unit s"
                )
            total *= unit / 60
        seconds.append(total)
    days = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -43200)
    elapsed = np.array(seconds) + 86400 * days
    return np.asarray(elapsed - elapsed.min())


def _dates(table: Table, cells: list[str]) -> StampArray:
    zone, day_first = _zone(table.options.timezone), _day_first(table, cells)
    times = []
    for line, cell in zip(table.lines, cells, strict=True):
        try:
            time = _date(cell, day_first)
        except (ValueError, OverflowError):
            raise InputError(f'line {line}: "{cell[:40]}" is not a date and time') from None
        times.append(time if time.tzinfo else time.replace(tzinfo=zone))
    for i, later in enumerate(times[1:], 1):
        if to_stamp(later) < to_stamp(times[i - 1]):  # perhaps the hour that autumn repeats
            times[i] = later.replace(fold=1)
    return np.array([to_stamp(time) for time in times])


def _date(cell: str, day_first: bool) -> datetime:
    try:
        time = datetime.fromisoformat(cell)
    except ValueError:
        if not re.search(r"\d+\D+\d+", cell) or re.search(r"\b(?!UTC|GMT)[A-Z]{2,3}T$", cell):
            raise
        year_first = bool(re.match(r"\d{4}", cell))
        dotted = re.sub(r"^(\d+)\.(\d+)\.(\d+)", r"\1/\2/\3", cell)
        blank = datetime(1, 1, 1)  # noqa: DTZ001 (so that a missing year shows)
        time = parser.parse(dotted, default=blank, dayfirst=day_first and not year_first)
    if time.year > 2400:
        time = time.replace(year=time.year - _BUDDHIST_ERA)
    if not 1970 <= time.year <= 2200:
        raise ValueError(cell)
    return time


def _day_first(table: Table, cells: list[str]) -> bool:
    if order := table.options.date_order:
        if order.lower() not in ("dmy", "mdy"):
            raise InputError("--date-order takes dmy or mdy")
        return order.lower() == "dmy"
    found = [match for cell in cells if (match := _DAY_AND_MONTH.match(cell))]
    if any(int(match[1]) > 12 or match[2] == "." for match in found):
        return True
    if any(int(match[3]) > 12 for match in found) or all(m[1] == m[3] for m in found):
        return False
    raise InputError(
        f'"{found[0][0]}" may have the day or the month first: give --date-order dmy or mdy'
    )


def _zone(name: str | None) -> tzinfo:
    if name is None:
        return UTC
    if offset := re.fullmatch(r"([-+])(\d\d?):?(\d\d)?", name):
        shift = timedelta(hours=int(offset[2]) % 24, minutes=int(offset[3] or 0) % 60)
        return timezone(-shift if offset[1] == "-" else shift)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f'no time zone named "{name}": give Asia/Bangkok or +07:00') from None
