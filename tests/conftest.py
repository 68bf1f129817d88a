import gc
from dataclasses import dataclass
from functools import cache

import pytest
import typer.main
from hypothesis import settings

from tankscada.cli import main
from tests.rigs import simulated

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

# Else each call of `cli` builds every command again from its type hints.
typer.main.get_command = cache(typer.main.get_command)


def pytest_collection_finish():
    gc.freeze()  # else each full garbage collection walks all that the tests import


@pytest.fixture
def rig():
    """The ideal four-tank plant on a virtual clock."""
    return simulated()


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `tankscada` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code, *capsys.readouterr())

    return run
