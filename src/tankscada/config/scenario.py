"""A scenario file: writes to tags, each at a time."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from tankscada.config.documents import flattened, read_toml
from tankscada.core.errors import InputError
from tankscada.core.settings import Duration, Period, SettingError, Settings, validate


@dataclass(frozen=True)
class Step:
    """Write `value` to `tag`, `at` seconds into the run."""

    at: float
    tag: str
    value: object


@dataclass(frozen=True)
class Scenario:
    steps: tuple[Step, ...] = ()
    duration: float | None = None
    name: str = "scenario"


class _StepTable(Settings):
    at: Duration
    set: dict[str, Any] = Field(min_length=1)


class _ScenarioFile(Settings):
    description: str = ""
    duration: Period | None = None
    steps: tuple[_StepTable, ...] = ()


def load_scenario(path: str | Path) -> Scenario:
    try:
        file = validate(_ScenarioFile, read_toml(Path(path)))
    except SettingError as error:
        raise InputError(f"{path}: {error}") from None
    steps = (Step(step.at, *write) for step in file.steps for write in flattened(step.set))
    return Scenario(tuple(steps), file.duration, str(path))
