"""The aggregates that weigh each sample by the time for which it stood."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from asyncua.ua import StatusCodes

from tankscada.core.quality import UNCERTAIN, Quality
from tankscada.core.stamps import SECOND
from tankscada.historian.results import Samples
from tankscada.opcua.history.timeline import CALCULATED, GOOD, SUBNORMAL, Point, Timeline

MILLISECOND = SECOND // 1000  # the unit of a Duration, and how long the very last sample stands
_SAMPLE = np.dtype([("stamp", "i8"), ("value", "f8"), ("quality", "u1"), ("run", "i8")])


def time_average(past: Timeline, start: int, end: int) -> Point:
    area = _integral(past, start, end, stepped=False)
    return area._replace(stamp=start, value=area.value / (end - area.stamp))


def total(past: Timeline, start: int, end: int) -> Point:
    """In the tag's unit times seconds."""
    area = _integral(past, start, end, stepped=past.stepped)
    return area._replace(stamp=start, value=area.value / SECOND)


def _integral(past: Timeline, start: int, end: int, *, stepped: bool) -> Point:
    """Bad samples are bridged. The stamp is where the data begins, if that is after `start`."""
    if start > past.extent[1]:
        return Point(start)
    opening = past.at(start, stepped=stepped)
    closing = past.at(end - 1 if stepped else end, stepped=stepped)
    last = None if math.isnan(opening.value) else opening
    doubtful = any(bound.status >> 30 for bound in (opening, closing))
    area, since = 0.0, start
    for window in past.series.forward(start, end):
        usable = np.flatnonzero(window.qualities < past.unusable)
        doubtful |= bool(window.qualities.any())
        if not len(usable):
            continue
        if not last:
            last = Point.of(window, usable[0])
            since = last.stamp
        stamps = np.append(last.stamp, window.stamps[usable])
        doubtful |= bool(past.was_down(stamps, np.append(last.run, window.runs[usable])).any())
        area += _area(stamps, np.append(last.value, window.values[usable]), stepped)
        last = Point.of(window, usable[-1])
    if not last or math.isnan(closing.value):
        return Point(start)
    area += _area(np.array([last.stamp, end]), np.array([last.value, closing.value]), stepped)
    code = (SUBNORMAL if doubtful else GOOD) | CALCULATED | past.partial(start, end)
    return Point(since, area, code)


def _area(stamps: Any, values: Any, stepped: bool) -> float:
    heights = values[:-1] if stepped else (values[:-1] + values[1:]) / 2
    return float(heights @ np.diff(stamps))


def duration_good(past: Timeline, start: int, end: int) -> Point:
    if past.outside(start, end):
        return Point(start)
    regions = _regions(past, start, end)
    good = sum(int(lengths[qualities < UNCERTAIN].sum()) for lengths, _, qualities in regions)
    return Point(start, good / MILLISECOND, GOOD | CALCULATED | past.partial(start, end))


def duration_non_zero(past: Timeline, start: int, end: int) -> Point:
    if past.outside(start, end):
        return Point(start)
    non_zero = usable = 0
    for lengths, values, qualities in _regions(past, start, end):
        non_zero += int(lengths[(qualities < UNCERTAIN) & (values != 0)].sum())
        usable += int(lengths[qualities < past.unusable].sum())
    width = min(end, past.extent[1] + MILLISECOND) - start
    if 100 * usable >= past.settings.percent_good * width:
        code = GOOD
    elif 100 * (width - usable) >= past.settings.percent_bad * width:
        return Point(start, status=StatusCodes.Bad)
    else:
        code = SUBNORMAL
    return Point(start, non_zero / MILLISECOND, code | CALCULATED | past.partial(start, end))


def _regions(past: Timeline, start: int, end: int) -> Iterator[tuple[Any, Any, Any]]:
    """How long each sample stood within the interval, with its value and its quality.

    A sample does not stand through a stop of the gateway, or through a gap in the record.
    """
    rows = np.empty(0, _SAMPLE)
    for window in _samples_around(past, start, end):
        rows = np.concatenate([rows[-1:], window])
        lost = rows["quality"][1:] == Quality.BAD_LOST
        lengths = np.diff(np.clip(rows["stamp"], start, end))
        lengths[lost | past.was_down(rows["stamp"], rows["run"])] = 0
        yield lengths, rows["value"][:-1], rows["quality"][:-1]
    last = rows[-1:]
    lengths = np.clip(end - last["stamp"], 0, MILLISECOND)
    yield lengths, last["value"], last["quality"]


def _samples_around(past: Timeline, start: int, end: int) -> Iterator[Any]:
    """From the last sample before the interval to the first after it."""
    if before := next(past.series.backward(start), None):
        yield _rows(before)[:1]
    for window in past.series.forward(start, end):
        yield _rows(window)
    if after := next(past.series.forward(end), None):
        yield _rows(after)[:1]


def _rows(samples: Samples) -> Any:
    columns = (samples.stamps, samples.values, samples.qualities, samples.runs)
    return np.rec.fromarrays(columns, _SAMPLE)
