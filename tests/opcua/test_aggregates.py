import csv
import math
import os
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from asyncua.ua import ObjectIds

from tankscada.core.quality import Quality
from tankscada.core.stamps import SECOND, to_stamp
from tankscada.core.tags import Tag, TagTable
from tankscada.historian.records import Header, Record, tag_rows
from tankscada.historian.store import store
from tankscada.opcua.history import series
from tankscada.opcua.history.aggregates import AGGREGATES
from tests.opcua.test_history import READ

NOON = datetime(2012, 1, 2, 12, tzinfo=UTC)
QUALITIES = {"Good": Quality.GOOD, "Uncertain": Quality.UNCERTAIN, "Bad": Quality.BAD}
# Rows of the examples that Part 13's text contradicts, and the values that the text gives.
# Each interval begins after a good sample and holds one that is not. The examples leave out the
# time up to that one, but a region has the status of the sample that starts it (5.4.3.31), and
# only what is not good is left out of a duration (5.4.3.23).
DEPARTURES = {
    ("DurationGood", "Historian1", "12:00:32.000"): 8000,
    ("DurationGood", "Historian1", "12:01:04.000"): 6000,
    ("DurationInStateNonZero", "Historian1", "12:00:32.000"): 8000,
    ("DurationInStateNonZero", "Historian1", "12:01:04.000"): 6000,
}


@pytest.fixture
def record(gateway):
    """Stores runs of one tag, each as (seconds after noon, value, quality), as the only history."""

    def runs_of(name, tag, *runs, lost=()):
        gateway.recorder.flush()
        gateway.history.gateway = name
        tags = tag_rows(TagTable([Tag(tag)]))
        for number, samples in enumerate(runs):
            key = f"{name} {number}"
            header = Header(key, name, name, "", "live", "", to_stamp(NOON), tags)
            records = [
                Record(
                    key,
                    i,
                    to_stamp(NOON) + int(time * SECOND),
                    0.0,
                    np.array([float(value)]),
                    np.array([quality], np.uint8),
                )
                for i, (time, value, quality) in enumerate(samples)
                if time not in lost
            ]
            store(gateway.history.database, {key: header}, records)

    return runs_of


@pytest.fixture
def processed(session):
    """Gives [value, status, time] for each interval. Times are in seconds after noon."""

    async def read(tag, aggregate, start, end, interval, **settings):
        noon = 1000 * NOON.timestamp()
        details = {
            "startTime": noon + 1000 * start,
            "endTime": noon + 1000 * end,
            "processingInterval": 1000 * interval,
            "aggregateType": [f"i={getattr(ObjectIds, 'AggregateFunction_' + aggregate)}"],
            "aggregateConfiguration": {"useServerCapabilitiesDefaults": not settings, **settings},
        }
        pages = await session(READ, kind="ReadProcessedDetails", tag=tag, details=details)
        if isinstance(pages, str):
            return pages
        return [[value, code, (time - noon) / 1000] for page in pages for value, code, time in page]

    return read


def seconds(clock):
    hours, minutes, rest = clock.split(":")
    return 3600 * (int(hours) - 12) + 60 * int(minutes) + float(rest)


def example_tables(text):
    """Each table's name, settings and rows."""
    for block in re.split(r"(?m)^(?=Historian\d)", text)[1:]:
        name, *rows = (row for row in csv.reader(block.splitlines()) if row)
        settings = {row[0].strip(): row[1] for row in rows if len(row) == 2}
        yield name[0], settings, [row[:3] for row in rows if row[0].startswith("12:")]


def status_of(words):
    codes = {"Good": 0, "Uncertain": 1 << 30, "Bad": 1 << 31, "BadNoData": 0x809B0000}
    codes |= {"UncertainDataSubNormal": 0x40A40000, "Calculated": 0x401, "Interpolated": 0x402}
    codes |= {"Partial": 0x404, "MultipleValues": 0x410}
    return int(np.bitwise_or.reduce([codes[word.strip()] for word in words.split(",")]))


@pytest.fixture
def examples():
    if not (path := os.environ.get("OPCUA_AGGREGATE_EXAMPLES")):
        pytest.skip("OPCUA_AGGREGATE_EXAMPLES does not name the Foundation's AggregateExamples.csv")
    return Path(path).read_text("utf-8-sig")


