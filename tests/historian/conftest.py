import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from tests import released
from tests.historian.postgres import Postgres, find_programs
from tests.rigs import missing


@pytest.fixture(scope="session")
def postgres():
    if sys.platform == "win32" or not find_programs():
        missing("PostgreSQL is not installed: get it from Debian (postgresql) or conda-forge")
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(Path(folder) / "pg", "fsync=off")
        yield server
        server.stop()


@pytest.fixture(scope="session")
def old_python(tmp_path_factory):
    """The command that runs Python with the release that wrote format 1."""
    return released.unpack(tmp_path_factory.mktemp("released")) or missing("no git history here")


@pytest.fixture(params=["sqlite", "postgresql"])
def db(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/history.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a disk that can fill up has to be mounted, which takes root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill_up(disk, leaving=0):
    with (disk / "filler").open("ab", 0) as file:
        file.write(os.urandom(shutil.disk_usage(disk).free - leaving))


def make_read_only(disk):
    subprocess.run(["mount", "-o", "remount,ro", disk], check=True)


def wipe_a_page(path, number=20):
    with path.open("r+b") as file:
        file.seek(number * 4096)
        file.write(bytes(4096))


def connect(url):
    """As any SQL client would, with none of our code."""
    if url.startswith("sqlite:///"):
        return sqlite3.connect(url.removeprefix("sqlite:///"), 30, isolation_level=None)
    return psycopg.connect(url, autocommit=True)


def sql(url, query):
    with closing(connect(url)) as connection:
        cursor = connection.execute(query)
        return cursor.fetchall() if cursor.description else None


def size_of(url):
    if url.startswith("sqlite:///"):
        path = Path(url.removeprefix("sqlite:///"))
        return sum(each.stat().st_size for each in path.parent.glob(f"{path.name}*"))
    tables = "SELECT oid FROM pg_class WHERE relkind = 'r' AND relnamespace = 2200"
    return int(sql(url, f"SELECT sum(pg_total_relation_size(oid)) FROM ({tables}) t")[0][0])


def documented_rows(url):
    """Each documented table's column names and rows. As text, so that NaN equals NaN."""
    found = {}
    with closing(connect(url)) as connection:
        for table in ("history", "samples", "scans", "rollups", "tags", "runs", "events"):
            cursor = connection.execute(f"SELECT * FROM {table}")
            found[table] = [[c[0] for c in cursor.description], *sorted(map(repr, cursor))]
    return found
