"""A plant's drawing, of either kind."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tankscada.config.plant import Plant
from tankscada.core.settings import under
from tankscada.core.tags import TagTable
from tankscada.diagram.bindings import Bindable, bind_symbols
from tankscada.diagram.borrowing import borrowed_diagram
from tankscada.diagram.schematic import near_misses, schematic
from tankscada.diagram.svg.own_drawing import OwnDrawing
from tankscada.diagram.svg.pictures import Picture


@dataclass(frozen=True)
class Drawing:
    for_page: dict[str, Any] | None = None  # None for a plant that has none
    notes: list[str] = field(default_factory=list)  # for `check`
    pictures: dict[str, Picture] = field(default_factory=dict)  # that the page asks for by name


def draw(plant: Plant, tags: TagTable) -> Drawing:
    """Raises InputError, with the file and the key, for a mistake in [diagram]."""
    diagram = plant.diagram or borrowed_diagram(plant)
    if diagram is None or not diagram.enabled:
        return Drawing()
    bindable = Bindable(plant, tags)
    with plant.naming_the_file(), under("diagram"):
        if diagram.svg:
            own = OwnDrawing(Path(diagram.svg), diagram.ids, bindable)
            return Drawing(own.for_page(), own.notes(), own.pictures)
        bindings = bind_symbols(diagram, bindable)
        return Drawing(schematic(diagram, bindings), near_misses(diagram, bindings, bindable))
