import sqlite3
from contextlib import closing
from datetime import datetime

import pytest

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
READ_ALL = """
    const span = { startTime: new Date(end - 1e6), endTime: new Date(end), isReadModified: false };
    const filter = ua.constructEventFilter(["Message", "Time", "SourceName", "EventId"]);
    async function all(reader, nodeId, historyReadDetails) {
      const found = [];
      let continuationPoint;
      do {
        const request = new ua.HistoryReadRequest({ historyReadDetails, timestampsToReturn: 2, nodesToRead: [{ nodeId, continuationPoint }] });
        const [result] = (await reader.historyRead(request)).results;
        const { dataValues, events } = result.historyData;
        found.push(...(dataValues?.map(plain) ?? events.map((e) => e.eventFields[0].value.text)));
        ({ continuationPoint } = result);
      } while (continuationPoint?.length);
      return found;
    }
    return Promise.all([session, kept.small].map(async (reader) => [
      await all(reader, id("LT1.PV"), new ua.ReadRawModifiedDetails(span)),
      await all(reader, id("Gateway.Run"), new ua.ReadRawModifiedDetails(span)),
      await all(reader, "i=2253", new ua.ReadEventDetails({ ...span, filter })),
    ]));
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


@pytest.mark.parametrize("limit", [8192, 16384])
async def test_history_comes_whole_to_a_client_of_small_messages(gateway, node, session, limit):
    await node(
        "kept.small = await connect(url, { transportSettings: { maxMessageSize, maxChunkCount: 1,"
        " receiveBufferSize: maxMessageSize, sendBufferSize: maxMessageSize } })",
        url=gateway.url,
        maxMessageSize=limit,
    )
    await gateway.command("Gateway.Run", "\N{TEST TUBE}" * 100)
    for setpoint in range(150):
        await gateway.command("LIC1.SP", 20 + setpoint / 10)
        await gateway.scan(2)
    gateway.recorder.flush()
    whole, small = await session(READ_ALL, end=1000 * gateway.live.frame.time.timestamp() + 1)
    assert small == whole
    assert all(len(values) >= 150 for values in whole)
