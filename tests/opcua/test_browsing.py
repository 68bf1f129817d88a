"""An HMI's tag import, the tree of notifiers, released browse paths, and small messages."""

import asyncio
import json
from collections import Counter

import pytest
from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.core.users import Role
from tankscada.opcua.address_space.space import Space
from tests import released
from tests.rigs import missing

# No node is remembered, so one that is reached twice is listed twice.
FOLLOW = """
    async function follow(start, referenceTypeId) {
      const found = [];
      for (let level = [start]; level.length; ) {
        const asked = level.map((nodeId) => ({ nodeId, referenceTypeId, includeSubtypes: true, resultMask: 63 }));
        const references = (await ua.browseAll(session, asked)).flatMap((result) => result.references);
        found.push(...references);
        level = references.filter((r) => r.nodeClass === ua.NodeClass.Object).map((r) => r.nodeId);
      }
      return found;
    }
"""

RELEASED_TREE = """
import asyncio, json, types
from asyncua import ua
from tankscada.config.loading import load_plant
from tankscada.core.clock import VirtualClock
from tankscada.drivers import build_driver
from tankscada.engine.live import LivePlant
from tankscada.engine.scan import Engine
from tankscada.opcua.space import Space

async def main():
    plant = load_plant("four-tank")
    engine = Engine(plant, build_driver(plant), VirtualClock())
    space = Space(LivePlant(types.SimpleNamespace(engine=engine)), "urn:released")
    nodes, steps = {ua.NodeId(85), ua.NodeId(2253)}, []
    waiting = list(nodes)
    for start in waiting:
        for found in space.references(start):
            if start.NamespaceIndex or found.NodeId.NamespaceIndex:
                kind, name = found.ReferenceTypeId.Identifier, found.BrowseName
                steps.append([start.to_string(), kind, found.IsForward, name.NamespaceIndex, name.Name, found.NodeId.to_string()])
            as_the_first = found.BrowseName.Name == "HA Configuration" and start.Identifier != "LT1.PV"
            if found.NodeId.NamespaceIndex and found.NodeId not in nodes and not as_the_first:
                nodes.add(found.NodeId)
                waiting.append(found.NodeId)
    print(json.dumps({"steps": steps, "tags": {tag.name: tag.area for tag in engine.tags}}))

asyncio.run(main())
"""


async def test_a_tag_import_finds_each_tag_once_and_little_else(gateway, session):
    found = await session(f"""{FOLLOW}
        const references = await follow("i=85", "HierarchicalReferences");
        return references.map((r) => [r.nodeId.namespace, r.nodeId.value, ua.NodeClass[r.nodeClass]]);
    """)
    ours = [(name, kind) for namespace, name, kind in found if namespace == 2]
    assert max(Counter(ours).values()) == 1
    variables = {name for name, kind in ours if kind == "Variable"}
    others = variables - set(gateway.live.tags.positions)
    assert len(variables) - len(others) == len(gateway.live.tags)
    assert {name.partition("/")[0] for name in others} == {"namespace:metadata"}


async def test_an_alarm_client_finds_each_condition_from_the_server_object(gateway, session):
    areas, conditions = await session(f"""{FOLLOW}
        const sources = await follow("i=2253", "HasEventSource");
        const asked = sources.map(({{ nodeId }}) => ({{ nodeId, referenceTypeId: "HasCondition", resultMask: 63 }}));
        const conditions = (await ua.browseAll(session, asked)).flatMap((result) => result.references);
        const areas = sources.filter((r) => r.typeDefinition.value === ua.ObjectTypeIds.FolderType);
        return [areas.map((r) => r.browseName.name), conditions.map((r) => r.nodeId.value)];
    """)
    assert set(areas) == {tag.area for tag in gateway.live.tags}
    assert sorted(conditions) == sorted(gateway.live.alarms)


async def test_a_notifier_and_its_twin_give_the_same_events(gateway, session):
    notifiers = ["area:Tanks", "events:area:Tanks", "LT1", "events:LT1", "events:LT2"]
    await session(
        """
        const subscription = await subscribe(session);
        const filter = ua.constructEventFilter(["SourceNode"], ua.ofType("AlarmConditionType"));
        const listen = (name) => watch(subscription, id(name), { filter }, ua.AttributeIds.EventNotifier);
        kept.seen = await Promise.all(notifiers.map(listen));
        """,
        notifiers=notifiers,
    )
    await gateway.command("Sim.LT1.Fault", 1)
    await gateway.scan(5)
    sources = await session("""
        await until(() => kept.seen.slice(0, 4).every((events) => events.length));
        return kept.seen.map((events) => events.some(([source]) => source.value.value === "LT1"));
    """)
    assert sources == [True, True, True, True, False]


