"""A trend's lines, marks and table, on runs that are made up."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tankscada.core.errors import InputError
from tankscada.core.events import Event, EventKind
from tankscada.core.stamps import SECOND, to_stamp, to_time
from tankscada.core.tags import Tag
from tankscada.historian.database import Database
from tankscada.historian.queries import History
from tankscada.historian.records import Record, ending, event_row
from tankscada.historian.store import store
from tankscada.historian.tables.exporting import WideTable
from tankscada.historian.trends import table
from tankscada.historian.trends.lines import read_lines
from tankscada.historian.trends.marks import read_marks
from tankscada.historian.trends.table import TrendTable
from tests.historian.made_up import NOON, header, records


def at(seconds):
    return NOON + round(seconds * SECOND)


def record(database, times, width=1, bad=(), uncertain=()):
    """A run in which each value is its own time, in seconds after noon."""
    times = np.asarray(times, float)
    values, qualities = np.tile(times[:, None], width), np.zeros((len(times), width), np.uint8)
    qualities[np.isin(times, bad)], qualities[np.isin(times, uncertain)] = 129, 67
    run = header(width, at(times[0]))
    scans = records(run, [at(time) for time in times], values, qualities)
    store(database, {run.key: run}, [*scans, ending(run, "interrupted")])


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    with closing(Database(tmp_path_factory.mktemp("trends"))) as database:
        record(database, np.arange(0, 600, 4), bad=range(300, 340), uncertain=[296])
        record(database, np.arange(600, 900, 1), width=2)  # a restart with no pause
        record(database, np.arange(1000, 1060, 0.02))  # hurried, after the gateway was off
        record(database, [*range(1200, 3001, 60), *range(4200, 6001, 60)])  # it stalled once
        record(database, [*range(7000, 7060), *np.arange(7060, 7070, 0.01)])  # it sped up
        yield History(database)


def stretches(history, start, end, points, **options):
    """The lowest and highest value of each unbroken part of the line."""
    line = read_lines(history, ["T0"], at(start), at(end), points, **options)["T0"]
    assert (np.diff(line.stamps) >= 0).all()
    assert len(line.stamps) <= 2 * points + 20
    parts = np.split(line.values, np.flatnonzero(np.isnan(line.values)))
    usable = [part[np.isfinite(part)] for part in parts]
    return [(round(part.min()), round(part.max())) for part in usable if len(part)]


@pytest.mark.parametrize("points", [400, 1000, 5000])
def test_runs_at_any_pace_are_broken_only_at_real_gaps(history, points):
    expected = [(0, 296), (340, 899), (1000, 1060), (1200, 3000), (4200, 6000)]
    assert stretches(history, -100, 6100, points) == expected


def test_a_slow_scan_zoomed_far_in_reaches_both_edges(history):
    assert stretches(history, 1270, 1275, 1000) == []
    (reach,) = stretches(history, 1270, 1275, 1000, edges=True)
    assert reach[0] < 1270 < 1275 < reach[1]
    assert stretches(history, 3500, 3505, 1000, edges=True) == []


def test_more_samples_than_expected_do_not_cut_the_window_short(history):
    found = stretches(history, 7000, 7070, 50)
    assert (found[0][0], found[-1][1]) == (7000, 7070)


def test_an_uncertain_sample_is_marked(history):
    line = read_lines(history, ["T0"], at(0), at(600), 1000)["T0"]
    assert line.values[line.uncertain].tolist() == [296]


def test_a_table_is_the_export_of_each_run_in_turn(history, monkeypatch):
    monkeypatch.setattr(table, "ROWS_A_CHUNK", 70)
    first, second = ("".join(WideTable(history, run).as_text()).splitlines() for run in (1, 2))
    both = TrendTable(history, [Tag("T0"), Tag("T1")], at(8), at(900))
    lines = "".join(both.as_text()).splitlines()
    assert lines == [second[0], *(f"{line}," for line in first[3:]), *second[1:]]
    assert both.length == len(lines) - 1

    monkeypatch.setattr(table, "MOST_ROWS", 447)
    with pytest.raises(InputError, match="over 447 scans; choose a shorter one"):
        TrendTable(history, [Tag("T0")], at(8), at(900))


def test_no_flood_crowds_out_a_mark(db):
    def event(time, kind, severity, new=""):
        return Event(
            to_time(at(time)), EventKind(kind), "X", f"{severity} {new}", severity, new=new
        )

    rare = [
        event(5, "alarm", 300, "Unacknowledged"),
        event(151.5, "interlock", 900),
        event(201.5, "alarm", 700, "Unacknowledged"),
    ]
    flood = [
        event(time, *what)
        for time in np.arange(100, 300, 0.5)
        for what in [("command", 100), ("alarm", 300, "Unacknowledged"), ("alarm", 900, "Normal")]
    ]
    events = sorted([*rare, *flood], key=lambda each: each.time)
    run = header(1)
    with closing(Database(Path(), db)) as database:
        journal = Record(run.key, 0, NOON, 0.0, events=tuple(map(event_row, events)))
        store(database, {run.key: run}, [journal])
        marks = read_marks(History(database), at(0), at(300), 30)
    assert {each.id for each in rare} <= {mark.event.id for mark in marks}
    assert len(marks) <= 3 * 31
    assert sum(mark.count for mark in marks) == len(events)
    assert to_stamp(max(mark.last for mark in marks)) == at(299.5)
