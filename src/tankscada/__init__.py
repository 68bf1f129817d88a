"""The public Python API, described in docs/python-api.md. All other names may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tankscada.api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    """Imported at first use, so that the command line starts quickly."""
    if name == "__all__" or not (name.startswith("_") or _is_submodule(name)):
        api = import_module("tankscada.api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'tankscada' has no attribute {name!r}")


def _is_submodule(name: str) -> bool:
    from importlib.util import find_spec

    return find_spec(f"{__name__}.{name}") is not None
