"""A scenario file: writes to tags, each at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from tankscada.config.documents import flattened, read_toml
from tankscada.config.plant import Plant
from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.settings import Duration, Period, SettingError, Settings, validate
from tankscada.core.units import parse_duration

DEFAULT_DURATION = 600.0  # after the last step
# Of a run that waits for a sequence, which may never end:
LONGEST_WAIT = 24 * 3600.0
MOST_SCANS_WAITED = 1_000_000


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
    ends_with: str | None = None  # a sequence; past the last step, the run ends when that stops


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
    if not file.steps and not file.duration:
        raise InputError(f"{path}: has no [[steps]] and no duration")
    steps = (Step(step.at, *write) for step in file.steps for write in flattened(step.set))
    return Scenario(tuple(steps), file.duration, str(path))


def plan(
    plant: Plant,
    setpoints: Mapping[str, object] | None = None,
    outputs: Mapping[str, object] | None = None,
    scenario: Scenario | str | Path | None = None,
    duration: float | str | None = None,
    start: str | None = None,
) -> tuple[Scenario, float]:
    """One scenario and its duration, from set points and manual outputs at time 0 and a file.

    `start` is a sequence to start at time 0. Unless a duration is given, the run ends with it.
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario) if scenario else Scenario(name=plant.name)
    first: list[Step] = []
    for loop, value in (outputs or {}).items():
        name = _loop_named(loop, ".OP", plant)
        first += [Step(0.0, f"{name}.Mode", "Manual"), Step(0.0, f"{name}.OP", value)]
    for loop, value in (setpoints or {}).items():
        first.append(Step(0.0, f"{_loop_named(loop, '.SP', plant)}.SP", value))
    if start:
        first.append(Step(0.0, f"{start}.Command", "Start"))
    ends_with = start if duration is None and scenario.duration is None else None
    if duration is None:
        last = max((step.at for step in scenario.steps), default=0.0)
        longest = min(LONGEST_WAIT, MOST_SCANS_WAITED * plant.gateway.scan_period)
        duration = scenario.duration or last + (longest if ends_with else DEFAULT_DURATION)
    seconds = parse_duration(duration) if isinstance(duration, str) else duration
    return Scenario((*first, *scenario.steps), seconds, scenario.name, ends_with), seconds


def sequence_named(written: str, plant: Plant) -> str:
    name = spelled_as(written, plant.sequences)
    if name not in plant.sequences:
        raise InputError(unknown("sequence", name, plant.sequences))
    return name


def _loop_named(written: str, attribute: str, plant: Plant) -> str:
    name = spelled_as(written.removesuffix(attribute), plant.loops)
    if name not in plant.loops:
        raise InputError(unknown("loop", name, plant.loops))
    return name
