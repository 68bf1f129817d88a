import csv
import math
import re
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from asyncua.ua import ObjectIds

from tankscada.core.stamps import SECOND, to_stamp
from tankscada.core.tags import Tag, TagTable
from tankscada.historian.housekeeping import deletion
from tankscada.historian.records import Header, Record, tag_rows
from tankscada.historian.store import store
from tankscada.opcua.history.aggregates import AGGREGATES

EXAMPLES = Path(__file__).parents[3] / "shared" / "data" / "opcua" / "AggregateExamples.csv"
NOON = datetime(2012, 1, 2, 12, tzinfo=UTC)
READ = """
    const dated = (key, value) => key.endsWith("Time") ? new Date(value) : key === "reqTimes" ? value.map((t) => new Date(t)) : value;
    const historyReadDetails = new ua[kind](JSON.parse(JSON.stringify(details), dated));
    const pages = [];
    let continuationPoint;
    do {
      const request = new ua.HistoryReadRequest({ historyReadDetails, timestampsToReturn: 0, nodesToRead: [{ nodeId: id(tag), continuationPoint }] });
      const [result] = (await session.historyRead(request)).results;
      if (result.statusCode.isBad()) return result.statusCode.name;
      pages.push(result.historyData.dataValues.map((v) => [v.value.value, v.statusCode.value, +v.sourceTimestamp]));
      ({ continuationPoint } = result);
    } while (continuationPoint?.length);
    return pages;
"""


@pytest.fixture
async def past(gateway):
    """Gives the time in ms of any of 23 scans, during which LT1 rose."""
    first = 1000 * gateway.live.frame.time.timestamp()
    await gateway.command("LIC1.SP", 50)
    await gateway.scan(22)
    gateway.recorder.flush()
    return lambda scan: first + 1000 * scan


def raw(session, tag, **details):
    return session(READ, kind="ReadRawModifiedDetails", tag=tag, details=details)


async def test_paging_gives_exactly_the_rows_of_sql(past, session, tmp_path):
    with closing(sqlite3.connect(tmp_path / "history.db")) as db:
        rows = db.execute("SELECT value, time FROM history WHERE tag = 'LT1.PV' ORDER BY time")
        expected = [[v, 0, 1000 * datetime.fromisoformat(f"{t}Z").timestamp()] for v, t in rows]
    for start, end, order in ((past(-5), past(99), 1), (past(99), past(-5), -1)):
        pages = await raw(session, "LT1.PV", startTime=start, endTime=end, numValuesPerNode=5)
        assert [len(page) for page in pages] == [5, 5, 5, 5, 3]
        assert [row for page in pages for row in page] == expected[::order]


async def test_bounds_and_open_ends(past, session):
    for start, end, count, bounds, beats in (
        (2, 5, 0, False, [3, 4, 5]),
        (2, 5, 2, True, [3, 4, 5, 6]),
        (2.5, 4.5, 0, True, [3, 4, 5, 6]),
        (5, 2, 0, False, [6, 5, 4]),
        (4.5, 2.5, 1, True, [6, 5, 4, 3]),
        (-3, 1, 1, True, [None, 1, 2]),
        (21.5, 30, 2, True, [22, 23, None]),
        (3, 3, 0, False, [4]),
        (3, None, 2, False, [4, 5]),
        (None, 3, 2, False, [4, 3]),
        (40, 50, 0, False, []),
    ):
        ends = {k: past(t) for k, t in (("startTime", start), ("endTime", end)) if t is not None}
        pages = await raw(
            session, "Gateway.Heartbeat", **ends, numValuesPerNode=count, returnBounds=bounds
        )
        assert [row[0] for page in pages for row in page] == beats, (start, end)
    span = {"startTime": past(0), "endTime": past(1)}
    assert await raw(session, "LT9.PV", **span) == "BadNodeIdUnknown"
    assert await raw(session, "Control.Strategy", **span) == [[["pid", 0, past(0)]]]


async def test_at_time_interpolates_a_level_and_holds_a_setting(past, session):
    details = {"reqTimes": [past(10), past(10.25), past(11)], "useSimpleBounds": False}
    ((a, between, b),) = await session(
        READ, kind="ReadAtTimeDetails", tag="LT1.PV", details=details
    )
    assert between[:2] == [pytest.approx(0.75 * a[0] + 0.25 * b[0]), 0x402]
    details["reqTimes"] = [past(0.9)]
    (((held, *_),),) = await session(READ, kind="ReadAtTimeDetails", tag="LIC1.SP", details=details)
    assert held == 20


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


async def test_aggregates_match_the_examples_of_the_opc_foundation(gateway, session):
    if not EXAMPLES.exists():
        pytest.skip(f"{EXAMPLES} is absent")
    given, *processed = EXAMPLES.read_text("utf-8-sig").split("Aggregate,")
    database, compared, run = gateway.history.database, 0, None
    for historian, settings, samples in example_tables(given):
        if historian == "Historian4":  # booleans
            continue
        tag = "LIC1.Ti" if settings["Stepped"] == "true" else "LT1.PV"
        gateway.recorder.flush()
        gateway.history.gateway = historian  # so that it sees none of the live samples
        tags = tag_rows(TagTable([Tag(tag)]))
        header = Header(historian, historian, historian, "", "live", "", to_stamp(NOON), tags)
        records = [
            Record(
                historian,
                number,
                to_stamp(NOON) + int(seconds(time)) * SECOND,
                0.0,
                np.array([float(value) if value.isdigit() else math.nan]),
                np.array([{"Good": 0, "Uncertain": 64, "Bad": 128}[quality]], np.uint8),
            )
            for number, (time, value, quality) in enumerate(samples[1:])
        ]
        store(database, {historian: header}, records)
        (run,) = gateway.history.run_ids([historian])
        for block in processed:
            aggregate = block.split()[0]
            name, settings, expected = next(example_tables(block))
            if aggregate not in AGGREGATES or name != historian:
                continue
            (page,) = await session(
                READ,
                kind="ReadProcessedDetails",
                tag=tag,
                details={
                    "startTime": 1000 * NOON.timestamp(),
                    "endTime": 1000 * (NOON.timestamp() + 100),
                    "processingInterval": int(settings["Processing Interval"]),
                    "aggregateType": [f"i={getattr(ObjectIds, 'AggregateFunction_' + aggregate)}"],
                    "aggregateConfiguration": {
                        "useServerCapabilitiesDefaults": False,
                        "treatUncertainAsBad": settings["Treat Uncertain as Bad"] == "true",
                        "percentDataBad": int(settings["Percent Bad"]),
                        "percentDataGood": int(settings["Percent Good"]),
                        "useSlopedExtrapolation": settings["Use Sloped Extrapolation"] == "true",
                    },
                },
            )
            for (time, value, words), got in zip(expected, page, strict=True):
                wanted = pytest.approx(float(value), abs=1e-3) if value else None
                stamp = 1000 * (NOON.timestamp() + seconds(time))
                assert got == [wanted, status_of(words), stamp], (aggregate, historian, time)
                compared += 1
        deletion.delete_run(database, run)
    assert compared == 464
