// Runs the JavaScript that a test sends, one JSON line at a time, with node-opcua at hand.

const ua = require("node-opcua");
const readline = require("node:readline");
const reply = console.log;
console.log = console.warn = console.error; // node-opcua's remarks must not mix with the replies

const certificates = new ua.OPCUACertificateManager({ rootFolder: process.argv[2], automaticallyAcceptUnknownCertificate: true });
const clients = [];
const id = (name) => `ns=2;s=${name}`;

const helpers = {
  ua,
  id,
  kept: {},

  async connect(url, { user, password, policy = "None", mode = "None", ...options } = {}) {
    const client = ua.OPCUAClient.create({
      clientCertificateManager: certificates,
      securityPolicy: ua.SecurityPolicy[policy],
      securityMode: ua.MessageSecurityMode[mode],
      connectionStrategy: { maxRetry: 0 },
      endpointMustExist: false,
      ...options,
    });
    clients.push(client);
    await client.connect(url);
    return client.createSession(user && { type: ua.UserTokenType.UserName, userName: user, password });
  },

  disconnectAll: () => Promise.allSettled(clients.splice(0).map((client) => client.disconnect())).then(() => null),

  plain: (value) => [value.value.value, value.statusCode.name, value.sourceTimestamp?.getTime()],

  write: async (session, name, dataType, value) =>
    (await session.write({ nodeId: id(name), attributeId: ua.AttributeIds.Value, value: { value: { dataType, value } } })).name,

  subscribe: (session, options) => session.createSubscription2({
    requestedPublishingInterval: 20, requestedLifetimeCount: 100000, requestedMaxKeepAliveCount: 10, publishingEnabled: true, ...options,
  }),

  /** Resolves to a list that fills with what the item reports. */
  watch(subscription, nodeId, parameters = {}, attributeId = ua.AttributeIds.Value) {
    const seen = [];
    const item = ua.ClientMonitoredItem.create(subscription, { nodeId, attributeId },
      { samplingInterval: 0, queueSize: 1000, discardOldest: true, ...parameters }, ua.TimestampsToReturn.Both);
    item.on("changed", (change) => seen.push(change));
    return new Promise((resolve, reject) => item.on("initialized", () => resolve(seen)).on("err", (m) => reject(new Error(m))));
  },

  async until(condition) {
    for (const deadline = Date.now() + 60000; !condition(); ) {
      if (Date.now() > deadline) throw new Error(`never held: ${condition}`);
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
  },
};

const AsyncFunction = (async () => {}).constructor;
readline.createInterface({ input: process.stdin }).on("close", process.exit).on("line", async (line) => {
  const { code, given } = JSON.parse(line);
  const scope = { ...helpers, ...given };
  try {
    reply(JSON.stringify({ result: await new AsyncFunction(...Object.keys(scope), code)(...Object.values(scope)) }));
  } catch (error) {
    reply(JSON.stringify({ error: String(error.message ?? error) }));
  }
});
