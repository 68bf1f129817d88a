"""Named implementations: built in, registered by a script, or from another package."""

from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Generic, TypeVar, cast

from tankscada.core.errors import InputError, spelled_as, unknown

T = TypeVar("T")


class Registry(Generic[T]):
    """Built-ins are given as "module:Name", so only those in use are imported."""

    def __init__(self, kind: str, entry_point_group: str, built_in: dict[str, str]) -> None:
        self._kind = kind
        self._group = entry_point_group
        self._entries: dict[str, T | str] = dict(built_in)

    def register(self, name: str, implementation: T) -> None:
        self._entries[name] = implementation

    def __getitem__(self, name: str) -> T:
        if name not in self._entries:
            for point in entry_points(group=self._group):
                self._entries.setdefault(point.name, point.value)
            name = spelled_as(name, self._entries)
        if name not in self._entries:
            raise InputError(unknown(self._kind, name, self._entries))
        entry = self._entries[name]
        return cast(T, resolve_name(entry)) if isinstance(entry, str) else entry
