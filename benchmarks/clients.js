// node clients.js URL CLIENTS TAGS [busy]: subscribers that count what they get.
// "busy" adds a client that logs in again and again, and one that reads all of LT1's history.

const ua = require("node-opcua");
const [url, clients, tags, busy] = process.argv.slice(2);
const seen = { changes: 0, samples: 0, logins: 0 };

async function connect(user) {
  const client = ua.OPCUAClient.create({ endpointMustExist: false, requestedSessionTimeout: 10000, transportTimeout: 120000 });
  await client.connect(url);
  return [client, await client.createSession(user)];
}

async function subscribe() {
  const [, session] = await connect();
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 100, requestedLifetimeCount: 300, requestedMaxKeepAliveCount: 20, publishingEnabled: true,
  });
  for (let first = 0; first < tags; first += 1000) {
    const items = Array.from({ length: Math.min(1000, tags - first) }, (_, i) => ({ nodeId: `ns=2;s=LT${first + i + 1}.PV`, attributeId: 13 }));
    const group = await subscription.monitorItems(items, { samplingInterval: 0, queueSize: 10 }, ua.TimestampsToReturn.Both);
    group.on("changed", (_, value) => (seen.changes += Math.abs(value.value.value - 50) < 50));
  }
}

async function readHistory() {
  const [, session] = await connect();
  const historyReadDetails = new ua.ReadRawModifiedDetails({ startTime: new Date(1e12), endTime: new Date(Date.now() - 1800e3) });
  for (let continuationPoint; ; ) {
    const request = new ua.HistoryReadRequest({ historyReadDetails, timestampsToReturn: ua.TimestampsToReturn.Both, nodesToRead: [{ nodeId: "ns=2;s=LT1.PV", continuationPoint }] });
    const [result] = (await session.historyRead(request)).results;
    seen.samples += result.historyData.dataValues.length;
    if (!(continuationPoint = result.continuationPoint)?.length) return;
  }
}

async function logIn() {
  for (let round = 0; round < 100; round++) {
    const [client] = await connect({ type: ua.UserTokenType.UserName, userName: "olga", password: "correct horse" });
    seen.logins++;
    await client.disconnect();
    await new Promise((resolve) => setTimeout(resolve, 2000));
  }
}

process.stdin.on("data", () => console.log("counts", Object.values(seen).join(" "))).on("end", process.exit);
(async () => {
  for (let i = 0; i < clients; i++) await subscribe();
  console.log("ready");
  if (busy) await Promise.all([readHistory(), logIn()]);
})();
