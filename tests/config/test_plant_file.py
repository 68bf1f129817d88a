import tomllib
from pathlib import Path

import pytest

from tankscada.config.loading import load_plant, presets
from tankscada.core.errors import InputError
from tankscada.core.units import parse_duration

RIG = 'extends = "four-tank"\ndescription = "Bay 2, 20 °C"\n\n[loops.LIC1]\nkc = 3.5\n'


def check(cli, text):
    Path("rig.toml").write_text(text, encoding="utf-8")
    return cli("check", "rig.toml")


@pytest.mark.parametrize("preset", presets())
def test_every_preset_can_be_copied_and_checks(cli, preset):
    assert cli("init", "mine", "--from", preset).status == 0
    assert cli("check", "mine/plant.toml").status == 0
    assert load_plant("mine/plant.toml").loops == load_plant(preset).loops


def test_init_never_overwrites(cli):
    cli("init", "mine")
    Path("mine/plant.toml").write_text("edited")
    assert cli("init", "mine").status == 2
    assert Path("mine/plant.toml").read_text() == "edited"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_notepad_loads(tmp_path, encoding):
    path = tmp_path / "rig.toml"
    path.write_bytes(RIG.replace("\n", "\r\n").encode(encoding))
    plant = load_plant(path)
    assert (plant.name, plant.description) == ("rig", "Bay 2, 20 °C")
    assert (plant.loops["LIC1"].kc, plant.loops["LIC1"].ti) == (3.5, 30)


def test_letter_case_does_not_matter(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text('Extends = "Four-Tank"\n[Loops.lic1]\nKc = 2\nForm = "Velocity"\n')
    loop = load_plant(path).loops["LIC1"]
    assert (loop.kc, loop.form) == (2, "velocity")


def test_a_chain_of_files_merges_and_removes(tmp_path):
    (tmp_path / "base.toml").write_text(RIG)
    (tmp_path / "top.toml").write_text('extends = "base.toml"\nremove = ["loops.LIC1.ti"]')
    plant = load_plant(tmp_path / "top.toml", {"loops.LIC1.reset_rate": 3})
    assert (plant.loops["LIC1"].kc, plant.loops["LIC1"].integral_time) == (3.5, 20)


def test_the_stored_form_stands_alone(tmp_path):
    plant = load_plant("four-tank", {"loops.LIC1.kc": 2})
    (tmp_path / "copy.toml").write_text(plant.to_toml(), encoding="utf-8")
    assert "extends" not in tomllib.loads(plant.to_toml())
    assert load_plant(tmp_path / "copy.toml").model_dump() == plant.model_dump()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            'loops.LIC1.valve = "LV22"',
            'loops.LIC1.valve: no output named "LV22" (did you mean "LV2"',
        ),
        ('loops.LIC1.valve = "LV1"', "LV1 is already driven by LIC1"),
        (
            "loops.LIC1.setpont = 3",
            'loops.LIC1.setpont: no key named "setpont" (did you mean "setp',
        ),
        ("loops.LIC1.setpoint = 300", "loops.LIC1.setpoint: 300 is outside 0 to 80"),
        ("loops.LIC1.kc = nan", "loops.LIC1.kc: should be a finite number"),
        ("loops.LIC1.kc = true", "loops.LIC1.kc: should be a number"),
        ('loops.LIC1.ti = "soon"', 'loops.LIC1.ti: "soon" is not a duration'),
        ('loops.LIC1.form = "velocty"', 'did you mean "velocity"'),
        ("loops.LIC1.proportional_band = 20", "not both"),
        ("inputs.LT1.range = [80, 0]", "inputs.LT1.range: give the low end first"),
        ("inputs.LT1.alarm.hihi = 60", "inputs.LT1.alarm.hihi: should be above hi"),
        ('inputs."a b".range = [0, 1]', "inputs.a b: a name is"),
        ("outputs.LT1.safe = 0", "outputs.LT1: this name is taken by inputs.LT1"),
        ("outputs.LV1.safe = 120", "outputs.LV1.safe: 120 is outside the range"),
        ('control.period = "2.5s"', "control.period: 2.5 s is no multiple"),
        ('control.strategy = "pdi"', 'control.strategy: no strategy named "pdi"'),
        ('interlocks.LSHH1.when = "LT1.VP > 3"', 'interlocks.LSHH1.when: no tag named "LT1.VP"'),
        ("process.area = -1", "process.area: should be greater than 0"),
        ('driver.type = "simulater"', 'driver.type: no driver named "simulater"'),
        ("driver.port = 502", 'driver.port: no key named "port"'),
        ('remove = ["loops.LIC9"]', "remove: no inherited key"),
        ("kc = = 3", "is not valid TOML"),
    ],
)
def test_a_mistake_is_refused_with_file_key_and_cause(cli, line, message):
    outcome = check(cli, f'extends = "four-tank"\n{line}\n')
    assert outcome.status == 2
    assert message in outcome.err
    assert "rig.toml: " in outcome.err
    assert outcome.err.count("\n") == 1


def test_files_may_not_extend_each_other_in_a_circle(cli):
    assert "circle" in check(cli, 'extends = "rig.toml"').err


@pytest.mark.parametrize(
    ("text", "seconds"), [("240s", 240), ("4 MIN", 240), ("1h30min", 5400), (".5s", 0.5)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "4", "-4s", "4 parsecs", "1e999s"])
def test_what_is_no_duration(text):
    with pytest.raises(InputError, match="not a duration"):
        parse_duration(text)
