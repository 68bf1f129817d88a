"""A drawing for a copy of a preset that has none, such as one that an older `init` wrote."""

import tomllib

from tankscada.config.diagram import DiagramSettings
from tankscada.config.diagram_inheritance import model_of
from tankscada.config.documents import read_toml
from tankscada.config.loading import load_plant, presets
from tankscada.config.plant import PRESET, Plant


def borrowed_diagram(plant: Plant) -> DiagramSettings | None:
    """That of the preset with the same process, as far as it would be inherited."""
    model = model_of([{"process": plant.process}])
    if model in (None, model_of(plant.preset_layers)):  # it had that drawing, and did away with it
        return None
    for name, path in presets().items():
        table = read_toml(path)
        if "diagram" in table and model_of([table]) == model:
            preset, own = (tomllib.loads(each.to_toml()) for each in (load_plant(name), plant))
            layers = ((PRESET + name, preset), (plant.name, own))
            return Plant.from_document(own | {"diagram": table["diagram"]}, layers).diagram
    return None
