"""Whatever is stored comes back, by every way of reading it."""

import math
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tankscada.core.quality import Quality
from tankscada.core.stamps import SECOND, in_utc, to_stamp
from tankscada.historian.database import Database
from tankscada.historian.queries import History
from tankscada.historian.records import ending
from tankscada.historian.samples import scans
from tankscada.historian.store import store
from tests.historian.conftest import sql
from tests.historian.made_up import DAY, HOUR, MINUTE, NOON, every, header, records, store_run

ODD = [0.0, -0.0, math.nan, math.inf, -math.inf, 5e-324, 1.7e308, 0.1, 2.0**53, 1.0]
STEPS = [1, SECOND // 7, SECOND, SECOND, 7 * SECOND, MINUTE, 16 * MINUTE]
JUMPS = [0, -SECOND, -3 * MINUTE, -HOUR, 400 * DAY]


@st.composite
def runs(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    length, width = draw(st.integers(1, 150)), draw(st.integers(1, 11))

    def held(choices, often):
        """Each tag keeps what it had, but for so often."""
        fresh = random.random((length, width)) < random.choice(often, width)
        latest = np.maximum.accumulate(np.where(fresh, np.arange(length)[:, None], 0))
        return random.choice(choices, (length, width))[latest, np.arange(width)]

    numbers = [*draw(st.lists(st.sampled_from(ODD) | st.floats(), max_size=6)), *random.random(4)]
    values = held(numbers, [0, 0.05, 0.5, 1])
    qualities = held([0, 0, 0, *Quality], [0, 0, 0.05, 1]).astype(np.uint8)
    steps = random.choice(draw(st.lists(st.sampled_from(STEPS), min_size=1, max_size=3)), length)
    for jump in draw(st.lists(st.sampled_from(JUMPS), max_size=4)):
        steps[random.integers(length)] = jump
    stamps = draw(st.sampled_from([NOON - 20 * SECOND, -40 * SECOND])) + np.cumsum(steps)
    run = header(width, stamps[0])
    lost = draw(st.sets(st.integers(0, 150), max_size=3)) - {length - 1}
    kept = [r for r in records(run, stamps, values, qualities) if r.sequence not in lost]
    return run, kept, draw(st.sampled_from([1, 4, 40, 200])), draw(st.booleans())


def with_gaps_marked(kept):
    expected, following = [], 0
    for record in kept:
        if record.sequence > following:
            lost = np.full(record.samples, Quality.BAD_LOST)
            blank = {"values": record.values * np.nan, "qualities": lost}
            expected.append(replace(record, stamp=record.stamp - 1, **blank))
        expected.append(record)
        following = record.sequence + 1
    taken = set()
    for record in expected:
        stamp = record.stamp
        while stamp in taken:
            stamp += 1
        taken.add(stamp)
        yield replace(record, stamp=stamp)


def same(found, expected):
    """By their digits, so that -0.0 is not 0.0, and NaN is NaN."""
    assert repr(np.array(found, float).tolist()) == repr(np.array(expected, float).tolist())


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(runs(), st.sampled_from([30, scans.MOST_RECENT_SAMPLES]))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_any_frames_come_back_identical(db, monkeypatch, made, most_recent):
    run, kept, batch, ended = made
    monkeypatch.setattr(scans, "MOST_RECENT_SAMPLES", most_recent)
    expected = list(with_gaps_marked(kept))
    stamps = np.array([record.stamp for record in expected])
    values = np.array([record.values for record in expected])
    qualities = np.array([record.qualities for record in expected])
    shown, by_time = np.where(qualities < 128, values, np.nan), np.argsort(stamps)

    with closing(Database(Path(), db)) as database:
        for first in range(0, len(kept), batch):
            store(database, {run.key: run}, kept[max(first - 1, 0) : first + batch])
        store(database, {run.key: run}, [ending(run, "ended")] * ended)
        history = History(database)
        (number,) = history.run_ids([run.key])

        (rows,) = history.rows(number)
        assert (rows.stamps.tolist(), rows.qualities.tolist()) == (
            stamps.tolist(),
            qualities.tolist(),
        )
        same(rows.values, shown)
        same(rows.elapsed, [record.elapsed for record in expected])
        for position in range(values.shape[1]):
            same(history.samples(f"T{position}", run=number).values, shown[by_time, position])
        newest = history.samples("T0", None, int(stamps[-1]), run=number, limit=7, reverse=True)
        same(newest.values, shown[by_time, 0][stamps[by_time] < stamps[-1]][::-1][:7])
        history_minutes = history.buckets(
            "T0", 60, int(stamps[0]), int(stamps[0]) + HOUR, run=number
        )

    of_run = f"WHERE run_id = {number} ORDER BY"
    stored = sql(db, f"SELECT value, quality FROM samples {of_run} stamp, position")
    same(stored, np.dstack([values[by_time], qualities[by_time]]).reshape(-1, 2))
    view = sql(
        db, f"SELECT time, value FROM history WHERE run = {number} AND tag = 'T0' ORDER BY 1"
    )
    same([value for _, value in view], shown[by_time, 0])
    times = [datetime.fromisoformat(t) if isinstance(t, str) else t for t, _ in view]
    assert [to_stamp(in_utc(time)) for time in times] == stamps[by_time].tolist()

    def usable(start, seconds, position):
        inside = shown[(stamps >= start) & (stamps < start + seconds * SECOND), position]
        return inside[~np.isnan(inside)]

    assert history_minutes.count.tolist() == [len(usable(s, 60, 0)) for s in history_minutes.stamps]
    rollups = sql(db, f"SELECT * FROM rollups {of_run} seconds, position, stamp")
    wanted = [
        (number, seconds, position, start, len(found), found.min(), found.max(), found)
        for seconds in (60, 900)
        for position in range(values.shape[1])
        for start in np.unique(stamps - stamps % (seconds * SECOND)).tolist()
        if start + seconds * SECOND <= stamps[-1] and len(found := usable(start, seconds, position))
    ]
    assert [row[:7] for row in rollups] == [row[:7] for row in wanted]
    for (*_, total), (*_, found) in zip(rollups, wanted, strict=True):
        if np.abs(found).max() < 1e300:
            assert total == pytest.approx(found.sum(), abs=1e-12 * np.abs(found).max())


def test_only_changes_are_stored(db):
    store_run(db, every(1, NOON, hours=1), width=3)
    rows = sql(db, "SELECT position, count(*) FROM stored_changes GROUP BY 1 ORDER BY 1")
    assert rows == [(0, 1), (1, 36), (2, pytest.approx(3600 / 15, abs=2))]
    assert sql(db, "SELECT count(*) FROM stored_totals WHERE position = 0") == [(0,)]
    assert sql(db, "SELECT count(*) FROM rollups WHERE position = 0") == [(59 + 3,)]
    assert sql(db, "SELECT count(*) FROM stored_recent") == [(0,)]


def test_the_grafana_query_reads_only_its_tags_and_its_span(postgres):
    db = postgres.new_database()
    store_run(db, stamps := every(1, NOON, hours=10), width=40)
    since = datetime.fromtimestamp(stamps[-1800] / SECOND, UTC)
    page = (Path(__file__).parents[2] / "docs" / "historian.md").read_text("utf-8")
    query = page[page.index("SELECT $__timeGroupAlias") :].partition(";")[0]
    for macro, meaning in {
        "$__timeGroupAlias(time, $__interval)": "floor(extract(epoch from time) / 60) * 60 AS time",
        "$__timeFilter(time)": f"time BETWEEN '{since}' AND '2030-01-01Z'",
        "'LT1.PV', 'LT3.PV'": "'T2', 'T3'",
    }.items():
        query = query.replace(macro, meaning)

    def rows_read(node):
        own = node["Actual Rows"] + node.get("Rows Removed by Filter", 0)
        below = sum(map(rows_read, node.get("Plans", ())))
        return below + own * node["Actual Loops"] * ("Relation Name" in node)

    assert len(sql(db, query)) == 2 * 30
    for _ in ("before the planner has statistics", "and after"):
        (((plan,),),) = sql(db, f"EXPLAIN (ANALYZE, FORMAT JSON) {query}")
        assert rows_read(plan["Plan"]) < 4 * 2 * 1800
        sql(db, "ANALYZE")


def test_a_hurried_plants_scans_do_not_pile_up_in_the_recent_ones(db):
    store_run(db, NOON + 1000 * np.arange(500), ended=False)
    assert sql(db, "SELECT count(*) FROM stored_recent") == [(1,)]
