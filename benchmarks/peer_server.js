// node peer_server.js PORT TAGS: a node-opcua server whose tags all change once a second.

const ua = require("node-opcua");
const [port, tags] = process.argv.slice(2).map(Number);

(async () => {
  const server = new ua.OPCUAServer({ port, host: "127.0.0.1", hostname: "127.0.0.1" });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:peer");
  const variables = Array.from({ length: tags }, (_, i) => namespace.addVariable({
    organizedBy: space.rootFolder.objects, nodeId: `s=LT${i + 1}.PV`, browseName: `LT${i + 1}`, dataType: "Double", minimumSamplingInterval: 0,
  }));
  setInterval(() => {
    const now = new Date();
    for (const each of variables) each.setValueFromSource({ dataType: ua.DataType.Double, value: 50 + Math.random() }, ua.StatusCodes.Good, now);
  }, 1000);
  await server.start();
  console.log(`ready opc.tcp://127.0.0.1:${port}`);
})();
