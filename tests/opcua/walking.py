"""What a server shows, as node-opcua finds it, and the rules of the types that it must follow."""

from contextlib import asynccontextmanager
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

from asyncua.ua import ObjectIds as Id

from tankscada.access.policy import Access
from tankscada.config.loading import load_plant
from tankscada.core.clock import VirtualClock
from tankscada.opcua.server import OpcUaServer
from tests.rigs import PLANTS, LiveRig

WALK = Path(__file__).parent / "node" / "walk.js"
NODESETS = WALK.parent / "node_modules" / "node-opcua-nodesets" / "nodesets"
EVERYTHING = PLANTS / "everything.toml"
_walks = {}


@asynccontextmanager
async def unstarted(source, folder, changes=None):
    """A server whose plant has not scanned, and whose devices are never opened."""
    plant = load_plant(source, changes or {})
    rig = LiveRig(plant, folder, VirtualClock())
    server = OpcUaServer(rig.live, Access(folder, plant, "127.0.0.1"), None, folder, "127.0.0.1", 0)
    await server.start()
    try:
        yield server
    finally:
        await server.stop()
        rig.saved_state.close()
        rig.engine.close()


async def walked(source, node, folder):
    """Every node by its NodeId, as walk.js gives them. Each plant is walked once."""
    if source not in _walks:
        async with unstarted(source, folder) as server:
            code = "return process.mainModule.require(script).walk(await connect(url))"
            _walks[source] = await node(code, script=str(WALK), url=server.url)
            await node("return disconnectAll()")
    return _walks[source]


@cache
def _foundations_nodes():
    root = ElementTree.parse(NODESETS / "Opc.Ua.NodeSet2.xml").getroot()
    aliases = {each.get("Alias"): each.text for each in root.iterfind("{*}Aliases/*")}
    nodes = {
        each.get("NodeId"): {
            "class": each.tag.partition("}UA")[2],
            "name": f"0:{each.get('BrowseName').removeprefix('0:')}",
            "DataType": aliases.get(kind := each.get("DataType", "i=24"), kind),
            "ValueRank": int(each.get("ValueRank", -1)),
            "IsAbstract": each.get("IsAbstract") == "true",
            "Symmetric": each.get("Symmetric") == "true",
            "references": set(),
        }
        for each in root.iterfind("*[@NodeId]")
    }
    for each in root.iterfind("*[@NodeId]"):
        for reference in each.iterfind("{*}References/*"):
            kind = aliases.get(kind := reference.get("ReferenceType"), kind)
            forward = reference.get("IsForward") != "false"
            nodes[each.get("NodeId")]["references"].add((kind, forward, reference.text))
            nodes[reference.text]["references"].add((kind, not forward, each.get("NodeId")))
    return nodes


class Model:
    """The walked nodes, with the standard's types as the OPC Foundation's own NodeSet has them."""

    def __init__(self, walked_nodes):
        self.standard = _foundations_nodes()
        self.shown = {key: each for key, each in walked_nodes.items() if "name" in each}
        self.nodes = self.standard | self.shown
        self._hierarchical = {
            key
            for key, each in self.standard.items()
            if each["class"] == "ReferenceType" and self.is_a(key, f"i={Id.HierarchicalReferences}")
        } - {f"i={Id.HasSubtype}"}
        self.children, self.lineage = cache(self.children), cache(self.lineage)

    def targets(self, key, kind, forward=True):
        references = self.nodes[key]["references"]
        return [to for *how, to in references if how == [f"i={kind}", forward]]

    def lineage(self, key):
        """A type, and then its supertypes."""
        above = self.targets(key, Id.HasSubtype, forward=False)
        return [key, *(self.lineage(above[0]) if above else ())]

    def is_a(self, key, ancestor):
        return ancestor in self.lineage(key)

    def type_of(self, key):
        return next(iter(self.targets(key, Id.HasTypeDefinition)), None)

    def children(self, key):
        """By browse name, each with the type of its reference."""
        return {
            self.nodes[to]["name"]: (kind, to)
            for kind, forward, to in self.nodes[key]["references"]
            if forward and kind in self._hierarchical
        }

    def faults(self):
        for key, each in self.shown.items():
            if each["class"] in ("Object", "Variable"):
                if not self.type_of(key):
                    yield f"{key} has no type"
                    continue
                if self.nodes[self.type_of(key)]["IsAbstract"]:
                    yield f"{key} has an abstract type"
                for declaration in self.lineage(self.type_of(key)):
                    yield from self._against(key, declaration)
            if each["class"] == "Variable":
                yield from self._value_faults(key)

    def _against(self, key, declaration):
        found, declared = self.nodes[key], self.nodes[declaration]
        if found["class"] == "Variable":
            if not self.is_a(found["DataType"], declared["DataType"]):
                yield f"{key} has the data type {found['DataType']}, not {declared['DataType']}"
            if declared["ValueRank"] not in (found["ValueRank"], -2, -3):
                yield f"{key} has the value rank {found['ValueRank']}"
        for name, (kind, part) in self.children(declaration).items():
            rules = self.targets(part, Id.HasModellingRule)
            its_kind, child = self.children(key).get(name, (None, None))
            if not rules:  # a state of a state machine, or the like: the type's own
                continue
            if not child:
                if rules == [f"i={Id.ModellingRule_Mandatory}"]:
                    yield f"{key} lacks {name}"
            elif self.nodes[child]["class"] != self.nodes[part]["class"]:
                yield f"{child} is of the wrong class"
            elif not self.is_a(its_kind, kind):
                yield f"{child} has the reference {its_kind}, not {kind}"
            elif self.type_of(part) and not self.is_a(self.type_of(child), self.type_of(part)):
                yield f"{child} has the type {self.type_of(child)}, not {self.type_of(part)}"
            else:
                yield from self._against(child, part)

    def _value_faults(self, key):
        found = self.nodes[key]
        value, data_type = found["Value"], found["DataType"]
        if value["status"] != "Good" or self.targets(key, Id.HasModellingRule):
            return
        if not value["type"]:
            yield f"{key} is Good and null"
            return
        if value["isArray"] != (found["ValueRank"] == 1):
            yield f"{key} has a value of another rank"
        if self.is_a(data_type, f"i={Id.Enumeration}"):
            data_type = f"i={Id.Int32}"
        structure = self.nodes[data_type]["name"].removeprefix("0:")
        if not self.is_a(data_type, f"i={value['type']}") or (
            value["type"] == Id.Structure and value.get("structure", structure) != structure
        ):
            yield f"{key} has a value that is no {structure}"
