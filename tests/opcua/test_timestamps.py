import pytest

READ = """
    const values = await session.read(nodes.map((nodeId) => ({ nodeId })));
    return values.map((v) => [+v.sourceTimestamp, +v.serverTimestamp]);
"""


@pytest.fixture
def now(gateway):
    return lambda: 1000 * gateway.live.frame.time.timestamp()


async def test_source_time_is_the_last_change_and_server_time_the_last_scan(gateway, session, now):
    names = ("LIC1.SP", "LIC1.Mode", "Control.Strategy", "Gateway.Heartbeat")
    nodes, began = [f"ns=2;s={name}" for name in names], now()
    await gateway.scan(3)
    await gateway.command("LIC1.SP", 30)
    written = now()
    await gateway.scan(3)
    await gateway.command("LIC1.SP", 30)
    await gateway.scan(3)
    expected = [[since, now()] for since in (written, began, began, now())]
    assert await session(READ, nodes=nodes) == expected
    first_reports = await session(
        """
        const subscription = await subscribe(session);
        const seen = await Promise.all(nodes.map((nodeId) => watch(subscription, nodeId)));
        await until(() => seen.every((each) => each.length));
        return seen.map(([v]) => [+v.sourceTimestamp, +v.serverTimestamp]);
        """,
        nodes=nodes,
    )
    assert first_reports == expected


async def test_a_change_counts_though_nobody_looked_and_it_was_undone(gateway, session, now):
    for setpoint in (30, gateway.live.frame["LIC1.SP"]):
        await gateway.scan(2)
        await gateway.command("LIC1.SP", setpoint)
    undone = now()
    await gateway.scan(2)
    assert await session(READ, nodes=["ns=2;s=LIC1.SP"]) == [[undone, now()]]


async def test_the_trigger_on_timestamps_leaves_an_unchanged_value_alone(gateway, session):
    await session("""
        const filter = new ua.DataChangeFilter({ trigger: ua.DataChangeTrigger.StatusValueTimestamp });
        kept.seen = await watch(await subscribe(session), id("LIC1.SP"), { filter });
    """)
    await gateway.scan(5)
    await gateway.command("LIC1.SP", 30)
    seen = await session("""
        await until(() => kept.seen.at(-1)?.value.value === 30);
        return kept.seen.map((v) => v.value.value);
    """)
    assert seen == [20, 30]


async def test_variables_that_are_no_tags_keep_their_source_time_too(gateway, session):
    nodes = ["ns=2;s=LT1.PV/EURange", "ns=2;s=LT1.Alarm/ActiveState/Id", "i=2255"]
    first = await session(READ, nodes=nodes)
    await gateway.scan(2)
    while (later := await session(READ, nodes=nodes))[0][1] == first[0][1]:
        pass  # until the server's time has moved on
    assert [source for source, _ in later] == [source for source, _ in first]
