"""The wheel must hold all that `serve` needs: presets, migrations and the web page."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path
from urllib.request import urlopen

from tests.end_to_end.processes import serving

CHECKOUT = Path(__file__).parents[2]


def test_the_wheel_serves_outside_the_checkout(tmp_path, monkeypatch):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=CHECKOUT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    where = [sys.executable, "-c", "import tankscada; print(tankscada.__file__)"]
    assert Path(subprocess.check_output(where, text=True)).is_relative_to(tmp_path)

    with serving(tmp_path) as gateway, urlopen(gateway.web_url, timeout=30) as page:
        assert b"<html" in page.read()
    assert (tmp_path / "tankscada-data" / "history.db").exists()
