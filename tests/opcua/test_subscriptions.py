import asyncio
import math
from contextlib import suppress
from itertools import pairwise
from urllib.parse import urlsplit

import pytest
from asyncua import ua

from tankscada.opcua import limits
from tests.end_to_end.processes import until
from tests.engine.devices import Bench
from tests.opcua.wire import Fault, item, opened, subscribe

WATCH_HEARTBEAT = """
    const patient = { initialDelay: 50, maxDelay: 200, maxRetry: -1 };
    kept.session = await connect(url, { connectionStrategy: patient, ...options });
    kept.beats = await watch(await subscribe(kept.session, subscription), id("Gateway.Heartbeat"));
"""
BEATS_UP_TO = """
    await until(() => kept.beats.some((beat) => beat.value.value === last));
    return kept.beats.map((beat) => beat.value.value);
"""


class Cable:
    """A TCP relay that can lose what passes through it, and then be cut."""

    def __init__(self, url):
        self.port, self.working, self.writers = urlsplit(url).port, True, []

    async def __aenter__(self):
        self.server = await asyncio.start_server(self.relay, "127.0.0.1", 0)
        self.url = f"opc.tcp://127.0.0.1:{self.server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self.server.close()
        self.mend()
        await asyncio.sleep(0.05)

    async def relay(self, reader, writer):
        self.writers.append(writer)
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.port)
        self.writers.append(far_writer)
        await asyncio.gather(self.carry(reader, far_writer), self.carry(far_reader, writer))

    async def carry(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                if self.working:
                    writer.write(data)
        writer.close()

    def mend(self):
        while self.writers:
            self.writers.pop().transport.abort()
        self.working = True


async def test_a_slow_ramp_and_a_change_of_quality_pass_either_deadband(start, node):
    device = Bench()
    async with start({"driver": {"type": "bench"}}, driver=device) as rig:
        await node(
            """
            const subscription = await subscribe(await connect(url));
            const band = (deadbandType, deadbandValue) => watch(subscription, id("LT1.PV"),
              { filter: new ua.DataChangeFilter({ trigger: 1, deadbandType, deadbandValue }) });
            kept.seen = [await band(1, 1), await band(2, 2.5)];
            """,
            url=rig.url,
        )
        for _ in range(20):
            device.levels[0] += 0.25
            await rig.scan()
        device.levels[0] = math.nan
        await rig.scan()
        absolute, percent = await node("""
            await until(() => kept.seen.every((seen) => seen.at(-1)?.statusCode.isBad()));
            await disconnectAll();
            return kept.seen.map((seen) => seen.map((change) => plain(change).slice(0, 2)));
        """)
    assert [value for value, _ in absolute] == [20, 21.25, 22.5, 23.75, 25, None]
    assert [value for value, _ in percent] == [20, 22.25, 24.5, None]
    assert absolute[-1][1] == "BadSensorFailure"


async def test_sampling_interval_queues_and_overflow(gateway, session):
    await session("""
        kept.subscription = await subscribe(session, { publishingEnabled: false, maxNotificationsPerPublish: 2 });
        const beat = (parameters) => watch(kept.subscription, id("Gateway.Heartbeat"), parameters);
        kept.seen = [await beat({ samplingInterval: 4000 }), await beat({ queueSize: 3 }),
          await beat({ queueSize: 3, discardOldest: false }), await beat({ queueSize: 1 }),
          await watch(kept.subscription, id("Gateway.Run")), await watch(kept.subscription, id("LT1.Alarm.Acked"))];
    """)
    await gateway.scan(9)
    seen = await session("""
        await kept.subscription.setPublishingMode(true);
        await until(() => kept.seen.flat().length === 12);
        return kept.seen.map((all) => all.map((c) => c.statusCode.hasOverflowBit ? `${c.value.value}!` : c.value.value));
    """)
    assert seen == [[1, 5, 9], ["8!", 9, 10], [1, 2, "10!"], [10], ["four-tank"], [True]]


async def test_an_item_that_only_samples_reports_when_triggered(gateway, session):
    await session("""
        const subscription = await subscribe(session);
        await watch(subscription, id("LIC1.SP"));
        kept.beats = await watch(subscription, id("Gateway.Heartbeat"), { queueSize: 1 });
        await until(() => kept.beats.length);
        const [trigger, linked] = Object.values(subscription.monitoredItems);
        await linked.setMonitoringMode(ua.MonitoringMode.Sampling);
        await subscription.setTriggering(trigger, [linked], []);
    """)
    await gateway.scan(5)
    await gateway.command("LIC1.SP", 30)
    assert await session(BEATS_UP_TO, last=6) == [1, 6]


async def test_nothing_comes_twice_after_a_cut_in_which_nothing_was_lost(gateway):
    async with opened(gateway.url) as old, opened(gateway.url) as new:
        await old.log_in()
        await new.log_in()
        number = await subscribe(old, item(1, "ns=2;s=Gateway.Heartbeat"))
        await old.call("CloseSession", DeleteSubscriptions=False)
        await new.call("TransferSubscriptions", SubscriptionIds=[number], SendInitialValues=False)
        new.ask("Publish")  # as node-opcua does: first this, and then it asks for the next message
        await new.call()
        gateway.server.subscriptions.all[number].cycle()
        with pytest.raises(Fault, match="BadMessageNotAvailable"):
            await new.call("Republish", SubscriptionId=number, RetransmitSequenceNumber=1)


async def test_no_change_is_missing_after_a_two_second_cut(gateway, node):
    async with Cable(gateway.url) as cable:
        await node(WATCH_HEARTBEAT, url=cable.url, options={}, subscription={})
        await node(BEATS_UP_TO, last=1)
        cable.working = False
        for _ in range(40):
            await gateway.scan()
            await asyncio.sleep(0.05)  # the client's timers run on the real clock
        cable.mend()
        await gateway.scan(5)
        beats = await node(BEATS_UP_TO, last=46)
        await node("return disconnectAll()")
    assert sorted(set(beats)) == list(range(1, 47))


@pytest.mark.parametrize("lifetime", [100_000, 30], ids=["transferred", "made anew"])
async def test_data_flows_again_after_the_session_has_timed_out(
    gateway, node, monkeypatch, lifetime
):
    monkeypatch.setattr(limits, "SESSION_TIMEOUT", (1.0, 1.0))
    async with Cable(gateway.url) as cable:
        lasting = {"requestedLifetimeCount": lifetime}
        await node(WATCH_HEARTBEAT, url=cable.url, options={}, subscription=lasting)
        cable.working = False

        async def timed_out():
            gateway.server.tidy()
            return not gateway.server.sessions.open

        await until(timed_out)
        monkeypatch.undo()
        cable.mend()
        await gateway.scan(5)
        assert (await node(BEATS_UP_TO, last=6))[-1] == 6
        await node("return disconnectAll()")


async def test_data_flows_again_after_a_restart(start, node):
    async with start() as rig:
        await node(WATCH_HEARTBEAT, url=rig.url, options={}, subscription={})
    async with start(port=urlsplit(rig.url).port) as rig:
        await rig.scan(6)
        assert (await node(BEATS_UP_TO, last=7))[-1] == 7
        await node("return disconnectAll()")


async def test_a_client_that_never_acknowledges_is_kept_within_bounds(gateway, client):
    await (await client.create_subscription(3_600_000, None)).subscribe_data_change(
        client.get_node("ns=2;s=Gateway.Heartbeat"), queuesize=5
    )
    (subscription,) = gateway.server.subscriptions.all.values()
    for _ in range(2 * limits.UNACKNOWLEDGED_MESSAGES):
        await gateway.scan()
        subscription.next_result(2**20)
    kept = list(subscription.unacknowledged)
    assert len(kept) == limits.UNACKNOWLEDGED_MESSAGES
    assert all(later == earlier + 1 for earlier, later in pairwise(kept))


async def test_a_subscription_counts_what_it_does(gateway):
    subscriptions = gateway.server.subscriptions
    async with opened(gateway.url) as wire:
        await wire.log_in()
        beats, off = (item(handle, "ns=2;s=Gateway.Heartbeat") for handle in (1, 2))
        beats.RequestedParameters.QueueSize, off.MonitoringMode = 3, ua.MonitoringMode.Disabled
        number = await subscribe(wire, beats, off, item(3, "i=2253", ["Message"]))
        await gateway.command("LIC1.SP", 30)
        await gateway.scan(4)
        subscriptions.flush()
        await wire.call("Publish")
        await wire.call("Republish", SubscriptionId=number, RetransmitSequenceNumber=1)
        with pytest.raises(Fault, match="BadMessageNotAvailable"):
            await wire.call("Republish", SubscriptionId=number, RetransmitSequenceNumber=2)
        await wire.call("SetPublishingMode", SubscriptionIds=[number], PublishingEnabled=False)
    (counted,) = subscriptions.diagnostics()
    assert (counted.DataChangeNotificationsCount, counted.EventNotificationsCount) == (3, 1)
    assert (counted.MonitoredItemCount, counted.DisabledMonitoredItemCount) == (3, 1)
    assert (counted.RepublishRequestCount, counted.RepublishMessageCount) == (2, 1)
    assert (counted.UnacknowledgedMessageCount, counted.NextSequenceNumber) == (1, 2)
    assert (counted.MonitoringQueueOverflowCount, counted.DisableCount) == (2, 1)