async def test_aggregates_match_the_examples_of_the_opc_foundation(examples, record, processed):
    given, *results = examples.split("Aggregate,")
    compared, wrong = 0, []
    for historian, settings, samples in example_tables(given):
        tag = "LIC1.Ti" if settings["Stepped"] == "true" else "LT1.PV"
        tag = "LT1.Alarm.Active" if historian == "Historian4" else tag
        words = {"true": 1, "false": 0, "undefined": math.nan, "": math.nan}
        record(
            historian, tag, [(seconds(t), words.get(v, v), QUALITIES[q]) for t, v, q in samples[1:]]
        )
        for block in results:
            aggregate = block.split()[0]
            name, settings, expected = next(example_tables(block))
            if aggregate not in AGGREGATES or name != historian:
                continue
            found = await processed(
                *(tag, aggregate, 0, 100, int(settings["Processing Interval"]) / 1000),
                treatUncertainAsBad=settings["Treat Uncertain as Bad"] == "true",
                percentDataBad=int(settings["Percent Bad"]),
                percentDataGood=int(settings["Percent Good"]),
                useSlopedExtrapolation=settings["Use Sloped Extrapolation"] == "true",
            )
            for (time, value, status), got in zip(expected, found, strict=True):
                value = DEPARTURES.get((aggregate, historian, time), value)
                wanted = pytest.approx(float(value), abs=1e-3) if value else None
                if got != [wanted, status_of(status), seconds(time)]:
                    wrong.append((aggregate, historian, time, value, status, got))
                compared += 1
    assert wrong == []
    assert compared == 669


async def test_long_intervals_agree_with_numpy(record, processed, monkeypatch):
    monkeypatch.setattr(series, "WINDOW", 16)
    random = np.random.default_rng(1)
    values, good = 1e9 + random.normal(size=301), random.random(301) > 0.2
    good[::100] = True
    record("noisy", "LT1.PV", list(zip(range(301), values, np.where(good, 0, 128), strict=True)))
    for aggregate, of_part in {
        "StandardDeviationSample": lambda t: values[t[:-1]].std(ddof=1),
        "Delta": lambda t: values[t[-2]] - values[t[0]],
        "Total": lambda t: np.trapezoid(values[t], t),
        "DurationGood": lambda t: 1000 * len(t[:-1]),
        "DurationInStateNonZero": lambda t: 1000 * len(t[:-1]),
    }.items():
        expected = [of_part(t + np.flatnonzero(good[t : t + 101])) for t in (0, 100, 200)]
        found = await processed("LT1.PV", aggregate, 0, 300, 100)
        assert [row[0] for row in found] == pytest.approx(expected), aggregate


@pytest.mark.parametrize("gap", ["the gateway was down", "scans were lost"])
async def test_time_with_no_record_is_neither_good_nor_running(record, processed, gap):
    before, after = ([(t, 1, 0) for t in times] for times in (range(11), range(30, 41)))
    if gap == "scans were lost":
        record(gap, "LIC1.Mode", [*before, (20, 1, 0), *after], lost=[20])
    else:
        record(gap, "LIC1.Mode", before, after)
    good, uncertain = status_of("Calculated"), status_of("UncertainDataSubNormal, Calculated")
    assert await processed("LIC1.Mode", "DurationGood", 0, 40, 0) == [[20_000, good, 0]]
    assert await processed("LIC1.Mode", "DurationGood", 15, 25, 0) == [[0, good, 15]]
    running = "DurationInStateNonZero"
    assert await processed("LIC1.Mode", running, 0, 40, 0) == [[20_000, uncertain, 0]]
    assert await processed("LIC1.Mode", running, 15, 25, 0) == [[None, status_of("Bad"), 15]]
    assert await processed("LIC1.Mode", "Total", 15, 25, 0) == [[10, uncertain, 15]]


async def test_a_falling_state_a_short_last_interval_and_reading_backwards(record, processed):
    record("modes", "LIC1.Mode", [(t, 3 if t < 5 else 0, 0) for t in range(21)])
    whole, short = status_of("Calculated"), status_of("Calculated, Partial")
    assert await processed("LIC1.Mode", "Delta", 0, 15, 10) == [[-3, whole, 0], [0, short, 10]]
    backwards = await processed("LIC1.Mode", "DurationInStateNonZero", 18, 2, 8)
    assert backwards == [[0, whole, 18], [pytest.approx(3000, abs=0.01), whole, 10]]
    assert await processed("Control.Strategy", "Total", 0, 10, 0) == "BadAggregateNotSupported"
