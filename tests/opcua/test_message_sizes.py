"""Nothing that is subscribed to is lost because a client takes only small messages."""

import pytest
from asyncua import ua

from tests.opcua.wire import Fault, item, opened, subscribe

FIELDS = ["EventId", "EventType", "SourceName", "Time", "Message", "NewValue", "Comment"]
BEAT, RUN, SERVER = "ns=2;s=Gateway.Heartbeat", "ns=2;s=Gateway.Run", "i=2253"
TOO_LARGE = ua.StatusCode(ua.StatusCodes.BadEncodingLimitsExceeded)


async def pending(gateway, wire):
    """The messages up to the first that says that there are no more."""
    gateway.server.subscriptions.flush()
    results = [await wire.call("Publish")]
    while results[-1].MoreNotifications:
        results.append(await wire.call("Publish"))
    return [each.NotificationMessage for each in results]


def by_handle(messages):
    found = {}
    for part in (part for message in messages for part in message.NotificationData):
        for change in getattr(part, "MonitoredItems", ()):
            good = change.Value.StatusCode.is_good()
            value = change.Value.Value.Value if good else change.Value.StatusCode
            found.setdefault(change.ClientHandle, []).append(value)
        for event in getattr(part, "Events", ()):
            fields = [each.Value for each in event.EventFields]
            found.setdefault(event.ClientHandle, []).append(fields)
    return found


async def burst(gateway, count=60):
    for number in range(count):
        await gateway.command("LIC1.SP", 21 + number / 10, comment="é" * 150)
        await gateway.scan()


async def test_node_opcua_with_16_kib_gets_every_event_of_a_burst(gateway, node):
    await node(
        """
        const session = await connect(url, { transportSettings: { maxMessageSize: 16384 } });
        kept.subscription = await subscribe(session, { publishingEnabled: false });
        const filter = ua.constructEventFilter(fields, ua.ofType("AuditWriteUpdateEventType"));
        kept.seen = await watch(kept.subscription, "i=2253", { filter }, ua.AttributeIds.EventNotifier);
        """,
        url=gateway.url,
        fields=FIELDS * 4,  # as many as an HMI selects
    )
    await burst(gateway)
    written = await node("""
        await kept.subscription.setPublishingMode(true);
        await until(() => kept.seen.length >= 60);
        await disconnectAll();
        return kept.seen.map((fields) => Number(fields[5].value));
    """)
    assert written == pytest.approx([21 + number / 10 for number in range(60)])


async def test_values_texts_and_events_arrive_whole_under_each_kind_of_limit(gateway):
    items = [item(0, SERVER, FIELDS * 3), *(item(n, (BEAT, RUN)[n % 2]) for n in range(1, 40))]
    async with (
        opened(gateway.url) as unlimited,
        opened(gateway.url, MaxMessageSize=8192) as by_size,
        opened(gateway.url, MaxChunkCount=2, ReceiveBufferSize=8192) as by_chunks,
        opened(gateway.url) as by_session,
    ):
        wires = (unlimited, by_size, by_chunks, by_session)
        for wire in wires:
            await wire.log_in(MaxResponseMessageSize=3000 if wire is by_session else 0)
        for wire in wires:
            await subscribe(wire, *items)
        for letter in "abc":
            await gateway.command("Gateway.Run", letter * 60)
            await burst(gateway, 15)
        (whole,) = await pending(gateway, unlimited)
        for wire, most in [(by_size, 8192), (by_chunks, 16384), (by_session, 3000 + 24)]:
            wire.sizes.clear()
            assert by_handle(await pending(gateway, wire)) == by_handle([whole])
            assert 0.9 * most < max(map(sum, wire.sizes)) <= most
        assert max(map(len, by_chunks.sizes)) == 2
    assert len(by_handle([whole])[0]) >= 45


async def test_what_can_never_fit_is_told_of_and_holds_nothing_up(gateway):
    async with opened(gateway.url) as wire:
        await wire.log_in(MaxResponseMessageSize=280)
        events = item(0, SERVER, ["SourceName", *["Message"] * 20])
        await subscribe(wire, events, item(1, RUN), item(2, BEAT))
        await gateway.command("Gateway.Run", "long " + "水" * 55)
        await gateway.scan()
        await gateway.command("Gateway.Run", "short")
        await gateway.scan()
        events, runs, beats = (
            values for _, values in sorted(by_handle(await pending(gateway, wire)).items())
        )
    assert runs == ["four-tank", TOO_LARGE, "short"]
    assert beats == list(range(1, gateway["Gateway.Heartbeat"] + 1))
    assert [event[0] for event in events].count("Gateway.Run") == 2
    assert all(TOO_LARGE in event for event in events)


async def test_a_smaller_client_that_takes_over_gets_all_that_was_missed_in_order(gateway):
    async with opened(gateway.url) as large, opened(gateway.url, MaxMessageSize=8192) as small:
        await large.log_in()
        await small.log_in()
        number = await subscribe(large, item(0, SERVER, FIELDS * 3), item(1, BEAT))
        missed = []
        for count in (1, 60, 2):
            await burst(gateway, count)
            missed += await pending(gateway, large)
        await large.call("CloseSession", DeleteSubscriptions=False)

        asked = {"SubscriptionIds": [number], "SendInitialValues": False}
        (moved,) = (await small.call("TransferSubscriptions", **asked)).Results
        assert moved.AvailableSequenceNumbers == [1, 2, 3]

        async def again(sequence):
            asked = {"SubscriptionId": number, "RetransmitSequenceNumber": sequence}
            return (await small.call("Republish", **asked)).NotificationMessage

        received = [await again(1), await again(2)]
        assert await again(2) == received[1]
        with pytest.raises(Fault, match="BadMessageNotAvailable"):
            await again(3)
        await gateway.scan()
        received += await pending(gateway, small)
    expected, found = by_handle(missed), by_handle(received)
    assert found[0][: len(expected[0])] == expected[0]
    assert found[1] == list(range(1, gateway["Gateway.Heartbeat"] + 1))


async def test_items_are_not_made_if_the_client_could_not_be_told_of_them(gateway):
    async with opened(gateway.url, MaxMessageSize=8192) as wire:
        await wire.log_in()
        with pytest.raises(Fault, match="BadResponseTooLarge"):
            await subscribe(wire, *[item(1, BEAT)] * 350)
        await subscribe(wire, *[item(1, BEAT)] * 349)
    assert [len(s.items.by_id) for s in gateway.server.subscriptions.all.values()] == [0, 349]
