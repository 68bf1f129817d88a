"""A draft of a backup is as large as the database, and hidden."""

import subprocess
import sys
from pathlib import Path

import pytest

from tankscada.core.large_files import drafting_large

DIES_BEFORE_THE_END = (
    "import os, runpy; os.fsync = lambda _: os._exit(9); runpy.run_module('tankscada', "
    "run_name='__main__')"
)


def hidden_in(folder):
    return {path.name for path in Path(folder).glob(".*")}


@pytest.mark.parametrize(
    ("killed", "later", "folder"),
    [
        ("backup monday.db", "backup tuesday.db", "."),
        ("export last --out run[1].csv", "export last --out run.xlsx", "."),
        ("restore copy.db", "restore copy.db", "tankscada-data"),
    ],
)
def test_what_a_killed_command_left_is_deleted_by_the_next(cli, killed, later, folder):
    cli("simulate", "--duration", "5s")
    cli("backup", "copy.db")
    Path(folder, ".somebody-elses.123.tmp").touch()
    before = hidden_in(folder)
    command = [sys.executable, "-c", DIES_BEFORE_THE_END, *killed.split()]
    assert subprocess.run(command, timeout=60).returncode == 9
    assert hidden_in(folder) > before
    assert cli(*later.split()).status == 0
    assert hidden_in(folder) == before


def test_a_draft_that_is_being_written_is_left_alone(tmp_path):
    with drafting_large(tmp_path / "slow.db") as slow:
        slow.write_text("slow")
        with drafting_large(tmp_path / "quick.db") as quick:
            quick.write_text("quick")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "slow.db": "slow",
        "quick.db": "quick",
    }
