"""Times as whole microseconds since 1970 in UTC, which arrays and databases hold exactly."""

import re
from datetime import UTC, datetime, timedelta

from tankscada.core.errors import InputError
from tankscada.core.units import parse_duration

SECOND = 1_000_000
EARLIEST, LATEST = -(2**60), 2**60
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)


def in_utc(time: datetime) -> datetime:
    """A time with no zone is taken as UTC."""
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def to_stamp(time: datetime) -> int:
    return (in_utc(time) - _EPOCH) // _TICK


def to_time(stamp: int) -> datetime:
    return _EPOCH + int(stamp) * _TICK


def parse_time(text: str) -> datetime:
    """ISO 8601, "now", or a time before now such as "-2h"."""
    text = text.strip()
    try:
        if text.casefold() == "now":
            return datetime.now(UTC)
        if text.startswith("-"):
            return datetime.now(UTC) - timedelta(seconds=parse_duration(text[1:]))
        return in_utc(datetime.fromisoformat(re.sub(r"(?i)\s*(utc|z)$", "+00:00", text)))
    except (ValueError, OverflowError):
        raise InputError(
            f'"{text}" is not a time: give 2026-03-01T14:30, with a zone unless in UTC, or -2h'
        ) from None
