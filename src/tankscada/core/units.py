"""Durations as people write them, and temperatures."""

import math
import re
from typing import Annotated

from pydantic import Field

from tankscada.core.errors import InputError

KELVIN = 273.15
Celsius = Annotated[float, Field(gt=-KELVIN)]

SECONDS_PER = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}

_PART = re.compile(r"\s*((?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)\s*([a-z]+)\s*")


def parse_duration(text: str) -> float:
    """Seconds in "240s", "4 min" or "1h30min"."""
    folded = text.casefold()
    seconds, position = 0.0, 0
    while (part := _PART.match(folded, position)) and part[2] in SECONDS_PER:
        seconds += float(part[1]) * SECONDS_PER[part[2]]
        position = part.end()
    if position == 0 or position < len(folded) or not math.isfinite(seconds):
        raise InputError(
            f'"{text}" is not a duration: give a number and a unit, as in 240s or 4min'
        )
    return seconds
