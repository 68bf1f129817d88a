"""The table [sequences]."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from tankscada.config.documents import flattened
from tankscada.config.instruments import ExpressionText
from tankscada.core.errors import spelled_as, unknown
from tankscada.core.settings import Duration, Period, SettingError, Settings, under, validate

MOST_STEPS = 200
MOST_PASSES = 100_000
NOTHING = "None"  # what the tags Command, Step and Prompt read when there is none


def _by_tag(table: dict[str, Any]) -> dict[str, Any]:
    """TOML reads `LIC1.SP = 50` as a table within a table."""
    writes, seen = {}, set()
    for tag, value in flattened(table):
        if tag.casefold() in seen:
            raise SettingError(tag, "is given twice")
        if not isinstance(value, bool | int | float | str):
            raise SettingError(tag, f"should be a number, true, false or text, not {value!r}")
        seen.add(tag.casefold())
        writes[tag] = value
    return writes


def _printable(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("should be one line of text")
    if text.strip().casefold() == NOTHING.casefold():
        raise ValueError(f'"{NOTHING}" is reserved; choose another word')
    return text.strip()


Writes = Annotated[dict[str, Any], AfterValidator(_by_tag)]
Line = Annotated[str, Field(max_length=200), AfterValidator(_printable)]


class RepeatSettings(Settings):
    first: str = Field(alias="from")
    times: Annotated[int, Field(ge=1, le=MOST_PASSES, strict=True)]  # passes, with the first

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        """In place of the usual check, since "from" cannot be a field's name."""
        if not isinstance(table, Mapping):
            return table
        keys = ("from", "times")
        for written in table:
            if spelled_as(written, keys) not in keys:
                raise SettingError(written, unknown("key", written, keys))
        return {spelled_as(written, keys): value for written, value in table.items()}


class StepSettings(Settings):
    """Its parts act in the order in which they stand here."""

    name: Line | None = None  # "step 3" unless given
    set: Writes = Field(default_factory=dict)
    ramp: Writes = Field(default_factory=dict)
    over: Period | None = None
    until: ExpressionText | None = None
    timeout: Period | None = None
    wait: Duration | None = None
    ask: Line | None = None
    repeat: RepeatSettings | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.ramp and self.over is None:
            raise SettingError("over", 'is missing: say how long the ramp takes, such as "2min"')
        if self.over is not None and not self.ramp:
            raise SettingError("over", "needs a ramp; use wait for a pause")
        if self.timeout is not None and self.until is None and self.ask is None:
            raise SettingError("timeout", "needs until or ask; use wait for a pause")
        parts = (self.set or None, self.ramp or None, self.until, self.wait, self.ask, self.repeat)
        if all(part is None for part in parts):
            raise ValueError("a step needs one of set, ramp, until, wait, ask and repeat")
        return self


@contextmanager
def in_step(place: int, name: object) -> Iterator[None]:
    """A key counts the steps from 0, so an error also says which one it is."""
    try:
        with under(f"steps.{place}"):
            yield
    except SettingError as error:
        raise SettingError(error.key, f'{error.problem}; this is in "{name}"') from None


class SequenceSettings(Settings):
    description: str = ""
    area: str = "Plant"
    run: Line | None = None  # the name of a run to begin at Start
    # Without its table, a hold or an abort stops what the sequence started.
    on_hold: Writes | None = None
    on_abort: Writes | None = None
    on_fault: Literal["hold", "abort"] = "abort"  # "hold" if there is an on_hold, unless given
    steps: list[StepSettings]

    @property
    def holds_on_fault(self) -> bool:
        if "on_fault" in self.model_fields_set:
            return self.on_fault == "hold"
        return self.on_hold is not None

    @property
    def step_names(self) -> list[str]:
        return [step.name or f"step {number}" for number, step in enumerate(self.steps, 1)]

    def place_of(self, step: str) -> int:
        names = self.step_names
        return names.index(spelled_as(step, names))

    @model_validator(mode="before")
    @classmethod
    def _name_the_faulty_step(cls, table: Any) -> Any:
        steps = table.get("steps", []) if isinstance(table, Mapping) else []
        if not isinstance(steps, list | tuple):
            raise SettingError(
                "steps", "give each step as [[sequences.NAME.steps]], in two brackets"
            )
        for place, step in enumerate(steps[:MOST_STEPS]):
            if isinstance(step, Mapping):
                with in_step(place, step.get("name", f"step {place + 1}")):
                    validate(StepSettings, step)
        return table

    @model_validator(mode="after")
    def _steps_fit_together(self) -> Self:
        if not 1 <= len(self.steps) <= MOST_STEPS:
            raise SettingError("steps", f"give 1 to {MOST_STEPS} steps, not {len(self.steps)}")
        names = self.step_names
        for place, (name, step) in enumerate(zip(names, self.steps, strict=True)):
            if spelled_as(name, names[:place]) in names[:place]:
                raise SettingError(f"steps.{place}.name", f'two steps are named "{name}"')
            if not step.repeat:
                continue
            key, first = f"steps.{place}.repeat.from", step.repeat.first
            if spelled_as(first, names) not in names:
                raise SettingError(key, unknown("step", first, names))
            if self.place_of(first) > place:
                raise SettingError(key, f'"{first}" comes later, and a repeat only goes back')
        return self
