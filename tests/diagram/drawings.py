"""Drawings of the pilot rig."""

from functools import cache

from tankscada.config.loading import load_plant
from tankscada.diagram.drawing import draw
from tankscada.runtime.rig import dry_engine
from tests.rigs import PLANTS

PILOT = PLANTS / "pilot.toml"
EDITORS = PLANTS.parent / "drawings"


@cache
def _pilot_tags():
    return dry_engine(load_plant(PILOT)).tags


def on_pilot(diagram):
    return draw(load_plant(PILOT, {"diagram": diagram}), _pilot_tags())


def drawn(plant):
    return draw(plant, dry_engine(plant).tags)


def bindings(drawing):
    """Each bound symbol's tag."""
    symbols = drawing.for_page["symbols"]
    return {each["id"]: each["binding"]["tag"] for each in symbols if each["binding"]}


def svg_file(folder, body, before=""):
    path = folder / "rig.svg"
    path.write_text(
        f'{before}<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 700 400" '
        f'xmlns:xlink="http://www.w3.org/1999/xlink">{body}</svg>',
        encoding="utf-8",
    )
    return str(path)


def nodes(node):
    """The elements of a cleaned SVG."""
    if not isinstance(node, str):
        yield node
        for child in node["children"]:
            yield from nodes(child)
