"""Every node keeps the promises of its type."""

import copy

import pytest
from asyncua import Client, ua
from asyncua.ua import ObjectIds as Id

from tankscada.config.loading import load_plant
from tankscada.core.clock import VirtualClock
from tankscada.opcua.address_space.type_nodes import TypeNodes
from tankscada.opcua.address_space.units import engineering_units
from tankscada.opcua.standard import stored_value
from tests.opcua.walking import EVERYTHING, Model, unstarted, walked
from tests.rigs import LiveRig


@pytest.fixture
async def model(node, tmp_path):
    return Model(await walked(EVERYTHING, node, tmp_path))


@pytest.mark.parametrize("source", [EVERYTHING, "single-tank"], ids=["everything", "single-tank"])
async def test_every_node_has_each_mandatory_child_with_the_right_type(source, node, tmp_path):
    model = Model(await walked(source, node, tmp_path))
    assert {"i=2277", "ns=2;s=LT1.PV/EURange", "ns=2;s=LT1.Alarm/Comment"} <= set(model.shown)
    assert sorted(set(model.faults())) == []


def test_the_walk_would_notice_a_fault(model):
    harmed = {"ns=2;s=LIC1.SP", "ns=2;s=LT1.Alarm/Time", "ns=2;s=LT1.Alarm/EnabledState"}
    nodes = {key: copy.copy(each) if key in harmed else each for key, each in model.shown.items()}
    nodes["ns=2;s=LIC1.SP"]["ValueRank"] = 1
    nodes["ns=2;s=LT1.Alarm/Time"]["DataType"] = f"i={Id.DateTime}"
    state = nodes["ns=2;s=LT1.Alarm/EnabledState"]
    state["references"] = [each for each in state["references"] if not each[2].endswith("/Id")]
    assert {fault.split()[0] for fault in Model(nodes).faults()} == harmed


def test_each_object_has_the_type_of_its_kind(model):
    expected = {
        "AnalogInstrumentType": "LT1 FT1 FT2 TT1 DT1",
        "DiscreteInstrumentType": "LS1 Full",
        "TotalType": "FQ1",
        "ValveType": "FV1 TV1",
        "OnOffValveType": "TY1 XV1 XV2",
        "AnalogOutputType_Speed": "SC1 SC2",
        "DiscreteOutputType_Run": "P1",
        "DiscreteOutputType_Duty": "K1",
        "LoopType": "LIC1 FIC1 FFC2 TIC1 DIC1",
        "OnOffLoopType": "LC1",
        "BaseLoopType": "LC2",
        "InterlockType": "LSHH1 LSLL1",
        "SequenceType": "Fill Rest",
        "DeviceLinkType": "Gateway.Devices.plc Gateway.Devices.relays",
        "LevelAlarmTagsType": "tags:LT1.Alarm tags:LS1.Alarm",
        "AlarmTagsType": "tags:LT1.FaultAlarm tags:Fill.Alarm tags:LIC1.DeviationAlarm",
    }
    for kind, names in expected.items():
        assert {model.type_of(f"ns=2;s={name}") for name in names.split()} == {
            f"ns=2;s=type:{kind}"
        }
        assert model.lineage(f"ns=2;s=type:{kind}")[-1] == f"i={Id.BaseObjectType}"
    assert model.is_a("ns=2;s=type:DiscreteOutputType_Run", "ns=2;s=type:OutputType")


@pytest.mark.parametrize("preset", ["four-tank", "heated-tank", "batch-reactor", "cstr"])
async def test_a_presets_types_declare_all_of_their_tags(preset, tmp_path):
    rig = LiveRig(plant := load_plant(preset), tmp_path, VirtualClock())
    rig.saved_state.close()
    rig.engine.close()
    types = TypeNodes(rig.live)
    tables = (plant.measurements, plant.outputs, plant.loops, plant.interlocks, plant.sequences)
    for name in (name for table in tables for name in table):
        declared, kind = set(), types.of(name)
        while kind != Id.BaseObjectType:
            declared |= {each.id.partition("/")[2] for each in kind.with_all_parts()}
            kind = kind.parent
        own = {tag.name for tag in rig.live.tags if tag.owner == name and ".Set" not in tag.name}
        assert {tag.partition(".")[2].replace(".", "/") for tag in own} <= declared