async def test_an_alarms_methods_take_its_tags_object_and_the_method_that_browse_gives(
    gateway, client
):
    holder = (await client.get_node("ns=2;s=LT1.Alarm.Shelve").get_parent()).nodeid
    assert holder.Identifier == "tags:LT1.Alarm"
    methods = await client.get_node("ns=2;s=LT1.Alarm/ShelvingState").get_methods()
    (shelve,) = (each for each in methods if each.nodeid.Identifier.endswith("/TimedShelve"))
    await client.get_node(holder).call_method(shelve, 60_000.0)
    assert gateway["LT1.Alarm.Shelve"] == 60


async def test_what_the_release_showed_is_still_found(gateway, session, tmp_path):
    python = released.unpack(tmp_path / "released") or missing("no git history here")
    old = await asyncio.create_subprocess_exec(
        *python, "-c", RELEASED_TREE, stdout=asyncio.subprocess.PIPE
    )
    tree = json.loads((await old.communicate())[0])
    assert len(tree["tags"]) == 195
    # Each step of the released tree, and so each path; then whole paths, as an HMI has them.
    paths = [(start, [step], [end]) for start, *step, end in tree["steps"]]
    for tag, area in tree["tags"].items():
        steps = [(Id.HierarchicalReferences, True, 2, name) for name in (area, *tag.split("."))]
        paths += [(start, steps, [f"ns=2;s={tag}"]) for start in ("i=85", "i=2253")]
    translated, browsed = await session(
        """
        const element = ([kind, forward, namespaceIndex, name]) => ({
          referenceTypeId: ua.coerceNodeId(kind), includeSubtypes: kind === 33, isInverse: !forward, targetName: { namespaceIndex, name },
        });
        const translated = [];
        for (let first = 0; first < paths.length; first += 1000) {
          const asked = paths.slice(first, first + 1000).map(([startingNode, steps]) => new ua.BrowsePath({ startingNode, relativePath: { elements: steps.map(element) } }));
          for (const { targets } of await session.translateBrowsePath(asked))
            translated.push((targets ?? []).map(({ targetId }) => targetId.toString().replace("ns=0;", "")));
        }
        const browsed = [], below = {};
        for (const [tag, area] of Object.entries(tags)) {
          let nodeId = "i=85";
          for (const name of [area, ...tag.split(".")]) {
            below[nodeId] ??= await session.browse({ nodeId, referenceTypeId: "HierarchicalReferences", includeSubtypes: true, resultMask: 63 });
            nodeId = below[nodeId].references.find((r) => r.browseName.name === name).nodeId;
          }
          browsed.push(nodeId.value);
        }
        return [translated, browsed];
        """,
        paths=paths,
        tags=tree["tags"],
    )
    assert [path for path, ends in zip(paths, translated, strict=True) if path[2] != ends] == []
    assert browsed == list(tree["tags"])


async def test_a_path_may_go_on_from_where_browse_led(client):
    state = await client.get_node("ns=2;s=tags:LT1.Alarm").get_child(["0:ActiveState", "0:Id"])
    assert state.nodeid.Identifier == "LT1.Alarm/ActiveState/Id"
    tags = await client.get_node("ns=2;s=LT1.Alarm").get_variables()
    assert "LT1.Alarm.Acked" in {each.nodeid.Identifier for each in tags}
    for name in ("tags:LT1", "events:LT1.PV", "events:tags:LT1.Alarm", "tags:", "type:", "/"):
        with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
            await client.get_node(ua.NodeId(name, 2)).read_browse_name()


