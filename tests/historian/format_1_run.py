"""Run with the release of format 1: stores an untidy live run in the database at a URL."""

import sys
from pathlib import Path

import numpy as np

from tankscada.core.tags import Tag, TagTable
from tankscada.historian.database import Database
from tankscada.historian.records import Header, Record, tag_rows
from tankscada.historian.store import ending, store

SCANS, WIDTH = 4000, 12
random = np.random.default_rng(0)
steps = random.integers(950_000, 1_050_000, SCANS)
steps[[2000, 3900]] = -400_000_000  # the clock is set back, and ends behind itself
stamps = (1_767_268_800_000_000 + np.cumsum(steps)).tolist()
values = random.normal(20, 0.1, (SCANS, WIDTH)).round(1)
values[:, 0], values[:, 1], values[:, 2] = 0.1, 3, np.arange(SCANS) // 700 / 7
qualities = np.zeros((SCANS, WIDTH), np.uint8)
qualities[500:800, :4], qualities[::50, 5], values[600:700, 3] = 131, 66, np.nan

tags = tag_rows(TagTable(Tag(f"T{i}") for i in range(WIDTH)))
run = Header("f" * 32, "untidy", "untidy", "", "live", "", stamps[0], tags)
scans = [Record(run.key, i, stamps[i], i, values[i], qualities[i]) for i in range(SCANS)]
del scans[1000:1100]
database = Database(Path(), sys.argv[1])
for first in range(0, len(scans), 130):
    store(database, {run.key: run}, scans[first : first + 130])
store(database, {run.key: run}, [ending(run, "interrupted")])
