"""What a client learns of the server itself: how much of the plant it sees, and that it stops."""

import asyncio

from asyncua import Client

from tankscada.access.policy import Access
from tankscada.opcua.diagnostics.status import ServerStatus
from tankscada.opcua.server import OpcUaServer
from tankscada.opcua.services import shutdown
from tests.drivers.plc import Plc
from tests.end_to_end.processes import serving_beside
from tests.end_to_end.test_serve import needs_signals, sql
from tests.rigs import recorded, stepped
from tests.runtime.pilot import pilot_plant, pilot_plc, plant_of
from tests.runtime.test_several_devices import SPLIT
from tests.virtual_time import virtual

WATCH = """
    kept.session = await connect(url, options);
    const subscription = await subscribe(kept.session, { requestedPublishingInterval: interval });
    kept.seen = await Promise.all(nodes.map((nodeId) => watch(subscription, nodeId, { samplingInterval })));
    kept.events = await watch(subscription, "i=2253",
        { filter: ua.constructEventFilter(["SystemState"], ua.ofType("SystemStatusChangeEventType")) },
        ua.AttributeIds.EventNotifier);
"""
SEEN = """
    await until(() => kept.seen.every((each) => each.length >= count));
    return kept.seen.map((each) => each.map((change) => change.value.value));
"""
STATE, SECONDS, REASON, LEVEL = "i=2259", "i=2992", "i=2993", "i=2267"


async def test_the_service_level_follows_the_devices_and_the_scan(tmp_path, node):
    levels, valves = await Plc().plug(), await Plc().plug()
    levels.latency = valves.latency = 0
    plant = plant_of(
        SPLIT, {"devices.levels.port": levels.port, "devices.valves.port": valves.port}
    )
    async with recorded(plant, tmp_path) as rig:
        access = Access(tmp_path, plant, "127.0.0.1")
        server = OpcUaServer(rig.live, access, rig.history, tmp_path, "127.0.0.1", 0)
        await server.start()
        try:
            # Sampled so seldom that the last frame before a stall does not catch it.
            watched = {"nodes": [LEVEL], "interval": 20, "samplingInterval": 5000}
            await node(WATCH, url=server.url, options={}, **watched)
            await rig.scan(5)
            rig.clock.advance(3)
            rig.live.check_freshness()
            rig.clock.advance(3)
            server.tidy()
            assert await node(SEEN, count=2) == [[255, 1]]

            await rig.scan(10)
            for device in (levels, valves):
                device.fail(exception=4)
                await rig.scan(10)
            assert await node(SEEN, count=5) == [[255, 1, 255, 99, 1]]
            assert (
                await node(f"return (await kept.session.read({{ nodeId: '{STATE}' }})).value.value")
                == 0
            )
            await node("return disconnectAll()")
        finally:
            await server.stop()
            for device in (levels, valves):
                device.mend()  # or the stop would keep trying to make it safe
            await rig.stop()
            levels.unplug()
            valves.unplug()


@virtual
async def test_one_missed_reply_leaves_a_lone_device_healthy_and_its_loss_is_no_data(tmp_path):
    plc = await pilot_plc()
    async with stepped(pilot_plant(plc), tmp_path) as rig:
        status, levels = ServerStatus(rig.live), []
        plc.unplug()
        for _ in range(6):
            await rig.scan()
            levels.append(status.service_level())
        assert (levels[0], levels[-1], set(levels)) == (255, 1, {255, 1})


async def test_a_deaf_client_is_not_waited_for_and_a_slow_one_is_told(start, node, monkeypatch):
    monkeypatch.setattr(shutdown, "SECONDS_TILL_SHUTDOWN", 3600)
    async with asyncio.timeout(60), start() as gateway:
        deaf = Client(gateway.url, timeout=30)
        await deaf.connect()
        subscription = await deaf.create_subscription(10, None)
        await subscription.subscribe_data_change(deaf.get_node(STATE))
        deaf.uaclient.protocol.transport.pause_reading()
        seldom = {"nodes": [STATE], "interval": 100_000, "samplingInterval": 100_000}
        await node(WATCH, url=gateway.url, options={"requestedSessionTimeout": 3.6e6}, **seldom)
    deaf.uaclient.protocol.transport.resume_reading()
    await asyncio.gather(deaf.disconnect(), return_exceptions=True)
    assert await node(SEEN, count=2) == [[0, 4]]


@needs_signals
async def test_sigterm_is_announced_and_the_client_returns_by_itself(tmp_path, node):
    keen = {"connectionStrategy": {"maxRetry": -1, "initialDelay": 50, "maxDelay": 200}}
    watched = {"nodes": [STATE, SECONDS, REASON, LEVEL], "interval": 500, "samplingInterval": 0}
    async with serving_beside(tmp_path) as gateway:
        await node(WATCH, url=gateway.opc_url, options=keen, **watched)
        await node(SEEN, count=1)
    last = [values[-1] for values in await node(SEEN, count=2)]
    assert last == [4, 1, {"text": "The gateway is stopping"}, 0]
    assert await node("return kept.events.map(([state]) => state.value)") == [4]
    stopped, ended = sql(tmp_path, "select message from events order by id")[-2:]
    assert stopped == ("Stopped",)  # the outputs were safe first
    assert ended[0].endswith("has ended: the gateway stopped")

    async with serving_beside(tmp_path, "--opc-port", gateway.opc_url.rpartition(":")[2]):
        await node("await until(() => kept.seen[0].at(-1).value.value === 0)")
        await node("return disconnectAll()")
