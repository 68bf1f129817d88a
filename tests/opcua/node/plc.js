// A PLC's OPC UA server for the four tanks, on node-opcua.
// It runs the JavaScript that a test sends, one JSON line at a time.

const ua = require("node-opcua");
const readline = require("node:readline");
const reply = console.log;
console.log = console.warn = console.error; // node-opcua's remarks must not mix with the replies

const manager = (name, trusting) =>
  new ua.OPCUACertificateManager({ rootFolder: `${plc.folder}/${name}`, automaticallyAcceptUnknownCertificate: trusting });

const TYPES = { LT1: "Double", LT2: "Float", LT3: "Int16", LT4: "UInt32", LV1: "Int16", LV2: "Float", P1: "Boolean", Small: "Byte", Label: "String" };

const plc = {
  ua,

  // Each test begins with this. `folder` takes the certificates.
  reset(folder) {
    plc.folder = folder;
    plc.values = {};
    plc.statuses = {}; // by name, where it is not Good
    plc.writeStatus = "Good";
    plc.writes = [];
    plc.reads = 0;
    plc.nodes = {};
  },

  // `shift` registers other namespaces first, as a changed PLC program may.
  async start({ port = 0, shift = 0, anonymous = true, trusting = true, pki = "pki", modes, many = 0 } = {}) {
    const server = (plc.server = new ua.OPCUAServer({
      port,
      host: "127.0.0.1",
      hostname: "127.0.0.1",
      allowAnonymous: anonymous,
      serverCertificateManager: manager(pki, trusting),
      userCertificateManager: manager("users", true),
      securityModes: modes?.map((mode) => ua.MessageSecurityMode[mode]),
      serverCapabilities: { minSupportedSampleRate: 10, operationLimits: { maxNodesPerRead: 4, maxNodesPerWrite: 4 } },
      userManager: { isValidUser: (name, password) => name === "ann" && password === "sesame ü" },
    }));
    await server.initialize();
    const space = server.engine.addressSpace;
    for (let i = 0; i < shift; i++) space.registerNamespace(`urn:other:${i}`);
    const own = space.registerNamespace("urn:plc");
    const folder = own.addObject({ organizedBy: space.rootFolder.objects, browseName: "Rig", nodeId: "s=Rig" });
    for (const [name, dataType] of Object.entries(TYPES)) {
      const node = own.addVariable({ componentOf: folder, nodeId: `s=${name}`, browseName: name, dataType, minimumSamplingInterval: 0 });
      plc.nodes[name] = node;
      plc.set({ [name]: plc.values[name] ?? { Boolean: false, String: "text" }[dataType] ?? 0 });
      node.writeValue = (_context, { value, sourceTimestamp }, _range, done) => {
        // As strict as an S7: its own type, and no time.
        const status = value.dataType !== ua.DataType[dataType] ? "BadTypeMismatch" : sourceTimestamp ? "BadWriteNotSupported" : plc.writeStatus;
        if (status === "Good") plc.set({ [name]: value.value });
        plc.writes.push([name, value.value, status]);
        done(null, ua.StatusCodes[status]);
      };
    }
    for (let i = 0; i < many; i++) own.addVariable({ organizedBy: space.rootFolder.objects, browseName: `Spare${i}`, dataType: "Double" });
    await server.start();
    server.on("request", (request) => {
      if (request instanceof ua.ReadRequest) plc.reads += request.nodesToRead.filter((each) => /^LT/.test(each.nodeId.value)).length;
    });
    return server.endpoints[0].port;
  },

  async stop() {
    await plc.server?.shutdown(0);
    plc.server = null;
  },

  set(values, statuses = {}) {
    Object.assign(plc.statuses, statuses);
    Object.assign(plc.values, values);
    for (const name of Object.keys({ ...values, ...statuses })) {
      plc.nodes[name].setValueFromSource({ dataType: TYPES[name], value: plc.values[name] }, ua.StatusCodes[plc.statuses[name] ?? "Good"]);
    }
    return plc.values;
  },
};

const AsyncFunction = (async () => {}).constructor;
(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { code, given } = JSON.parse(line);
    try {
      reply(JSON.stringify({ result: await new AsyncFunction("plc", ...Object.keys(given), code)(plc, ...Object.values(given)) }));
    } catch (error) {
      reply(JSON.stringify({ error: String(error.stack) }));
    }
  }
  process.exit(0);
})();
