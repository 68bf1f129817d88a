"""What becomes of a [diagram] when one plant file extends another."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tankscada.config.diagram import NEVER_PIPED, DiagramSettings, stops_of
from tankscada.config.documents import Table, entry, merge
from tankscada.config.instruments import InputSettings, OutputSettings
from tankscada.core.errors import spelled_as


def anchor_svg(table: Table, folder: Path) -> None:
    """An SVG is found beside the file that names it, wherever the command is run."""
    diagram = entry(table, "diagram")
    if isinstance(path := entry(diagram, "svg"), str) and path:
        diagram[spelled_as("svg", diagram)] = str(folder.absolute() / path)


def make_way_for_diagram(document: Table, changes: Mapping[str, Any]) -> None:
    """A drawing that is whole in itself replaces the inherited one. Any other adds to it."""
    old, new = entry(document, "diagram"), entry(changes, "diagram")
    if entry(old, "svg"):
        replaces = bool(entry(new, "symbols"))
    else:
        replaces = bool(entry(new, "svg")) or _pipes_only_its_own_symbols(new)
    if replaces:
        document.pop(spelled_as("diagram", document), None)


def _pipes_only_its_own_symbols(diagram: Any) -> bool:
    chains, symbols = entry(diagram, "pipes"), entry(diagram, "symbols")
    if not isinstance(chains, list | tuple | str) or not isinstance(symbols, Mapping):
        return False
    own = {name.casefold() for name, symbol in symbols.items() if entry(symbol, "kind")}
    stops = stops_of(chains if isinstance(chains, str) else ">".join(map(str, chains)))
    return own >= {stop.partition(".")[0].strip().casefold() for stop in stops if stop}


def fit_preset_diagram(
    document: Table,
    diagram: DiagramSettings,
    instruments: tuple[Mapping[str, InputSettings], Mapping[str, OutputSettings]],
    presets: Sequence[Table],
    own: Sequence[Table],
) -> bool:
    """Take from a preset's drawing what the user's files have made untrue. True if any was.

    A measurement that is gone leaves the drawing. With another model, or without one of its
    outputs, this is another rig, and the whole drawing goes.
    """
    own_diagrams = [table for layer in own if (table := entry(layer, "diagram"))]
    own_symbols = {name.casefold() for each in own_diagrams for name in _names(each, "symbols")}
    inherited = [name for name in diagram.symbols if name.casefold() not in own_symbols]
    if not (inherited and presets and own):
        return False

    measurements, outputs = instruments
    lost_measurements = _lost(presets, ("inputs", "calculated"), measurements)
    lost_outputs = _lost(presets, ("outputs",), outputs)
    tags = {name: diagram.symbols[name].tag for name in inherited}
    shown = {name: name if tag is None else tag for name, tag in tags.items()}
    key = spelled_as("diagram", document)

    if _is_another_process(document, presets) or lost_outputs.intersection(shown.values()):
        del document[key]
        for table in own_diagrams:
            merge(document, {key: table})
        return True

    symbols = entry(document[key], "symbols")
    orphans = [name for name, tag in shown.items() if tag in lost_measurements]
    # Nor is a pump named P1 to bind itself to whatever the user happens to call so.
    added = _tag_owners([document]) - _tag_owners(presets)
    orphans += [name for name, tag in shown.items() if tag.casefold() in added]
    for name in orphans:
        if diagram.symbols[name].kind in NEVER_PIPED:
            del symbols[name]
        else:
            symbols[name]["tag"] = ""
    return bool(orphans)


def _lost(
    presets: Sequence[Table],
    tables: Iterable[str],
    present: Mapping[str, InputSettings | OutputSettings],
) -> set[str]:
    """The presets' instruments that are gone, or measurements that are now of another sort."""
    lost = set()
    for table in tables:
        for preset in presets:
            for name, was in preset.get(table, {}).items():
                now = present.get(name)
                if now is None or (table != "outputs" and now.digital != was.get("digital", False)):
                    lost.add(name)
    return lost


def _is_another_process(document: Table, presets: Sequence[Table]) -> bool:
    """Another model, or the same one on other instruments. Other parameters are the same rig."""
    if model_of([document]) != model_of(presets):
        return True
    instruments = _tag_owners(presets)
    return any(
        entry(entry(document, "process"), key) != listed
        for preset in presets
        for key, listed in preset.get("process", {}).items()
        if isinstance(listed, list) and any(str(each).casefold() in instruments for each in listed)
    )


def _tag_owners(layers: Sequence[Table]) -> set[str]:
    tables = ("inputs", "calculated", "outputs", "loops", "interlocks", "sequences")
    return {name.casefold() for layer in layers for key in tables for name in _names(layer, key)}


def model_of(layers: Sequence[Table]) -> str | None:
    models = (entry(entry(layer, "process"), "model") for layer in reversed(layers))
    return next((str(model).strip().casefold() for model in models if model), None)


def _names(table: Any, key: str) -> list[str]:
    entries = entry(table, key)
    return list(entries) if isinstance(entries, Mapping) else []
