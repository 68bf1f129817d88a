"""The base of every table in a plant file, and errors that name the key."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.units import parse_duration


class SettingError(InputError):
    """A problem at a dotted key. The loader adds the file that the key came from."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


@contextmanager
def under(key: str) -> Iterator[None]:
    """Place the input errors raised inside below `key`."""
    try:
        yield
    except SettingError as error:
        raise SettingError(_dotted(key, error.key), error.problem) from None
    except InputError as error:
        raise SettingError(key, str(error)) from None


def require(key: str, kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise SettingError(key, unknown(kind, name, known))


def _dotted(*parts: object) -> str:
    return ".".join(str(part) for part in parts if part not in ("", "[key]"))


def _seconds(value: object) -> object:
    return parse_duration(value) if isinstance(value, str) else value


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError(f"give the low end first: {pair[0]:g} is not below {pair[1]:g}")
    return pair


Duration = Annotated[float, BeforeValidator(_seconds), Field(ge=0)]  # "4min", or plain seconds
Period = Annotated[float, BeforeValidator(_seconds), Field(gt=0)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Range = Annotated[tuple[float, float], AfterValidator(_rising)]


class Settings(BaseModel):
    """Refuses unknown keys, NaN and infinity. Keys and choices may be in any letter case."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        fields, checked = cls.model_fields, {}
        for written, value in table.items():
            key = spelled_as(written, fields)
            if key in checked:
                raise SettingError(written, "is given twice")
            if key in fields:
                value = _as_meant(key, value, fields[key].annotation)
            elif cls.model_config["extra"] == "forbid" or not isinstance(value, Mapping):
                raise SettingError(written, unknown("key", written, fields))
            checked[key] = value
        return checked


def _as_meant(key: str, value: object, annotation: object) -> object:
    if isinstance(value, bool) and _is_number(annotation):
        raise SettingError(key, f"should be a number, not {str(value).lower()}")
    if isinstance(value, str) and get_origin(annotation) is Literal:
        choices = [str(choice) for choice in get_args(annotation)]
        value = spelled_as(value.strip(), choices)
        if value not in choices:
            raise SettingError(key, unknown("choice", value, choices))
    return value


def _is_number(annotation: object) -> bool:
    return annotation in (int, float) or any(map(_is_number, get_args(annotation)))


S = TypeVar("S", bound=Settings)


def validate(schema: type[S], table: Mapping[str, Any]) -> S:
    """Raises SettingError for the first problem."""
    try:
        return schema.model_validate(table)
    except ValidationError as errors:
        error = errors.errors()[0]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        raise SettingError(_dotted(*error["loc"], cause.key), cause.problem)
    if cause:
        problem = str(cause)
    elif error["type"] == "missing":
        problem = "is missing"
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"should be a table, not {error['input']!r}"
    else:
        problem = f"{error['msg'].removeprefix('Input ')}, not {error['input']!r}"
    raise SettingError(_dotted(*error["loc"]), problem)
