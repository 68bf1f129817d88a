"""A plant's drawing, of either kind."""

from dataclasses import dataclass, field
from typing import Any

from tankscada.config.plant import Plant
from tankscada.core.settings import under
from tankscada.core.tags import TagTable
from tankscada.diagram.bindings import Bindable, bind_symbols
from tankscada.diagram.schematic import near_misses, schematic


@dataclass(frozen=True)
class Drawing:
    for_page: dict[str, Any] | None = None  # None for a plant that has none
    notes: list[str] = field(default_factory=list)  # for `check`


def draw(plant: Plant, tags: TagTable) -> Drawing:
    """Raises InputError, with the file and the key, for a mistake in [diagram]."""
    diagram = plant.diagram
    if diagram is None:
        return Drawing()
    bindable = Bindable(plant, tags)
    with plant.naming_the_file(), under("diagram"):
        bindings = bind_symbols(diagram, bindable)
        return Drawing(schematic(diagram, bindings), near_misses(diagram, bindings, bindable))