@pytest.mark.parametrize("limit", ["channel", "publisher"])
async def test_browse_fits_a_small_message_by_continuation_points(limit, start, node):
    added = {f"calculated.C{n}": {"expression": "LT1.PV", "range": [0, 80]} for n in range(300)}
    browse = """
        const alarms = names.map((name) => id(`${name}.FaultAlarm`));
        const asked = [id("area:Plant"), id("none"), ...alarms].map((nodeId) => ({ nodeId, resultMask: 63 }));
        const results = await kept.session.browse(asked);
        const lengths = results.map(({ references }) => references?.length);
        for (let open; (open = results.filter((each) => each.continuationPoint?.length)).length; ) {
          (await kept.session.browseNext(open.map((each) => each.continuationPoint), false)).forEach((page, i) => {
            Object.assign(open[i], page, { references: [...open[i].references, ...page.references] });
          });
        }
        return [results.map((each) => [each.statusCode.name, each.references?.map((r) => r.nodeId.toString())]), lengths];
    """
    names = [f"C{n}" for n in range(20)]
    async with start(added) as gateway:
        await node("kept.session = await connect(url)", url=gateway.url)
        whole, _ = await node(browse, names=names)
        assert len(whole[0][1]) > 300
        (served,) = gateway.server.sessions.open.values()
        for size in (16384, 8192):
            getattr(served, limit).most_bytes = size
            paged, first_pages = await node(browse, names=names)
            assert paged == whole
            assert 0 < min(first_pages[2:]) <= first_pages[0] < 300
        await node("return disconnectAll()")


async def test_a_client_that_asks_for_small_messages_can_browse_a_large_area(start, node):
    added = {f"calculated.C{n}": {"expression": "LT1.PV", "range": [0, 80]} for n in range(300)}
    async with start(added) as gateway:
        statuses, count = await node(
            """
            const session = await connect(url, { transportSettings: { maxMessageSize: 8192 } });
            const area = await ua.browseAll(session, { nodeId: id("area:Plant"), referenceTypeId: "Organizes", resultMask: 63 });
            const many = await session.browse(area.references.slice(0, 150).map(({ nodeId }) => ({ nodeId, resultMask: 63 })));
            await disconnectAll();
            return [many.map((each) => each.statusCode.name), area.references.filter((r) => /^C\\d/.test(r.browseName.name)).length];
            """,
            url=gateway.url,
        )
    assert count == 300
    assert statuses == ["Good"] * 100 + ["BadNoContinuationPoints"] * 50


async def test_a_value_that_is_withheld_leaves_its_node_in_reach(gateway):
    def for_engineers(role):
        if role < Role.ENGINEER:
            raise ua.uaerrors.BadUserAccessDenied
        return ua.Variant(["a", "b"])

    secret = ua.NodeId("RecentRefusals", 1)
    space = Space(gateway.live, {secret: for_engineers})

    def read(attribute, role):
        return space.read(
            ua.ReadValueId(secret, ua.AttributeIds[attribute], "1"[: attribute == "Value"]), role, 0
        )

    assert read("Value", Role.VIEWER).StatusCode.name == "BadUserAccessDenied"
    assert read("Value", Role.ENGINEER).Value.Value == ["b"]
    levels = [read("UserAccessLevel", role).Value.Value for role in (Role.VIEWER, Role.ENGINEER)]
    assert (levels, read("ValueRank", Role.VIEWER).Value.Value) == ([0, 1], 1)
    vendors = space.references(ua.NodeId(Id.Server_VendorServerInfo))
    assert secret in [each.NodeId for each in vendors]


async def test_browse_gives_the_fields_that_are_asked_for(session):
    found = await session("""
        const asked = [8, 4 | 16, 0].map((resultMask) => ({ nodeId: id("LT1.PV"), referenceTypeId: "HasProperty", resultMask }));
        const first = (await session.browse(asked)).map((result) => result.references[0]);
        return first.map((r) => [r.browseName.name, r.displayName.text, r.nodeClass]);
    """)
    assert found == [["EURange", None, 0], [None, "EURange", 2], ["EURange", "EURange", 2]]


async def test_the_extended_access_level_is_the_plain_one(session):
    found = await session("""
        const { AccessLevel, AccessLevelEx } = ua.AttributeIds;
        const asked = [id("LIC1.SP"), id("LT1.PV"), "i=2255"].flatMap((nodeId) =>
          [AccessLevel, AccessLevelEx].map((attributeId) => ({ nodeId, attributeId })));
        return (await session.read(asked)).map((v) => v.value.value);
    """)
    assert found == [7, 7, 5, 5, 1, 1]
