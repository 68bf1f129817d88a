"""Reading an hour of one tag, when there are ten times the tags or ten times the days."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from benchmarks.harness import databases, fill, scratch, seconds_each
from benchmarks.results import Result, require
from tankscada.core.stamps import SECOND, to_stamp, to_time
from tankscada.historian.queries import open_history
from tests.historian.conftest import connect

DAY, HOUR = 86400, 3600
SIZES = {"base": (DAY, 20), "tags": (DAY, 200), "days": (10 * DAY, 20)}  # scans, and tags
WAYS = ("history", "the SQL view")
VIEW = "SELECT time, value FROM history WHERE tag = 'LT1.PV' AND time >= '{}' AND time < '{}'"


def readers(stack: ExitStack, url: str, scans: int, width: int) -> list[Callable[[], object]]:
    """One for each way. The hour lies in the middle of the run."""
    wanted = fill(Path(), scans, width, url)[scans // 2 :][:HOUR]
    history = stack.enter_context(open_history(db=url))
    client = stack.enter_context(closing(connect(url)))
    client.execute("ANALYZE" if "postgres" in url else "")  # as its server does within a minute
    start = to_stamp(history.run(1).started) + scans // 2 * SECOND
    span = (start, start + HOUR * SECOND)
    zone = "Z" * ("postgres" in url)
    query = VIEW.format(*(f"{to_time(stamp):%Y-%m-%d %H:%M:%S}{zone}" for stamp in span))
    ways = [
        lambda: history.samples("LT1.PV", *span).values,
        lambda: [value for _, value in client.execute(f"{query} ORDER BY time")],
    ]
    require(all(np.array_equal(way(), wanted) for way in ways), "the hour is wrong")
    return ways


def run() -> list[Result]:
    results = []
    with scratch() as folder, databases(folder) as kinds:
        for kind, new in kinds.items():
            with ExitStack() as stack:
                each = [readers(stack, new(), *size) for size in SIZES.values()]
                # In turns, so that the machine's moods fall on all alike.
                turns = [[[seconds_each(w, 5) for w in ways] for ways in each] for _ in range(9)]
            for way, (base, tags, days) in zip(WAYS, np.median(turns, axis=0).T, strict=True):
                results.append(
                    Result(
                        f"An hour of one tag by {way}, {kind}",
                        f"{tags / base:.2f} × with 10 × the tags; {days / base:.2f} × the days",
                        "at most 1.5 ×",
                        bool(max(tags, days) <= 1.5 * base),
                        f"{1000 * base:.1f} ms",
                    )
                )
    return results
