"""Mistakes in [diagram], and what a file inherits."""

import re
import tomllib

import pytest
import tomli_w

from tankscada.config.loading import load_plant
from tankscada.core.errors import InputError
from tests.diagram.drawings import PILOT, bindings, drawn, on_pilot, svg_file
from tests.rigs import PLANTS

TANK = {"kind": "tank", "at": [1, 1]}
FEED = {"kind": "label", "at": [0, 0]}


def with_symbol(name="X", **keys):
    return {"symbols": {"T1": TANK, name: {"at": [3, 3], **keys}}}


def with_pipes(*pipes):
    symbols = {"T1": TANK, "feed": FEED, "P-101": {"kind": "pump", "at": [1, 0]}}
    return {"symbols": symbols | {"TT-101": {"kind": "readout", "at": [3, 3]}}, "pipes": [*pipes]}


def crowded():
    labels = {f"a{number}": {"kind": "label", "at": [number, 0]} for number in range(6)}
    return {"symbols": {"T1": TANK, **labels}, "pipes": [f"{name} > T1.top" for name in labels]}


MISTAKES = [
    (with_symbol(kind="pmup"), 'X.kind: no choice named "pmup" (did you mean "pump"?)'),
    (with_symbol(kind="tank", tag="LT-11"), 'named "LT-11" (did you mean "LT-101"?)'),
    (with_symbol(kind="readout", tag="LIC-101.SPP"), '(did you mean "LIC-101.SP"?)'),
    (with_symbol("FV-1O1", kind="valve"), '(did you mean "FV-101"?); name the valve after one'),
    (with_symbol(kind="tank", tag="P-101"), "X.tag: a tank fills with a measured level"),
    (with_symbol(kind="tank", tag="LS-101"), "LS-101 is no number with a range"),
    (with_symbol(kind="switch", tag="LT-101"), "a switch shows on or off"),
    (with_symbol(kind="valve", tag="FIC-101"), "FIC-101 is a loop"),
    (with_symbol(kind="pump", tag="FIC-101.Mode"), "FIC-101.Mode is neither"),
    (with_symbol(kind="label", tag="LT-101"), "a label shows no value"),
    (with_symbol(kind="pump", at=[1, 1]), "X.at: X and T1 are both at [1, 1]"),
    (with_symbol(kind="tank", at=[0, 0], size=[2, 2]), "both at [1, 1]"),
    (with_symbol(kind="pump", at=[1.5, 1]), "X.at: should be two whole numbers"),
    (with_symbol(kind="pump", at=[50, 1]), "are 0 to 49"),
    (with_symbol(kind="tank", size=[10**9, 1]), "are 0 to 49"),
    (with_symbol(kind="pump", size=[2, 1]), "X.size: is not for a pump"),
    (with_symbol(kind="heater", on="T11"), 'X.on: no symbol named "T11" (did you mean "T1"?)'),
    (with_symbol(kind="heater", on="X"), "cannot be on itself"),
    (with_pipes("fead > T1"), 'pipes: "fead > T1": no symbol named "fead" (did you mean "feed"?)'),
    (with_pipes("feed > T1.botom"), '(did you mean "bottom"?)'),
    (with_pipes("feed > T1.jacket"), 'no side of T1 named "jacket"'),
    (with_pipes("T1.top > T1.left"), "cannot go from T1 to itself"),
    (with_pipes("feed >"), "should name two symbols or more"),
    (with_pipes("feed > TT-101"), "takes no pipe"),
    (with_pipes("feed > P-101.top", "P-101.left > T1"), "flow goes straight through P-101"),
    (with_pipes(*["feed > T1 > feed"] * 151), "limit of 300 pipes"),
    (crowded(), "to T1.top; choose another side"),
    ({"symbols": {f"S{n}": TANK for n in range(201)}}, "has 201 entries, and the limit is 200"),
    ({"symbols": {"T1": TANK}, "svg": "rig.svg"}, "svg: give either this, or symbols"),
    ({"ids": {"a": "LT-101"}}, "ids: is for your own drawing"),
    ({}, "give [diagram.symbols]"),
    (3, "should be a table"),
]


@pytest.mark.parametrize(("diagram", "message"), MISTAKES, ids=[each[1] for each in MISTAKES])
def test_a_mistake_is_named(diagram, message):
    with pytest.raises(InputError, match=f"diagram.*{re.escape(message)}"):
        on_pilot(diagram)


def written(folder, name="rig.toml", **document):
    (folder / name).write_text(tomli_w.dumps(document), encoding="utf-8")
    return folder / name


def test_check_and_serve_name_the_file_and_the_key(cli, tmp_path):
    written(tmp_path, extends="four-tank", diagram={"symbols": {"T1": {"tag": "LT11"}}})
    for command in (["check"], ["serve", "--opc-port", 0, "--web-port", 0, "--data-dir", "data"]):
        outcome = cli(*command, "rig.toml")
        assert outcome.status == 2
        assert "rig.toml: diagram.symbols.T1.tag: no instrument" in outcome.err
    assert not list(tmp_path.glob("data/*.db"))


