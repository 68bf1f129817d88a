"""The flags of every command that reads a log file."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from tankscada.historian.tables.options import TableOptions

_HELP = {
    "encoding": "Such as cp874 or cp1251.",
    "delimiter": "One character, tab or space.",
    "decimal": 'The decimal mark: "." or ",".',
    "sheet": "The sheet of a workbook.",
    "time_column": "The column that holds the time.",
    "time_unit": "ms, s, min, h, d, or excel.",
    "date_order": "dmy or mdy.",
    "timezone": "Of dates that name none, such as Asia/Bangkok. Default: UTC.",
    "missing": "Another word for a missing value.",
}


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the flags to a command, and hands them to it as its parameter `table`."""

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        flags = {name: given.pop(name) for name in _HELP}
        flags["missing"] = tuple(flags["missing"] or ())
        command(**given, table=TableOptions(**flags))

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "table"]
    for name, meaning in _HELP.items():
        option = typer.Option(help=meaning, rich_help_panel="If a file is ambiguous")
        kind: Any = list[str] | None if name == "missing" else str | None
        annotation = Annotated[kind, option]
        own.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
            )
        )
    with_flags.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {each.name: each.annotation for each in own}
    return with_flags