async def test_an_output_whose_tag_is_named_like_its_alarm_is_still_served(tmp_path):
    changes = {"outputs.SC2.attribute": "FaultAlarm"}
    async with unstarted(EVERYTHING, tmp_path, changes) as server, Client(server.url) as client:
        tag = await client.get_node("ns=2;s=SC2").get_child("2:FaultAlarm")
        assert await tag.read_data_type() == ua.NodeId(Id.Double)
        assert (await tag.get_child("2:Acked")).nodeid.Identifier == "SC2.FaultAlarm.Acked"


def test_references_agree_from_both_ends(model):
    one_way = (f"i={Id.HasTypeDefinition}", f"i={Id.HasModellingRule}")
    for key, each in model.shown.items():
        references = [tuple(reference) for reference in each["references"]]
        assert len(set(references)) == len(references), key
        for kind, forward, other in references:
            if other in model.shown and kind not in one_way:
                assert [kind, not forward, key] in model.shown[other]["references"]


def test_the_server_object_shows_nothing_that_does_nothing(model):
    assert {name[2:] for name in model.children(f"i={Id.Server}") if name.startswith("0:")} == {
        *("ServerArray", "NamespaceArray", "ServerStatus", "ServiceLevel", "Auditing"),
        *("ServerCapabilities", "ServerDiagnostics", "VendorServerInfo", "ServerRedundancy"),
        *("Namespaces", "GetMonitoredItems", "ResendData"),
    }
    assert not {"0:Aliases", "0:Locations", "0:RoleSet"} & {n["name"] for n in model.shown.values()}


async def test_a_node_that_is_left_out_cannot_be_read_either(client):
    for number in (
        Id.PublishSubscribe,
        Id.ServerConfiguration_MaxTrustListSize,
        Id.Server_LocalTime,
    ):
        with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
            await client.get_node(number).read_browse_name()
    assert (await client.get_node(Id.PublishSubscribeType).read_browse_name()).Name


def test_each_namespace_has_its_metadata(model):
    def values(key):
        return {n: model.nodes[to]["Value"]["value"] for n, (_, to) in model.children(key).items()}

    uris = model.nodes[f"i={Id.Server_NamespaceArray}"]["Value"]["value"]
    listed = model.children(f"i={Id.Server_Namespaces}")
    assert set(listed) == {f"{index}:{uri}" for index, uri in enumerate(uris)}
    for name, (_, key) in listed.items():
        assert model.type_of(key) == f"i={Id.NamespaceMetadataType}"
        assert values(key)["0:NamespaceUri"] == name[2:]
        assert values(key)["0:IsNamespaceSubset"] == name.startswith("0:")


def test_the_standards_types_have_the_foundations_attributes(model):
    def served(key, name):
        return stored_value(ua.NodeId.from_string(key), ua.AttributeIds[name]).Value

    for key, each in model.standard.items():
        if each["class"].endswith("Type"):
            assert served(key, "IsAbstract") == each["IsAbstract"], each["name"]
        if each["class"] == "ReferenceType":
            assert served(key, "Symmetric") == each["Symmetric"], each["name"]
    variables = (key for key, each in model.shown.items() if each["class"] == "Variable")
    for key in {kind for each in variables for kind in model.lineage(model.type_of(each))}:
        assert served(key, "DataType").to_string() == model.standard[key]["DataType"]


def test_a_unit_names_the_authority_of_its_code(model):
    def unit(tag):
        found = model.nodes[f"ns=2;s={tag}/EngineeringUnits"]["Value"]["value"]
        assert found["namespaceUri"] == "http://www.opcfoundation.org/UA/units/un/cefact"
        return found["unitId"], found["displayName"]["text"], found["description"]["text"]

    assert unit("TT1.PV") == (4408652, "°C", "degree Celsius")
    assert unit("FT1.PV") == (5067080, "m3/h", "cubic metre per hour")
    assert unit("FT2.PV") == (-1, "<&>", "<&>")


async def test_unit_codes_are_those_that_node_opcua_knows(node):
    known = await node(
        "return Object.values(ua.standardUnits).map((u) => [u.displayName.text ?? '', u.unitId])"
    )
    shared = {symbol: code for symbol, code in known if engineering_units(symbol).UnitId != -1}
    assert len(shared) > 20
    assert {symbol: engineering_units(symbol).UnitId for symbol in shared} == shared
