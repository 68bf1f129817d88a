WATCH_EVENTS = """
    const names = ["EventId", "EventType", "SourceName", "ActiveState.Id", "AckedState.Id", "Comment",
      "LimitState.CurrentState", "ShelvingState.CurrentState", "ClientUserId"];
    const filter = ua.constructEventFilter(names, ua.ofType(type));
    kept.subscription = await subscribe(session);
    const seen = await watch(kept.subscription, notifier, { filter }, ua.AttributeIds.EventNotifier);
    kept.next = async () => {
      await until(() => seen.length);
      const values = seen.shift().map(({ value }) => value?.text ?? value);
      return (kept.last = Object.fromEntries(names.map((name, i) => [name, values[i]])));
    };
"""


async def test_a_high_level_is_seen_found_again_acknowledged_and_shelved(gateway, session):
    await session(WATCH_EVENTS, notifier="i=2253", type="AlarmConditionType")
    await gateway.command("LT2.Alarm.Hi", 30)
    await gateway.scan(4)
    raised = await session("return kept.next()")
    assert raised["EventType"] == "ns=0;i=9482"
    assert (raised["SourceName"], raised["LimitState.CurrentState"]) == ("LT2", "High")
    assert (raised["ActiveState.Id"], raised["AckedState.Id"]) == (True, False)

    await session(WATCH_EVENTS, notifier="ns=2;s=area:Tanks", type="AlarmConditionType")
    start, again, end = await session("""
        await ua.callConditionRefresh(session, kept.subscription.subscriptionId);
        return (kept.refreshed = [await kept.next(), await kept.next(), await kept.next()]);
    """)
    assert (start["EventType"], again, end["EventType"]) == ("ns=0;i=2787", raised, "ns=0;i=2788")

    statuses, acknowledged = await session("""
        const acknowledge = async (event) => (await session.acknowledgeCondition(id("LT2.Alarm"), event, "seen it")).name;
        const event = kept.refreshed[1].EventId;
        return [[await acknowledge(Buffer.alloc(16)), await acknowledge(event), await acknowledge(event)], await kept.next()];
    """)
    assert statuses == ["BadEventIdUnknown", "Good", "BadConditionBranchAlreadyAcked"]
    assert (acknowledged["AckedState.Id"], acknowledged["Comment"]) == (True, "seen it")

    status, shelved = await session("""
        const path = ua.makeBrowsePath(id("LT2.Alarm"), ".ShelvingState.TimedShelve");
        const { statusCode } = await session.call({ objectId: id("LT2.Alarm/ShelvingState"),
          methodId: (await session.translateBrowsePath(path)).targets[0].targetId,
          inputArguments: [{ dataType: "Double", value: 5000 }] });
        return [statusCode.name, await kept.next()];
    """)
    assert (status, shelved["ShelvingState.CurrentState"]) == ("Good", "TimedShelved")
    await gateway.scan(5)
    back = await session("return kept.next()")
    assert (back["ShelvingState.CurrentState"], back["AckedState.Id"]) == ("Unshelved", False)

    assert await session("return write(session, 'LT2.Alarm.Acked', 'Boolean', true)") == "Good"
    assert gateway.live.alarms["LT2.Alarm"].acknowledged


async def test_commands_are_audit_events_live_and_in_history(gateway, session):
    await session(WATCH_EVENTS, notifier="i=2253", type="AuditWriteUpdateEventType")
    for setpoint in range(21, 33):
        await gateway.command("LIC1.SP", setpoint)
    assert (await session("return kept.next()"))["ClientUserId"] == "script"
    gateway.recorder.flush()
    pages = await session("""
        const historyReadDetails = new ua.ReadEventDetails({ startTime: new Date(1e12), endTime: new Date(4e12), numValuesPerNode: 5,
          filter: ua.constructEventFilter(["NewValue"], ua.ofType("AuditWriteUpdateEventType")) });
        const pages = [];
        let continuationPoint;
        do {
          const request = new ua.HistoryReadRequest({ historyReadDetails, nodesToRead: [{ nodeId: "i=2253", continuationPoint }] });
          const [result] = (await session.historyRead(request)).results;
          pages.push(result.historyData.events.map((event) => +event.eventFields[0].value));
          ({ continuationPoint } = result);
        } while (continuationPoint?.length);
        return pages;
    """)
    assert pages == [[21, 22, 23, 24, 25], [26, 27, 28, 29, 30], [31, 32]]
