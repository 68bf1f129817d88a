"""The manual's examples, run as they are written."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import tankscada
from tests.historian.conftest import sql
from tests.rigs import RIG_DATA

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"))


def test_the_tutorial(cli):
    for block in blocks("tutorial.md", "sh"):
        for line in block.replace("\\\n", " ").splitlines():
            _, *arguments = shlex.split(line.replace("tests/data/four-tank", RIG_DATA.as_posix()))
            outcome = cli(*arguments)
            assert outcome.status == 0, (line, outcome.err)
    loops = json.loads(cli("simulate", "tuned.toml", "--sp", "LIC1=50", "--json").out)["loops"]
    assert abs(loops["LIC1"]["final_error"]) < 0.3


def test_the_python_api(cli):
    cli("simulate", "--duration", "1min")
    script = "\n".join(blocks("python-api.md", "python"))
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert printed.returncode == 0, printed.stderr
    assert float(printed.stdout.splitlines()[-1]) == pytest.approx(30, abs=1.5)
    page = (ROOT / "docs" / "python-api.md").read_text("utf-8")
    assert [name for name in tankscada.__all__ if not re.search(rf"`{name}\b", page)] == []


def test_the_example_sql(cli):
    cli("simulate", "--sp", "LIC1=30", "--duration", "1min")
    for query in blocks("historian.md", "sql")[0].split(";")[:-1]:
        assert sql("sqlite:///tankscada-data/history.db", query)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_plant_files_load(page, cli):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\(([^):#]+)[#)]", text):
        assert (page.parent / target).exists(), target
    for plant in re.findall(r"(?s)```toml\n((?:extends|name) = .*?)```", text):
        Path("plant.toml").write_text(plant, "utf-8")
        assert cli("check", "plant.toml").err == ""


def test_the_compose_file_fits_its_schema():
    check = ["-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([sys.executable, *check, ROOT / "docker-compose.yml"], check=True)


def test_the_batch_page(cli):
    *tank, rig = blocks("batch.md", "toml")
    Path("tank.toml").write_text("\n".join(tank), "utf-8")
    Path("rig.toml").write_text(rig, "utf-8")
    assert cli("check", "rig.toml").status == 0
    assert "Batch is Complete" in cli("simulate", "tank.toml", "--start", "Batch").out
