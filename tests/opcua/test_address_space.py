import asyncio
import math
from urllib.parse import urlsplit

import pytest
from asyncua import ua

from tankscada.opcua import limits


async def test_every_tag_is_reached_by_browsing_in_pages_and_every_node_reads(gateway, session):
    found = await session("""
        const [names, problems, queue] = [new Set(), [], ["i=85"]];
        session.requestedMaxReferencesPerNode = 3;
        for (const nodeId of queue) {
          const asked = { nodeId, referenceTypeId: "HierarchicalReferences", includeSubtypes: true, resultMask: 63 };
          for (const { nodeId: next, browseName } of (await ua.browseAll(session, asked)).references) {
            if (next.namespace !== 2 || names.has(next.value)) continue;
            names.add(next.value);
            if (browseName.name !== "HA Configuration" || next.value.startsWith("LT1.PV")) queue.push(next);
          }
        }
        const variables = [...names].map((name) => ({ nodeId: id(name), attributeId: 13 }));
        (await session.read(variables)).forEach(({ statusCode }) => problems.push(statusCode.name));
        return [[...names], [...new Set(problems)]];
    """)
    assert set(gateway.live.tags.positions) <= set(found[0])
    assert "LT1.PV/HA Configuration/Stepped" in found[0]
    assert set(found[1]) <= {"Good", "BadAttributeIdInvalid", "BadOutOfService"}


async def test_a_level_is_an_analog_item_with_both_timestamps(gateway, session):
    item, times, modes, kind = await session("""
        const item = await ua.readUAAnalogItem(session, id("LT1.PV"));
        const value = await session.read({ nodeId: id("LT1.PV"), attributeId: 13 });
        const modes = await session.read({ nodeId: id("LIC1.Mode/EnumStrings"), attributeId: 13 });
        const kind = await session.browse({ nodeId: id("LT1.Alarm"), referenceTypeId: "HasTypeDefinition", resultMask: 63 });
        return [item, [+value.sourceTimestamp, +value.serverTimestamp], modes.value.value.map((m) => m.text), kind.references[0].browseName.name];
    """)
    assert item["engineeringUnitsRange"] == {"low": 0, "high": 80}
    assert item["engineeringUnits"]["displayName"]["text"] == "cm"
    assert times == [1000 * gateway.live.frame.time.timestamp()] * 2
    assert (modes, kind) == (["Manual", "Auto", "Cascade", "Remote"], "ExclusiveLevelAlarmType")


async def test_each_write_of_a_request_gets_its_own_status(gateway, client):
    kinds = ua.VariantType
    cases = [
        ("LIC1.SP", ua.Variant(500.0), "BadOutOfRange"),
        ("LIC1.SP", ua.Variant(math.nan), "BadOutOfRange"),
        ("LIC1.SP", ua.Variant(31, kinds.Int16), "Good"),
        ("LIC3.SP", ua.Variant(32.5, kinds.Float), "Good"),
        ("LIC1.SP", ua.Variant([1.0, 2.0]), "BadTypeMismatch"),
        ("LIC1.Mode", ua.Variant("Manual"), "BadTypeMismatch"),
        ("LIC1.SP", ua.Variant(), "BadTypeMismatch"),
        ("LIC1.OP", ua.Variant(10.0), "BadInvalidState"),
        ("LT1.PV", ua.Variant(10.0), "BadNotWritable"),
        ("LT1.PV/EURange", ua.Variant(10.0), "BadNotWritable"),
        ("LT9.PV", ua.Variant(10.0), "BadNodeIdUnknown"),
    ]
    writes = [
        ua.WriteValue(ua.NodeId(name, 2), ua.AttributeIds.Value, Value=ua.DataValue(value))
        for name, value, _ in cases
    ]
    results = await client.uaclient.write(ua.WriteParameters(writes))
    assert [result.name for result in results] == [expected for *_, expected in cases]
    assert (gateway["LIC1.SP"], gateway["LIC3.SP"]) == (31, 32.5)


async def test_capabilities_are_given_and_enforced(client):
    assert (await client.get_namespace_array())[2] == "urn:tankscada"
    for root in (ua.ObjectIds.Server_ServerCapabilities, ua.ObjectIds.HistoryServerCapabilities):
        for capability in await client.get_node(root).get_properties():
            assert await capability.read_value() is not None, capability
    most = ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite
    too_many = [client.get_node("ns=2;s=LIC1.SP")] * (await client.get_node(most).read_value() + 1)
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        await client.write_values(too_many, [30.0] * len(too_many))


async def test_a_stopped_scan_is_never_shown_as_good(gateway, client):
    gateway.clock.advance(10)
    gateway.live.check_freshness()
    with pytest.raises(ua.uaerrors.BadNoCommunication):
        await client.get_node("ns=2;s=LT1.PV").read_value()


@pytest.mark.parametrize(
    "sent", [b"GET / HTTP/1.1\r\n\r\n", b"MSGF\x20\0\0\0" + bytes(24), b"HELF\x0c\0\0\0abcd"]
)
async def test_what_is_not_opc_ua_gets_an_error_and_harms_nobody(gateway, client, sent):
    reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(gateway.url).port)
    writer.write(sent)
    assert (await reader.read(limits.UNSENT_BYTES)).startswith(b"ERR")
    writer.close()
    assert await client.get_node("ns=2;s=LT1.PV").read_value() == pytest.approx(20)
