"""`tankscada nodeset`."""

import asyncio
import json
import os
from xml.etree import ElementTree

import pytest
import xmlschema

from tankscada.cli import main
from tests.opcua.walking import EVERYTHING, NODESETS, WALK, walked
from tests.rigs import PLANTS, missing

SMALL = PLANTS / "integrating.toml"


def nodeset(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(["nodeset", *map(str, arguments)])
    return ended.value.code


async def test_node_opcua_loads_it_with_no_warning_and_has_what_the_server_shows(node, tmp_path):
    file = tmp_path / "a.xml"
    assert await asyncio.to_thread(nodeset, EVERYTHING, "--out", file) == 0
    pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.PIPE}
    loading = await asyncio.create_subprocess_exec("node", WALK, file, **pipes)
    (printed, warnings), live = await asyncio.gather(
        loading.communicate(), walked(EVERYTHING, node, tmp_path)
    )
    # On import, node-opcua remarks on the RSA padding of some versions of Node.
    remarks = [line for line in warnings.decode().splitlines() if "verify_pcks1" not in line]
    assert (remarks, loading.returncode) == ([], 0)
    loaded = json.loads(printed)
    assert set(loaded["newLoop"]) == {"PV", "SP", "OP", "Mode", "ShedAlarm"}

    def plants(nodes):
        return {key: each for key, each in nodes.items() if key.startswith("ns=2;")}

    live, loaded = plants(live), plants(loaded["nodes"])
    assert set(loaded) == set(live)
    for key, shown in live.items():
        assert _comparable(key, loaded[key]) == _comparable(key, shown), key
    root = ElementTree.parse(file).getroot()
    for name in ("LT1.PV", "LT1.Alarm/ActiveState/Id"):  # a value would be stale
        assert root.find(f"*[@NodeId='ns=1;s={name}']").find("{*}Value") is None
    assert loaded["ns=2;s=LT1"]["Description"] == 'Level <1> & "more" ]]>'
    assert loaded["ns=2;s=FT2"]["Description"] == "Bell\N{REPLACEMENT CHARACTER} and\r\nreturn"


def _comparable(key, found):
    """Less what the file leaves out: values of the moment, and a tag's second parent."""

    def from_condition_to_tag(kind, forward, other):
        parent, child = (key, other) if forward else (other, key)
        return kind == "i=47" and parent.endswith("Alarm") and child.startswith(f"{parent}.")

    references = {
        tuple(each)
        for each in found["references"]
        if not from_condition_to_tag(*each) and each[:2] != ["i=40", False]
    }
    is_constant = any(part in key for part in (".PV/", ".Mode/", "Arguments", "namespace:"))
    return found | {
        "references": references,
        "Value": found.get("Value") if is_constant else None,
        "Description": found.get("Description", "").replace("\a", "\N{REPLACEMENT CHARACTER}"),
    }


def test_it_is_valid_and_the_same_each_time_and_writes_nothing_else(tmp_path, monkeypatch, capfd):
    if not NODESETS.is_dir():
        missing("node-opcua is not installed: `make test` does that where Node is present")
    monkeypatch.chdir(tmp_path)
    (file := tmp_path / "a.xml").write_text("older")
    assert nodeset(SMALL) == 0
    printed = capfd.readouterr().out
    assert nodeset(SMALL, "--out", "a.xml") == 0
    assert (list(tmp_path.iterdir()), file.read_bytes().decode()) == ([file], printed)
    xmlschema.XMLSchema(NODESETS / "UANodeSet.xsd").validate(file)
    root = ElementTree.parse(file).getroot()
    assert [uri.text for uri in root.find("{*}NamespaceUris")] == ["urn:tankscada"]
    assert {each.get("NodeId")[:5] for each in root.iterfind("*[@NodeId]")} == {"ns=1;"}


@pytest.mark.parametrize(
    ("out", "problem"),
    [
        ("none/a.xml", "there is no such folder"),
        (".", "is a folder"),
        ("plant.toml", "is named like a plant file"),
        ("a" * 254, "cannot be written"),  # its draft's name is too long
    ],
)
def test_a_bad_destination_is_explained_and_nothing_is_lost(out, problem, tmp_path, capsys):
    (plant := tmp_path / "plant.toml").write_bytes(SMALL.read_bytes())
    assert nodeset(plant, "--out", tmp_path / out) == 2
    assert problem in capsys.readouterr().err
    assert (list(tmp_path.iterdir()), plant.read_bytes()) == ([plant], SMALL.read_bytes())


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_what_is_no_ordinary_file_is_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    assert nodeset(SMALL, "--out", pipe) == 2
    assert pipe.is_fifo()
