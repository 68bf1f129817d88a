// Walks an address space with node-opcua. As a program, it loads a NodeSet file and walks that.

const ua = require("node-opcua");

const ATTRIBUTES = ["Description", "IsAbstract", "EventNotifier", "DataType", "ValueRank", "AccessLevel", "Historizing", "Value"];
const OF_CLASS = { Object: [0, 2], Variable: [0, 3, 4, 5, 6, 7], ObjectType: [0, 1], Method: [] };

async function inBatches(all, size, work) {
  const results = [];
  for (let first = 0; first < all.length; first += size) results.push(...(await work(all.slice(first, first + size))));
  return results;
}

const plainly = (value) => JSON.parse(JSON.stringify(value ?? null, (_, part) => (ArrayBuffer.isView(part) ? [...part] : part)));

/** Every node that forward references reach from Objects, and the types that are not the standard's. */
async function walk(session) {
  const nodes = { "i=85": { class: "Object" }, "i=58": { class: "ObjectType" } };
  const name = (nodeId) => nodeId.toString().replace(/^ns=0;/, "");
  for (let level = [ua.resolveNodeId(85), ua.resolveNodeId(58)]; level.length; ) {
    const asked = level.map((nodeId) => ({ nodeId, browseDirection: ua.BrowseDirection.Both, resultMask: 63 }));
    const results = await inBatches(asked, 100, (some) => ua.browseAll(session, some));
    level = [];
    results.forEach(({ references }, i) => {
      nodes[name(asked[i].nodeId)].references = references.map((r) => [name(r.referenceTypeId), r.isForward, name(r.nodeId)]);
      for (const { nodeId, isForward, nodeClass, browseName, referenceTypeId } of references) {
        const isStandardType = !nodeId.namespace && nodeClass > ua.NodeClass.Method;
        if (!isForward || isStandardType || referenceTypeId.value === ua.ReferenceTypeIds.HasModellingRule || nodes[name(nodeId)]) continue;
        nodes[name(nodeId)] = { nodeId, class: ua.NodeClass[nodeClass], name: `${browseName.namespaceIndex}:${browseName.name}` };
        level.push(nodeId);
      }
    });
  }
  const reads = Object.values(nodes).filter((node) => node.nodeId).flatMap((node) => OF_CLASS[node.class].map((i) => [node, ATTRIBUTES[i]]));
  const read = (some) => session.read(some.map(([{ nodeId }, attribute]) => ({ nodeId, attributeId: ua.AttributeIds[attribute] })));
  (await inBatches(reads, 5000, read)).forEach(({ value, statusCode }, i) => {
    const [node, attribute] = reads[i];
    if (attribute === "Value") {
      const structure = [value.value].flat()[0]?.schema?.name;
      node.Value = { status: statusCode.name, type: value.dataType, isArray: value.arrayType > 0, structure, value: plainly(value.value) };
    } else {
      node[attribute] = attribute === "DataType" ? name(value.value) : attribute === "Description" ? value.value?.text ?? "" : value.value;
    }
  });
  return nodes;
}

module.exports = { walk };

if (require.main === module) {
  (async () => {
    const print = console.log;
    console.log = console.warn = console.error;
    const space = ua.AddressSpace.create();
    space.registerNamespace("urn:a-server"); // as a server would, so that the plant's is 2
    await ua.generateAddressSpace(space, [ua.nodesets.standard, process.argv[2]]);
    const nodes = await walk(new ua.PseudoSession(space));
    for (const node of space.getNamespace(2).nodeIterator()) node.parent; // it warns of a second one
    const made = space.findNode("ns=2;s=type:LoopType").instantiate({ browseName: "New", namespace: space.getOwnNamespace() });
    print(JSON.stringify({ nodes, newLoop: made.getComponents().map((part) => part.browseName.name) }));
  })();
}