def test_a_symbol_binds_by_its_name_or_to_anything_that_has_a_tag():
    assert bindings(drawn(load_plant(PLANTS / "pilot-diagram.toml")))["P-101"] == "P-101.Position"
    for tag, shown in {
        "LIC-101": "LIC-101.PV",
        "LIC-101.Mode": "LIC-101.Mode",
        "LSHH-101": "LSHH-101.Tripped",
    }.items():
        assert bindings(on_pilot(with_symbol(kind="readout", tag=tag))) == {"X": shown}
    assert on_pilot(with_symbol("P101", kind="pump")).notes == [
        'symbols.P101 shows no value (did you mean "P-101"?)'
    ]


def test_a_whole_drawing_replaces_the_inherited_one_and_a_part_adds_to_it(tmp_path):
    def symbols_with(diagram):
        plant = load_plant(written(tmp_path, extends="four-tank", Diagram=diagram))
        return {each["id"] for each in drawn(plant).for_page["symbols"]}

    inherited = set(load_plant("four-tank").diagram.symbols)
    assert symbols_with({"symbols": {"T1": TANK, "in": FEED}, "pipes": ["in > T1"]}) == {"T1", "in"}
    extra = {"out": {"kind": "label", "at": [7, 3]}}
    assert symbols_with({"symbols": extra, "more_pipes": ["sump > out"]}) == inherited | {"out"}
    assert symbols_with({"symbols": {"P1": {"text": "Big pump"}}}) == inherited
    assert load_plant("four-tank", {"diagram.svg": "rig.svg"}).diagram.symbols == {}


def test_a_drawing_can_be_done_without(tmp_path):
    removed = written(tmp_path, extends="cstr", remove=["diagram"])
    assert drawn(load_plant(removed)).for_page is None
    assert drawn(load_plant("cstr", {"diagram.enabled": False})).for_page is None


def reloaded(plant, folder):
    (folder / "stored.toml").write_text(plant.to_toml(), encoding="utf-8")
    return load_plant(folder / "stored.toml")


def test_a_measurement_that_is_removed_leaves_the_presets_drawing(tmp_path):
    gone = ["inputs.TT2", "inputs.AT1", "simulator"]
    plant = load_plant(written(tmp_path, extends="cstr", remove=gone))
    for each in (plant, reloaded(plant, tmp_path)):
        assert bindings(drawn(each)) == {"TV1": "TV1.Position", "TT1": "TT1.PV"}


def test_another_rig_does_not_get_the_presets_drawing(tmp_path):
    pilot = tomllib.loads(PILOT.read_text(encoding="utf-8"))
    tables = ["process", "simulator", "inputs", "outputs", "loops", "control", "interlocks"]
    swapped = {"measured": ["AT2", "AT1"]}
    no_cooling = ["outputs.TV-101", "loops", "sequences"]
    for document in (
        {"extends": "four-tank", "remove": tables, **pilot},
        {"extends": "four-tank-modbus", "remove": ["process", "simulator", "control"]},
        {"extends": "wood-berry", "process": swapped},
        {"extends": "heated-tank", "remove": no_cooling},
    ):
        plant = load_plant(written(tmp_path, **document))
        assert plant.diagram is None
        assert reloaded(plant, tmp_path).diagram is None
    assert load_plant("four-tank", {"process.area": 0.02}).diagram


def test_a_presets_symbol_does_not_bind_to_a_users_name_by_chance():
    calculated = {"expression": "LT1.PV > 5", "digital": True}
    plant = load_plant("four-tank", {"calculated.Sump": calculated})
    assert "sump" not in bindings(drawn(plant))


def test_a_copy_of_a_preset_from_before_diagrams_keeps_its_drawing(tmp_path):
    copy = tomllib.loads(load_plant("two-tank").to_toml())
    del copy["diagram"]
    for parent in ({}, {"extends": "single-tank"}):
        plant = load_plant(written(tmp_path, **copy, **parent))
        assert drawn(plant) == drawn(load_plant("two-tank"))


def test_an_svg_is_found_beside_the_file_that_names_it_and_only_when_shown(tmp_path):
    (base := tmp_path / "base").mkdir()
    svg_file(base, '<text id="LT1">0</text>')
    written(base, extends="four-tank", diagram={"svg": "rig.svg"})
    plant = load_plant(written(tmp_path, "child.toml", extends="base/rig.toml"))
    assert [each["tag"] for each in drawn(plant).for_page["bound"]] == ["LT1.PV"]

    (base / "rig.svg").unlink()
    assert reloaded(plant, tmp_path).loops == plant.loops
    with pytest.raises(InputError, match=r"base.rig\.toml: diagram\.svg: .*rig\.svg: No such file"):
        drawn(plant)
