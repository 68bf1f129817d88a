"""TOML documents as nested tables: reading, merging and dotted keys."""

import tomllib
from collections.abc import Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.settings import SettingError
from tankscada.core.text import decode

Table = dict[str, Any]

LARGEST_FILE = 16 * 2**20
# A table whose kind changes shares no keys with the one it replaces. By root and depth:
_KIND_KEYS = {("driver", 1): "type", ("devices", 2): "type", ("process", 1): "model"}


def entry(table: Any, key: str) -> Any:
    """In any letter case, or None. A table that is not checked yet may be anything."""
    return table.get(spelled_as(key, table)) if isinstance(table, Mapping) else None


def read_toml(path: Path) -> Table:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
        if len(content) > LARGEST_FILE:
            raise InputError(f"is larger than the limit of {LARGEST_FILE // 2**20} MiB")
        return tomllib.loads(decode(content).replace("\xa0", " "))  # as pasted from a web page
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None


def merge(base: Table, changes: Mapping[str, Any], path: tuple[str, ...] = ()) -> None:
    """Lay `changes` over `base`: tables merge, None removes, anything else replaces."""
    inherited = {key.casefold(): key for key in base}
    for written, value in changes.items():
        key = written if written in base else inherited.get(written.casefold(), written)
        old, here = base.get(key), (*path, key.casefold())
        if value is None:
            base.pop(key, None)
        elif isinstance(old, dict) and isinstance(value, Mapping) and _same_kind(here, old, value):
            merge(old, value, here)
        else:
            base[key] = deepcopy(value)


def _same_kind(path: tuple[str, ...], old: Table, new: Mapping[str, Any]) -> bool:
    kind = _KIND_KEYS.get((path[0], len(path)), "")
    kinds = (table.get(spelled_as(kind, table)) for table in (old, new))
    return len({str(name).casefold() for name in kinds if name is not None}) < 2


def remove(table: Table, dotted: str) -> None:
    part, _, rest = dotted.partition(".")
    key = spelled_as(part, table)
    if key not in table or (rest and not isinstance(table[key], dict)):
        raise SettingError("remove", unknown("inherited key", dotted, table))
    if rest:
        remove(table[key], rest)
    else:
        del table[key]


def nested(dotted: str, value: object) -> Table:
    """{"a": {"b": value}} for "a.b"."""
    part, _, rest = dotted.partition(".")
    return {part: nested(rest, value) if rest else value}


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The dotted key and the value of each leaf."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split "dotted.key=value". The value is TOML where it can be, else text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not all(key.split(".")):
        start, is_url, _ = text.partition("://")  # the rest may hold a password
        raise InputError(f'"{start}{"://..." if is_url else ""}" should have the form name=value')
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value
