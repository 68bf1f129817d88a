"""Files as people really save them."""

from datetime import UTC, datetime

import numpy as np
import pytest

from tankscada.core.errors import InputError
from tankscada.historian.tables.importing import read_log
from tankscada.historian.tables.options import TableOptions

CLEAN = "time (s),LT1 (cm)\n0,20.5\n30,21.25\n60,22\n"
ALIKE = {
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "semicolons": "Time (sec);LT1 [cm]\n0;20,5\n30;21,25\n60;22\n",
    "thai": f"การทดลองถังสี่ใบ\n\n{CLEAN}".replace("time (s)", "เวลา (วินาที)").encode("cp874"),
    "western": f"Füllstand bei 20 °C,\nRig:,3\n,\n{CLEAN},\nEnd of log\n".encode("cp1252"),
    "header again": CLEAN.replace("60,", "time (s),LT1 (cm)\n60,"),
    "index and minutes": ",time (min),LT1 (cm)\n0,0,20.5\n1,.5,21.25\n2,1,22\n",
    "units in a row": "time,LT1\ns,cm\n0,20.5\n30,21.25\n60,22\n",
    "units in the cells": "time,LT1\n0 s,20.5 cm\n30 s,21.25 cm\n60 s,22 cm\n",
    "utf-8 with a stray byte": f"Füllstände, größer\n{CLEAN}".encode().replace(b",", b"\xb0", 1),
    "spaces": "t (s)  LT1 (cm)\n 0  20.5\n30  21.25\n60  22\n",
    "newest first": "time_s,LT1 (cm),\n60,22,\n30,21.25,\n0,20.5,\n",
    "past midnight": "Time,LT1 (cm)\n23:59:30,20.5\n00:00:00,21.25\n00:00:30,22\n",
    "date and time": "Date,Time,LT1 (cm)\n25/03/2569,1:00:00 PM,20.5\n"
    "25/03/2569,1:00:30 PM,21.25\n25/03/2569,1:01:00 PM,22\n",
    "unix": "timestamp,LT1 (cm)\n1700000000,20.5\n1700000030,21.25\n1700000060,22\n",
}


@pytest.fixture
def read(tmp_path):
    def reading(content, **options):
        (tmp_path / "log.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_log(tmp_path / "log.csv", TableOptions(**options))

    return reading


@pytest.mark.parametrize("form", ALIKE)
def test_an_ordinary_file_reads_like_a_clean_one(read, form):
    log = read(ALIKE[form])
    assert [(tag.name, tag.unit) for tag in log.tags] == [("LT1", "cm")]
    assert (log.elapsed.tolist(), log["LT1"].tolist()) == ([0, 30, 60], [20.5, 21.25, 22])


def test_repeated_times_and_empty_cells(read):
    log = read("time (s),a,b\n0,1,\n0,2,NaN\n7,,3\n")
    assert log.elapsed.tolist() == [0, 0, 7]
    np.testing.assert_array_equal(log.values, [[1, np.nan], [2, np.nan], [np.nan, 3]])


@pytest.mark.parametrize(
    ("content", "flag", "option", "first"),
    [
        ("time;a\n0;1\n1;2\n", "--time-unit", {"time_unit": "min"}, 1),
        ("time (s);a\n0;1,234\n1;2,345\n", "--decimal", {"decimal": ","}, 1.234),
        (
            "date,a\n01/02/2026 10:00,1\n01/02/2026 10:01,2\n",
            "--date-order",
            {"date_order": "dmy"},
            1,
        ),
        ("n (s),a\n0,1\n1,2\n2,ERR\n", "--missing", {"missing": ("err",)}, 1),
        ("x,a\n0,1\n1,2\n", "--time-column", {"time_column": "x", "time_unit": "s"}, 1),
        (
            "Уровень воды\ntime (s),a\n0,1\n1,2\n".encode("cp1251"),
            "--encoding",
            {"encoding": "cp1251"},
            1,
        ),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, content, flag, option, first):
    with pytest.raises(InputError, match=flag):
        read(content)
    assert read(content, **option)["a"][0] == first


def test_local_times_across_the_end_of_summer_time(read):
    times = ("01:40", "02:20", "02:50", "02:10", "02:40", "03:10")
    log = read("time,a\n" + "".join(f"2026-10-25 {t},1\n" for t in times), timezone="Europe/Berlin")
    assert (log.elapsed / 60).tolist() == [0, 40, 70, 90, 120, 150]
    assert log.started == datetime(2026, 10, 24, 23, 40, tzinfo=UTC)


@pytest.mark.parametrize(
    "content",
    [b"", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9, b"PK\x03\x04junk", "1,2\n3,4\n", CLEAN + CLEAN],
)
def test_what_is_no_log_gets_a_message(read, content):
    with pytest.raises(InputError, match=r"log\.csv"):
        read(content)
