"""What settles an ambiguous file. Each field is also a flag."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TableOptions:
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None  # "." or ","
    sheet: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    date_order: str | None = None  # "dmy" or "mdy"
    timezone: str | None = None  # of dates that name none; UTC unless given
    missing: tuple[str, ...] = ()  # more words for "no value"
