"""Alarms as node-opcua sees them."""

# ruff: noqa: E501

_SET_UP = """
    const eventFilter = () => {
      const filter = ua.constructEventFilter(names, ua.ofType("ConditionType"));
      filter.selectClauses.length = names.length;
      return filter;
    };
    const simple = (value) => value?.name ?? (value instanceof ua.LocalizedText ? value.text ?? ""
      : Buffer.isBuffer(value) ? value.toString("hex") : value);
    const named = (fields) => Object.fromEntries(names.map((name, i) => [name, simple(fields[i].value)]));
    const subscription = await subscribe(kept.session = await connect(url, login));
    const seen = await watch(subscription, "i=2253", { filter: eventFilter() }, ua.AttributeIds.EventNotifier);
    const isOf = (type) => (fields) => fields[names.indexOf("EventType")].value.value === type;
    kept.simple = simple;
    kept.eventsAndRefresh = async () => {
      await ua.callConditionRefresh(kept.session, subscription.subscriptionId);
      await until(() => seen.some(isOf(ua.ObjectTypeIds.RefreshEndEventType)));
      const start = seen.findIndex(isOf(ua.ObjectTypeIds.RefreshStartEventType));
      const all = seen.splice(0).map(named);
      return [all.slice(0, start), all.slice(start + 1, -1)];
    };
    kept.history = async () => {
      const historyReadDetails = new ua.ReadEventDetails({ startTime: new Date(1e12), endTime: new Date(4e12), filter: eventFilter() });
      const { results } = await kept.session.historyRead(new ua.HistoryReadRequest({ historyReadDetails, nodesToRead: [{ nodeId: "i=2253" }] }));
      return results[0].historyData.events.map((event) => named(event.eventFields));
    };
"""
_CALL = """
    const argument = (value) => typeof value === "number" ? { dataType: "Double", value }
      : value?.event !== undefined ? { dataType: "ByteString", value: Buffer.from(value.event, "hex") }
      : { dataType: "LocalizedText", value: new ua.LocalizedText(typeof value === "string" ? { text: value } : value) };
    return (await kept.session.call({ objectId, methodId, inputArguments: given.map(argument) })).statusCode.name;
"""
FIELDS = """EventId EventType SourceName ConditionName Time Message Severity LastSeverity Retain
    Comment Comment.SourceTimestamp ClientUserId Quality Quality.SourceTimestamp NormalState
    EnabledState.Id ActiveState.Id AckedState.Id OutOfServiceState.Id SuppressedOrShelved
    LimitState.CurrentState HighLimit LowLimit SetpointNode ShelvingState.CurrentState
    ShelvingState.UnshelveTime""".split()  # noqa: SIM905


class Hmi:
    """A session that subscribes to every condition. An event is a dictionary of FIELDS."""

    def __init__(self, node, rig):
        self._node, self._rig = node, rig

    @classmethod
    async def of(cls, node, rig, role=None):
        """With a `role`, its user is named after that."""
        login = {}
        if role is not None:
            login = {"user": str(role), "password": "correct horse"}
            rig.access.accounts.add(login["user"], role, login["password"])
        await node(_SET_UP, url=rig.url, names=FIELDS, login=login)
        return cls(node, rig)

    async def events(self):
        """Those since the last look. The end of a refresh tells that no more are on their way."""
        return (await self._node("return kept.eventsAndRefresh()"))[0]

    async def refresh(self):
        return (await self._node("return kept.eventsAndRefresh()"))[1]

    async def history(self):
        self._rig.recorder.flush()
        return await self._node("return kept.history()")

    async def read(self, alarm, *paths):
        """Each value, or the name of its bad status."""
        code = """return (await kept.session.read(nodes.map((name) => ({ nodeId: id(name), attributeId: 13 }))))
            .map(({ statusCode, value }) => statusCode.isGood() ? kept.simple(value.value) : statusCode.name)"""
        return await self._node(code, nodes=[f"{alarm}/{path}" for path in paths])

    async def call(self, alarm, method, *given, on=None):
        """`method` is the name of the alarm's own, or a NodeId. An event stands for its EventId."""
        holder = f"ns=2;s={alarm}{'/ShelvingState' * ('helve' in method)}"
        given = [{"event": each["EventId"]} if _is_event(each) else each for each in given]
        method_id = method if "=" in method else f"{holder}/{method}"
        return await self._node(_CALL, objectId=on or holder, methodId=method_id, given=given)


def _is_event(argument):
    return isinstance(argument, dict) and "EventId" in argument


def fields(event, *names):
    return [event[name] for name in names]
