"""A 1,000-point trend over 30 days of 1 Hz data, against one over an hour."""

import numpy as np

from benchmarks.harness import fill, scratch, seconds_each
from benchmarks.results import Result, require
from tankscada.core.stamps import SECOND, to_stamp
from tankscada.historian.queries import open_history

MONTH = 30 * 86400


def run() -> list[Result]:
    with scratch() as folder:
        values = fill(folder, MONTH, 1)
        with open_history(folder) as history:
            end = to_stamp(history.run(1).ended) + 1
            found = history.trend("LT1.PV", end - MONTH * SECOND, end)
            month, hour = (
                seconds_each(
                    lambda span=span: history.trend("LT1.PV", end - span * SECOND, end), 21
                )
                for span in (MONTH, 3600)
            )
    require(
        found.count.sum() == MONTH and np.nanmax(found.maximum) == values.max(),
        "the trend is wrong",
    )
    detail = f"{1000 * month:.1f} ms against {1000 * hour:.1f} ms"
    return [
        Result(
            "Trend over 30 days",
            f"{month / hour:.1f} × an hour's",
            "at most 3 ×",
            month <= 3 * hour,
            detail,
        )
    ]
