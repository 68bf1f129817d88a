"""Random rigs, checked from what the page is given to draw."""

import random
from collections import Counter
from itertools import combinations, pairwise, product

import pytest

from tankscada.config.diagram import IN_LINE, VESSELS
from tankscada.config.loading import load_plant
from tankscada.core.errors import InputError
from tankscada.diagram import routing
from tests.diagram.drawings import drawn, on_pilot

TAGS = {
    "tank": "LT-101", "vessel": "", "reactor": "LT-101", "column": "", "valve": "FV-101",
    "pump": "P-101", "hand-valve": "", "meter": "FT-101", "exchanger": "", "heater": "TY-101",
    "junction": "", "label": "",
}  # fmt: skip


def random_rig(seed, count=9, side=5):
    chance = random.Random(seed)
    cells = chance.sample(list(product(range(side), repeat=2)), count + 1)
    symbols = {}
    for number, cell in enumerate(cells[1:]):
        kind = chance.choice(list(TAGS))
        symbols[f"S{number}"] = {"kind": kind, "at": list(cell), "tag": TAGS[kind]}
    names = list(symbols)
    pipes = [" > ".join(names), *(" > ".join(chance.sample(names, 2)) for _ in range(2))]
    vessels = [name for name in names if symbols[name]["kind"] in VESSELS]
    if vessels:
        symbols["TT-101"] = {"kind": "readout", "at": list(cells[0]), "on": vessels[0]}
    return {"symbols": symbols, "pipes": pipes}


def pixels(line):
    """Each pixel that a line covers, and whether it runs level there."""
    for stroke in line["strokes"]:
        for (x, y), (to_x, to_y) in pairwise(stroke):
            assert (x == to_x) != (y == to_y), "neither level nor upright"
            yield from (((along, y), True) for along in range(min(x, to_x) + 1, max(x, to_x)))
            yield from (((x, along), False) for along in range(min(y, to_y) + 1, max(y, to_y)))


def area(box, inset=0):
    across = range(box["x"] + inset, box["x"] + box["width"] - inset)
    return across, range(box["y"] + inset, box["y"] + box["height"] - inset)


def overlap(one, other):
    return all(a.start < b.stop and b.start < a.stop for a, b in zip(one, other, strict=True))


def assert_tidy(page):
    symbols = page["symbols"]
    for one, other in combinations(symbols, 2):
        for part, other_part in product(("body", "text", "alert"), repeat=2):
            if one[part] and other[other_part]:
                assert not overlap(area(one[part]), area(other[other_part])), (one, other)

    covered = Counter(pixel for line in page["lines"] for pixel in pixels(line))
    assert max(covered.values()) == 1, "two lines run along each other"
    crossed = {point for point, level in covered if level and (point, False) in covered}
    assert not crossed, "a crossing has no gap"

    # Lines are drawn a little way into a body, to meet its outline.
    closed = [area(each["body"], 30 if each["kind"] in VESSELS else 8) for each in symbols]
    boxes = [each[part] for each in symbols for part in ("text", "alert") if each["binding"]]
    closed += [area(box, 3) for box in boxes]
    across, down = area(page["view"])
    for x, y in {point for point, _ in covered if point[0] % 10 == point[1] % 10 == 0}:
        assert x in across
        assert y in down
        assert not any(x in xs and y in ys for xs, ys in closed), "a line runs through a symbol"


def touches(point, symbol):
    across, down = area(symbol["body"], -1)
    return point[0] in across and point[1] in down


@pytest.mark.parametrize("seed", range(12))
def test_any_rig_is_routed_tidily_and_each_pipe_joins_its_symbols(seed):
    rig = random_rig(seed)
    page = on_pilot(rig).for_page
    assert_tidy(page)

    by_name = {each["id"]: each for each in page["symbols"]}
    pipes = [line["strokes"] for line in page["lines"] if line["kind"] == "pipe"]
    wanted = {pair for chain in rig["pipes"] for pair in pairwise(chain.split(" > "))}
    assert len(pipes) == len(wanted)
    for source, target in wanted:
        assert any(
            (touches(pipe[0][0], by_name[source]) or pipe[0][0] in page["tees"])
            and (touches(pipe[-1][-1], by_name[target]) or pipe[-1][-1] in page["tees"])
            for pipe in pipes
        )


@pytest.mark.parametrize(
    "preset",
    [
        "four-tank", "four-tank-24", "four-tank-modbus", "single-tank", "two-tank", "cstr",
        "cstr-dimensionless", "batch-reactor", "wood-berry", "heated-tank",
    ],
)  # fmt: skip
def test_a_preset_is_tidy_and_shows_every_output_and_what_its_loops_hold(preset):
    plant = load_plant(preset)
    drawing = drawn(plant)
    assert_tidy(drawing.for_page)
    assert drawing.notes == []
    shown = {each["binding"]["name"] for each in drawing.for_page["symbols"] if each["binding"]}
    held = {loop.measurement for loop in plant.loops.values()} & set(plant.inputs)
    assert shown >= {*plant.outputs, *held}


@pytest.mark.parametrize("kind", IN_LINE)
@pytest.mark.parametrize(
    ("start", "end", "outlet"),
    [([0, 1], [2, 1], "right"), ([2, 1], [0, 1], "left"), ([1, 2], [1, 0], "top")],
)
def test_an_in_line_symbol_turns_with_the_flow_and_its_pipes_are_straight(kind, start, end, outlet):
    symbols = {
        "X": {"kind": kind, "at": [1, 1], "tag": "FV-101"},
        "a": {"kind": "label", "at": start},
        "b": {"kind": "label", "at": end},
    }
    page = on_pilot({"symbols": symbols, "pipes": "a > X > b"}).for_page
    assert page["symbols"][0]["outlet"] == outlet
    assert [len(line["strokes"][0]) for line in page["lines"]] == [2, 2]
    assert [line["ending"] for line in page["lines"]] == [None, "arrow"]


@pytest.mark.parametrize(
    ("side", "axis", "far"), [("left", 0, 0), ("right", 0, 1), ("top", 1, 0), ("bottom", 1, 1)]
)
def test_a_pipe_arrives_at_the_side_that_is_asked_for(side, axis, far):
    symbols = {"T": {"kind": "tank", "at": [1, 1]}, "a": {"kind": "label", "at": [0, 0]}}
    page = on_pilot({"symbols": symbols, "pipes": [f"A -> t.{side.upper()}"]}).for_page
    body = area(page["symbols"][0]["body"])[axis]
    assert page["lines"][0]["strokes"][-1][-1][axis] == (body.stop if far else body.start)


def test_two_pipes_from_one_pump_share_a_tee():
    symbols = {
        "P-101": {"kind": "pump", "at": [0, 0]},
        "a": {"kind": "label", "at": [2, 0]},
        "b": {"kind": "label", "at": [2, 1]},
    }
    page = on_pilot({"symbols": symbols, "pipes": ["P-101 > a", "P-101 > b"]}).for_page
    assert page["tees"] == [page["lines"][1]["strokes"][0][0]]


def test_the_search_gives_up_at_its_limit(monkeypatch):
    monkeypatch.setattr(routing, "MOST_EFFORT", 50)
    with pytest.raises(InputError, match=r"diagram\.pipes: are too tangled"):
        on_pilot(random_rig(0))


def test_loading_a_plant_routes_nothing(monkeypatch):
    monkeypatch.setattr(routing, "_Router", None)
    assert load_plant("four-tank").changed({"control.strategy": "imc"}).diagram
