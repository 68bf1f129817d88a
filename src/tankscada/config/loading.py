"""From a preset's name or a path to a checked plant."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tankscada.config.devices import lay_over
from tankscada.config.diagram_inheritance import anchor_svg, make_way_for_diagram
from tankscada.config.documents import Table, read_toml, remove
from tankscada.config.plant import PRESET, Layer, Plant, overridden
from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.files import bundled
from tankscada.core.settings import SettingError

DEFAULT_PLANT = "four-tank"


def presets() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in bundled("config").glob("*.toml")))


def load_plant(
    source: str | Path = DEFAULT_PLANT, changes: Mapping[str, Any] | None = None
) -> Plant:
    """Load a preset or a TOML file. `changes` maps dotted keys to values, like `--set`."""
    document, layers = _read_with_parents(locate(str(source)), ())
    return Plant.from_document(*overridden(document, layers, changes or {}))


def locate(source: str, folder: Path = Path()) -> Path:
    known = presets()
    if preset := known.get(spelled_as(source, known)):
        return preset
    path = folder / source
    if path.is_dir():
        path /= "plant.toml"
    if path.exists():
        return path
    if path.suffix:
        raise InputError(f"{path}: no such file")
    raise InputError(unknown("preset or file", source, known))


def _read_with_parents(path: Path, children: tuple[Path, ...]) -> tuple[Table, tuple[Layer, ...]]:
    if path.resolve() in children:
        raise InputError(f"{path}: extends: the files extend each other in a circle")
    table = read_toml(path)
    parent = table.pop(spelled_as("extends", table), None)
    removed = table.pop(spelled_as("remove", table), [])
    table.setdefault(spelled_as("name", table), path.stem)
    document: Table = {}
    layers: tuple[Layer, ...] = ()
    if parent is not None:
        try:
            parent_path = locate(str(parent), path.parent)
        except InputError as error:
            raise InputError(f"{path}: extends: {error}") from None
        document, layers = _read_with_parents(parent_path, (*children, path.resolve()))
    try:
        for key in removed if isinstance(removed, list) else [removed]:
            remove(document, str(key))
    except SettingError as error:
        raise InputError(f"{path}: {error}") from None
    anchor_svg(table, path.parent)
    make_way_for_diagram(document, table)
    lay_over(document, table)
    label = PRESET + path.stem if path.parent == bundled("config") else str(path)
    return document, (*layers, (label, table))
