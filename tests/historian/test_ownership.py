"""Files in the data folder: who owns them, and whether they outlive a power cut."""

import io
import os
import stat
import sys
from pathlib import Path

import pytest

from tankscada.access.certificates import ClientCredentials
from tankscada.config.loading import load_plant
from tests.rigs import recorded, stepped

SERVICE = 4321
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


def not_the_services(folder):
    return [path for path in folder.rglob("*") if path.stat().st_uid != SERVICE]


async def test_what_root_does_in_a_services_folder_stays_the_services(cli, monkeypatch):
    if os.geteuid() != 0:
        pytest.skip("only root can give a file away")
    (folder := Path("tankscada-data")).mkdir()
    os.chown(folder, SERVICE, SERVICE)
    for name in ("ann", "bob"):
        monkeypatch.setattr("sys.stdin", io.StringIO("a long password\n"))
        assert cli("user", "add", name, "--role", "viewer", "--password-stdin").status == 0
    for command in ("simulate --duration 5s", "backup copy.db", "restore copy.db"):
        assert cli(*command.split()).status == 0, command
    ClientCredentials(folder, "gateway").files()
    async with recorded(load_plant("single-tank"), folder) as rig:
        await rig.command("LIC1.SP", 40)
        assert not_the_services(folder) == []
    assert stat.S_IMODE((folder / "users.json").stat().st_mode) == 0o600


async def test_the_saved_state_is_synced_and_then_its_folder(tmp_path, monkeypatch):
    real, synced = os.fsync, []

    def fsync(descriptor):
        synced.append((os.fstat(descriptor).st_ino, (tmp_path / "state.json").exists()))
        real(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    async with stepped(load_plant("single-tank"), tmp_path) as rig:
        rig.saved_state.saved.result()
        file, folder = (tmp_path / "state.json").stat().st_ino, tmp_path.stat().st_ino
        assert synced == [(file, False), (folder, True)]
