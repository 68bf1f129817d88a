"""The aggregates that look only at the samples in an interval."""

import math
from collections.abc import Iterator

import numpy as np
from asyncua.ua import StatusCodes

from tankscada.core.quality import UNCERTAIN
from tankscada.historian.results import Samples
from tankscada.opcua.history.timeline import (
    CALCULATED,
    GOOD,
    MULTIPLE,
    NO_DATA,
    SUBNORMAL,
    Point,
    Timeline,
)


def _tally(past: Timeline, start: int, end: int) -> tuple[int, float, int]:
    """The number of good samples, their sum, and the status that their share earns."""
    good = bad = samples = 0
    total = 0.0
    for window in past.series.forward(start, end):
        is_good = window.qualities < UNCERTAIN
        good, samples = good + int(is_good.sum()), samples + len(window)
        bad += int((window.qualities >= past.unusable).sum())
        total += float(window.values[is_good].sum())
    if 100 * good >= past.settings.percent_good * samples:
        return good, total, GOOD | CALCULATED
    failed = 100 * bad >= past.settings.percent_bad * samples
    return good, total, StatusCodes.Bad if failed else SUBNORMAL | CALCULATED


def average(past: Timeline, start: int, end: int) -> Point:
    good, total, code = _tally(past, start, end)
    return Point(start, total / good, code) if good else Point(start)


def count(past: Timeline, start: int, end: int) -> Point:
    if past.outside(start, end):
        return Point(start)
    good, _, code = _tally(past, start, end)
    return Point(start, good, code if code == StatusCodes.Bad else code | past.partial(start, end))


def extreme(past: Timeline, start: int, end: int, *, sign: int, actual_time: bool = False) -> Point:
    """The minimum for a `sign` of 1, the maximum for -1."""
    best, repeats, doubtful = None, 0, False
    for window in past.series.forward(start, end):
        doubtful |= bool((window.qualities >= past.unusable).any())
        values = np.where(window.qualities < UNCERTAIN, sign * window.values, np.inf)
        if (least := values.min()) < (sign * best.value if best else np.inf):
            best, repeats = Point.of(window, int(values.argmin())), 0
        if best and least == sign * best.value:
            repeats += int((values == least).sum())
    if not best:
        return Point(start)
    code = (SUBNORMAL if doubtful else GOOD) | past.partial(start, end) | MULTIPLE * (repeats > 1)
    if actual_time or best.stamp == start:
        return best._replace(status=code)
    return Point(start, best.value, code | CALCULATED)


def spread(past: Timeline, start: int, end: int) -> Point:
    low, high = (extreme(past, start, end, sign=sign) for sign in (1, -1))
    code = low.status & ~MULTIPLE | CALCULATED
    return low if low.status == NO_DATA else Point(start, high.value - low.value, code)


def first(past: Timeline, start: int, end: int) -> Point:
    return _edge(past, past.series.forward(start, end), start, end)


def last(past: Timeline, start: int, end: int) -> Point:
    return _edge(past, past.series.backward(end), start, end)


def _edge(past: Timeline, windows: Iterator[Samples], start: int, end: int) -> Point:
    window = next(windows, None)
    if not window or (found := Point.of(window, 0)).stamp < start:
        return Point(start)
    return found._replace(status=found.status | past.partial(start, end))


def delta(past: Timeline, start: int, end: int) -> Point:
    """From the first good sample to the last. What lies between them does not matter."""
    earliest = latest = None
    skipped_before = skipped_after = False
    for window in past.series.forward(start, end):
        good = window.qualities < UNCERTAIN
        skipped_before |= earliest is None and not good[0]
        skipped_after = not good[-1]
        if len(values := window.values[good]):
            earliest, latest = values[0] if earliest is None else earliest, values[-1]
    if earliest is None or latest is None:
        return Point(start)
    code = SUBNORMAL if skipped_before or skipped_after else GOOD
    return Point(start, float(latest - earliest), code | CALCULATED | past.partial(start, end))


def standard_deviation(past: Timeline, start: int, end: int) -> Point:
    """Of the good samples. Windows are pooled about their means, so an offset costs no digits."""
    number, mean, squares, skipped = 0, 0.0, 0.0, False
    for window in past.series.forward(start, end):
        values = window.values[window.qualities < UNCERTAIN]
        skipped |= len(values) < len(window)
        if added := len(values):
            shift, share = float(values.mean()) - mean, added / (number + added)
            squares += added * float(values.var()) + shift**2 * number * share
            number, mean = number + added, mean + shift * share
    if not number:
        return Point(start)
    code = (SUBNORMAL if skipped else GOOD) | CALCULATED | past.partial(start, end)
    return Point(start, math.sqrt(squares / max(number - 1, 1)), code)
