"""A gateway shows its own plant's past, and no other's."""

import subprocess
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from tankscada.config.loading import load_plant
from tankscada.core.events import Event, EventKind
from tankscada.core.stamps import to_time
from tankscada.core.tags import Tag, TagTable
from tankscada.historian.database import Database
from tankscada.historian.provenance import Provenance
from tankscada.historian.queries import History, open_history
from tankscada.historian.records import Record, ending, event_row, tag_rows
from tankscada.historian.store import store
from tankscada.historian.trends.lines import read_lines
from tankscada.historian.trends.marks import read_marks
from tankscada.historian.trends.table import TrendTable
from tests.historian.made_up import HOUR, NOON, every, header, records

TAGS = TagTable([Tag("LT1.PV"), Tag("LT2.PV")])
SPAN = (NOON, NOON + 24 * HOUR)
RIG = "four-tank-modbus"

STORED_BY_THE_RELEASE = f"""
import pathlib, sys, numpy
from tankscada.config.loading import load_plant
from tankscada.core.tags import Tag, TagTable
from tankscada.historian.database import Database
from tankscada.historian.records import Header, Record, tag_rows
from tankscada.historian.store import store
for level, changes in enumerate([{{}}, {{"driver.type": "Simulator"}}]):
    plant, stamp = load_plant("{RIG}", changes), {NOON} + level
    tags = tag_rows(TagTable([Tag("LT1.PV")]))
    run = Header(str(level), "gateway", "run", plant.name, "live", plant.to_toml(), stamp, tags)
    scan = Record(run.key, 0, stamp, 0.0, numpy.full(1, 1.0 * level), numpy.zeros(1, "u1"))
    store(Database(pathlib.Path(), sys.argv[1]), {{run.key: run}}, [scan])
"""


def serve(database, plant, level, kind="live"):
    """A run in the hour numbered `level`, whose samples and one command all say that number."""
    stamps = every(10, NOON + level * HOUR, hours=0.3)
    run = header(2, stamps[0], kind=kind)
    run = replace(run, plant=plant.name, plant_file=plant.to_toml(), tags=tag_rows(TAGS))
    event = event_row(Event(to_time(stamps[0]), EventKind.COMMAND, "LIC1.SP", str(level)))
    scans = records(run, stamps, np.full((len(stamps), 2), float(level)))
    command = Record(run.key, 0, int(stamps[0]), 0.0, events=(event,))
    store(database, {run.key: run}, [command, *scans, ending(run, "interrupted")])


def seen_by(database, plant):
    return History(database, "gateway", Provenance.of(plant.name, plant.document))


def levels(values):
    return sorted({int(float(value)) for value in values if not np.isnan(float(value))})


def test_every_kind_of_query_keeps_to_the_plant_however_its_file_is_edited(db):
    rig, simulator = load_plant(RIG), load_plant(RIG, {"Driver.Type": "SIMULATOR"})
    edited = rig.changed(
        {
            "loops.LIC1.kc": 3,
            "driver.port": 5021,
            "gateway.scan_period": 2,
            "calculated.DT1": {"expression": "LT1.PV - LT3.PV", "range": [-80, 80]},
        }
    )
    with closing(Database(Path(), db)) as database:
        for level, plant in enumerate([simulator, rig, rig.changed({"name": "twin"}), edited]):
            serve(database, plant, level)
        serve(database, simulator, 4)
        serve(database, rig, 5, "simulated")
        serve(database, rig, 6, "imported")
        for plant, own in ((edited, [1, 3]), (simulator, [0, 4]), (load_plant("four-tank"), [])):
            history = seen_by(database, plant)
            rows = "".join(TrendTable(history, [TAGS[0]], *SPAN).as_text()).splitlines()[1:]
            for found in (
                history.samples("LT1.PV").values,
                *(history.buckets("LT1.PV", width, *SPAN).maximum for width in (25, 60, 900)),
                read_lines(history, ["LT1.PV"], *SPAN, 100)["LT1.PV"].values,
                [event.message for event in history.events()],
                [mark.event.message for mark in read_marks(history, *SPAN, 200)],
                [row.split(",")[2] for row in rows],
            ):
                assert levels(found) == own
            assert levels(history.samples("LT1.PV", run=3).values) == [2]
    with open_history(db=db) as everything:
        assert levels(everything.samples("LT1.PV").values) == [0, 1, 2, 3, 4]


def test_an_instrument_that_was_simulated_does_not_pass_for_the_real_one(tmp_path):
    def wired(*names):
        inputs = {name: {"address": address} for address, name in enumerate(names)}
        devices = {"plc": {"type": "modbus", "inputs": inputs}, "rest": {"type": "simulator"}}
        return load_plant("four-tank", {"devices": devices})

    with closing(Database(tmp_path)) as database:
        serve(database, wired("LT1"), 0)
        serve(database, wired("LT1", "LT2"), 1)
        history = seen_by(database, wired("LT1", "LT2"))
        assert levels(history.samples("LT1.PV").values) == [0, 1]
        assert levels(history.samples("LT2.PV").values) == [1]


def test_the_runs_of_the_release_are_told_apart(old_python, tmp_path):
    url = f"sqlite:///{tmp_path}/history.db"
    subprocess.run([*old_python, "-c", STORED_BY_THE_RELEASE, url], cwd=tmp_path, check=True)
    with closing(Database(tmp_path)) as database:
        for level, changes in enumerate([{}, {"driver.type": "simulator"}]):
            history = seen_by(database, load_plant(RIG, changes))
            assert history.samples("LT1.PV").values.tolist() == [level]
