"""The summaries of an interval that a client can ask for, by their names in OPC UA Part 13."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from tankscada.core.tags import DataType
from tankscada.opcua.history import of_samples, over_time
from tankscada.opcua.history.timeline import Point, Timeline

_NUMBERS = (DataType.DOUBLE, DataType.UINT32)
_ANY = tuple(DataType)


@dataclass(frozen=True)
class Aggregate:
    """How one is calculated, and for which tags."""

    calculate: Callable[[Timeline, int, int], Point]  # from a start up to an end
    gives: str | None = None  # a variant type, if it is not the tag's
    takes: tuple[DataType, ...] = _NUMBERS
    own_time: bool = False  # stamped with a sample's time, not with the interval's
    marks_partial: bool = True


_minimum, _maximum = (partial(of_samples.extreme, sign=sign) for sign in (1, -1))
AGGREGATES = {
    "Interpolative": Aggregate(
        lambda past, start, _: past.at(start), takes=_ANY, marks_partial=False
    ),
    "Average": Aggregate(of_samples.average, "Double", marks_partial=False),
    "TimeAverage": Aggregate(over_time.time_average, "Double"),
    "Total": Aggregate(over_time.total, "Double"),
    "Minimum": Aggregate(_minimum),
    "Maximum": Aggregate(_maximum),
    "MinimumActualTime": Aggregate(partial(_minimum, actual_time=True), own_time=True),
    "MaximumActualTime": Aggregate(partial(_maximum, actual_time=True), own_time=True),
    "Range": Aggregate(of_samples.spread),
    "Count": Aggregate(of_samples.count, "Int32", _ANY),
    "Start": Aggregate(of_samples.first, takes=_ANY, own_time=True),
    "End": Aggregate(of_samples.last, takes=_ANY, own_time=True),
    "Delta": Aggregate(of_samples.delta, "Double"),  # an unsigned tag can fall, too
    "StandardDeviationSample": Aggregate(of_samples.standard_deviation, "Double"),
    "DurationGood": Aggregate(over_time.duration_good, "Double", _ANY),
    "DurationInStateNonZero": Aggregate(
        over_time.duration_non_zero, "Double", (*_NUMBERS, DataType.BOOLEAN)
    ),
}
