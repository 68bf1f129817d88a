"""Errors whose message is meant for the user."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 12


class TankscadaError(Exception):
    """Something failed, and the message says what and how to mend it. Exit status 1."""


class InputError(TankscadaError, ValueError):
    """A file, flag or argument is wrong. Exit status 2."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that there is no such thing as `name`, and offer what there is."""
    by_folded = {option.casefold(): option for option in known}
    message = f'no {kind} named "{name}"'
    if close := get_close_matches(name.casefold(), by_folded, n=1):
        return f'{message} (did you mean "{by_folded[close[0]]}"?)'
    if 0 < len(by_folded) <= _MOST_LISTED:
        return f"{message} (choose from {', '.join(by_folded.values())})"
    return message


def spelled_as(name: str, known: Iterable[str]) -> str:
    """The entry of `known` that differs from `name` by letter case at most, else `name`."""
    options = list(known)
    if name in options:
        return name
    return next((option for option in options if option.casefold() == name.casefold()), name)
