"""Who is connected and who was refused: in the Server object, the journal and audit events."""

import hashlib
import logging
from contextlib import suppress
from datetime import UTC, datetime

import pytest
from argon2 import PasswordHasher
from asyncua import Client, ua

from tankscada.access import accounts, clients, login_trail
from tankscada.core.users import Role
from tankscada.opcua import limits
from tankscada.opcua.alarms.events import event_fields
from tankscada.opcua.diagnostics import trail, variables
from tankscada.opcua.standard import family, standard_space
from tests.opcua.conftest import NodeError
from tests.opcua.wire import server_certificate

PASSWORD = "correct horse"
SECURE = {"policy": "Basic256Sha256", "mode": "SignAndEncrypt"}
SESSIONS, SECURITY, SUBSCRIPTIONS, SUMMARY = "i=3707", "i=3708", "i=2290", "i=2275"
REFUSALS = "ns=1;s=RecentRefusals"
READ = "const read = async (nodeId) => (await kept.session.read({ nodeId })).value.value;"
AUDITS = """
    const names = ["EventId", "EventType", "SourceName", "SourceNode", "Status", "StatusCodeId",
        "ClientUserId", "SessionId", "SecureChannelId", "ClientCertificateThumbprint",
        "RevisedSessionTimeout", "UserIdentityToken", "Certificate", "SecurityPolicyUri", "Message"];
    kept.filter = ua.constructEventFilter(names, ua.ofType("AuditSecurityEventType"));
    kept.named = (fields) => JSON.parse(JSON.stringify(
        Object.fromEntries(names.map((name, i) => [name, fields[i].value]))));
    kept.audits = await watch(await subscribe(kept.session), "i=2253", { filter: kept.filter },
        ua.AttributeIds.EventNotifier);
"""
HEARD = "await until(() => kept.audits.length >= count); return kept.audits.map(kept.named)"


@pytest.fixture(autouse=True)
def quick_hashes(monkeypatch):
    monkeypatch.setattr(accounts, "_hasher", PasswordHasher(1, 8, 1))


def journal(gateway):
    gateway.recorder.flush()
    return [each for each in gateway.history.events(kinds=["system"]) if each.via == "opcua"]


def type_of(audit):
    return ua.ObjectIdNames[ua.NodeId.from_string(audit["EventType"]).Identifier]


def assert_complete(gateway):
    """Each entry, as history gives it back, has every mandatory field of its type."""
    space, mandatory = standard_space(), ua.NodeId(ua.ObjectIds.ModellingRule_Mandatory)
    every_type = family(ua.NodeId(ua.ObjectIds.BaseEventType))
    gateway.recorder.flush()
    for event in gateway.history.events(kinds=["system", "command"]):
        fields = event_fields(event, gateway.live)
        wanted = {
            part.BrowseName.Name
            for each in every_type
            if fields["EventType"].Value in family(each)
            for part in space[each].references
            if part.IsForward and part.NodeClass == ua.NodeClass.Variable
            if any(rule.NodeId == mandatory for rule in space[part.NodeId].references)
        }
        assert "EventId" in wanted
        assert wanted <= set(fields), event


async def test_the_server_object_says_who_is_connected_and_counts_truly(gateway, node):
    gateway.access.accounts.add("erin", Role.ENGINEER, PASSWORD)
    found = await node(
        READ
        + """
        const session = kept.session = await connect(url, { user: "erin", password });
        const counts = await watch(await subscribe(session), "i=2277");
        const other = kept.other = await connect(url, { applicationName: "Panel 2" });
        const subscription = await subscribe(other, { requestedPublishingInterval: 30 });
        const levels = await watch(subscription, id("LT1.PV"));
        await watch(subscription, id("LT2.PV"));
        await until(() => levels.length);
        await other.read({ nodeId: id("LT1.PV") });
        await other.read({ nodeId: id("LT1.PV") }, -1).catch(() => {});
        await connect(url, { user: "erin", password: "a guess" }).catch(() => {});
        const forAViewer = await other.read(secret.map((nodeId) => ({ nodeId })));
        kept.counts = counts;
        return {
            values: await Promise.all(wanted.map(read)),
            other: other.sessionId,
            subscription: subscription.subscriptionId,
            forAViewer: forAViewer.map((each) => each.statusCode.name),
        };
        """,
        url=gateway.url,
        password=PASSWORD,
        wanted=[SUMMARY, SESSIONS, SECURITY, SUBSCRIPTIONS, REFUSALS, "i=2294", "i=2994"],
        secret=[SECURITY, REFUSALS],
    )
    summary, sessions, security, subscriptions, refusals, *flags = found["values"]
    assert flags == [True, True]
    assert found["forAViewer"] == ["BadUserAccessDenied"] * 2
    expected = {
        "currentSessionCount": 2,
        "cumulatedSessionCount": 3,
        "rejectedSessionCount": 1,
        "securityRejectedSessionCount": 1,
        "currentSubscriptionCount": 2,
        "cumulatedSubscriptionCount": 2,
        "publishingIntervalCount": 2,
        "securityRejectedRequestsCount": 1,
        "rejectedRequestsCount": 2,
    }
    assert {name: summary[name] for name in expected} == expected

    panel = sessions[1]
    assert panel["sessionId"] == found["other"]
    assert panel["clientDescription"]["applicationName"]["text"] == "Panel 2"
    assert (panel["currentSubscriptionsCount"], panel["currentMonitoredItemsCount"]) == (1, 2)
    assert panel["createMonitoredItemsCount"] == {"totalCount": 2, "errorCount": 0}
    assert panel["readCount"]["errorCount"] == 1
    assert panel["clientConnectionTime"] < panel["clientLastContactTime"]
    assert [
        (each["clientUserIdHistory"], each["authenticationMechanism"]) for each in security
    ] == [
        (["erin"], "UserName"),
        (["anonymous"], "Anonymous"),
    ]
    assert (security[0]["encoding"], security[0]["securityMode"]) == ("UA Binary", "None")
    its = next(each for each in subscriptions if each["subscriptionId"] == found["subscription"])
    assert (its["sessionId"], its["monitoredItemCount"]) == (found["other"], 2)
    assert its["dataChangeNotificationsCount"] >= 1
    (refusal,) = refusals
    assert "127.0.0.1" in refusal
    assert refusal.endswith("erin: BadUserAccessDenied: wrong user name or password")

    await gateway.scan()
    seen = "await until(() => kept.counts.length > 3); return kept.counts.map((c) => c.value.value)"
    assert await node(seen) == [1, 2, 3, 2]

    # What an engineer subscribed to is not for whoever has the session next.
    await node(
        """kept.secrets = await watch(await subscribe(kept.session), secret);
        await kept.session.changeUser({ type: ua.UserTokenType.Anonymous });""",
        secret=SECURITY,
    )
    await gateway.scan()
    await node("await until(() => kept.secrets.at(-1)?.statusCode.name === 'BadUserAccessDenied')")


async def test_no_variable_of_the_server_is_good_and_null(client):
    async def variables_under(parent):
        for each in await parent.get_children_descriptions():
            if each.NodeId.NamespaceIndex != 2:
                if each.NodeClass == ua.NodeClass.Variable:
                    yield each
                async for below in variables_under(client.get_node(each.NodeId)):
                    yield below

    found = {each.NodeId: each async for each in variables_under(client.nodes.server)}
    del found[ua.NodeId.from_string(SECURITY)]  # which asyncua cannot decode
    values = await client.read_attributes([client.get_node(each) for each in found])
    by_name = {each.BrowseName.Name: v for each, v in zip(found.values(), values, strict=True)}
    assert by_name["CurrentSessionCount"].Value.Value == 1
    assert by_name["RecentRefusals"].Value.Value == []
    assert [v.StatusCode.name for v in values if not v.StatusCode.is_good()] == []
    assert [name for name, value in by_name.items() if value.Value.Value is None] == []

    many = [client.get_node(SESSIONS)] * (variables.MOST_READS_AT_ONCE + 1)
    *allowed, last = await client.read_attributes(many)
    assert (allowed[-1].StatusCode.name, last.StatusCode.name) == ("Good", "BadTooManyOperations")


async def test_a_session_is_audited_from_its_creation_to_its_end(gateway, session, node):
    await session(AUDITS + "await write(session, 'LIC1.SP', 'Double', 30)")
    gateway.access.accounts.add("olga", Role.OPERATOR, PASSWORD)
    login = {"url": gateway.url, "password": PASSWORD}
    first = await node(
        """const olga = await connect(url, { user: "olga", password, requestedSessionTimeout: 70000 });
        const { sessionId } = olga;
        await olga.close();
        await connect(url, { user: password, password: "olga" }).catch(() => {});
        await connect(url);
        await connect(url, { user: "olga", password });
        return sessionId""",
        **login,
    )
    *_, anonymous, _ = gateway.server.sessions.open.values()
    anonymous.timeout = 0
    gateway.access.accounts.remove("olga")
    gateway.server.tidy()

    audits = await node(HEARD, count=12)
    create = ("AuditCreateSessionEventType", "Session/CreateSession", "System/CreateSession", True)
    activate = ("AuditActivateSessionEventType", "Session/ActivateSession")
    assert [(type_of(a), a["SourceName"], a["ClientUserId"], a["Status"]) for a in audits] == [
        create,
        (*activate, "olga", True),
        ("AuditSessionEventType", "Session/CloseSession", "olga", True),
        create,
        (*activate, "", False),
        ("AuditSessionEventType", "Session/CloseSession", "System/CloseSession", True),
        create,
        (*activate, "anonymous", True),
        create,
        (*activate, "olga", True),
        ("AuditSessionEventType", "Session/Timeout", "anonymous", True),
        ("AuditSessionEventType", "Session/Terminated", "olga", True),
    ]
    assert {each["SessionId"] for each in audits[:3]} == {first}
    assert {each["SourceNode"] for each in audits} == {"ns=0;i=2253"}
    assert audits[0]["SecureChannelId"] == audits[1]["SecureChannelId"] != "0"
    assert audits[0]["RevisedSessionTimeout"] == 70000
    assert audits[1]["UserIdentityToken"]["userName"] == "olga"
    assert not audits[1]["UserIdentityToken"].get("password")
    entries = journal(gateway)
    assert PASSWORD not in repr([audits, entries, gateway.access.clients.refusals])
    assert sum("wrong user name" in each.message for each in entries) == 1

    stored = await session(
        """const details = new ua.ReadEventDetails({ filter: kept.filter,
            startTime: new Date(Date.now() - 3600e3), endTime: new Date(Date.now() + 3600e3) });
        const { results } = await session.historyRead(new ua.HistoryReadRequest({
            nodesToRead: [{ nodeId: "i=2253" }], historyReadDetails: details }));
        return results[0].historyData.events.map((each) => kept.named(each.eventFields))"""
    )
    assert stored[2:] == audits
    summary = await session(READ + "return read(summary)", summary=SUMMARY)
    assert (summary["sessionTimeoutCount"], summary["sessionAbortCount"]) == (1, 1)
    assert_complete(gateway)


async def test_each_refusal_says_why_in_the_log_the_journal_and_its_audit_events(
    gateway, session, node, caplog, monkeypatch
):
    await session(AUDITS)
    weak = {"policy": "Basic256", "mode": "Sign"}
    with pytest.raises(NodeError, match="BadSecurityChecksFailed"):
        await node("await connect(url, options)", url=gateway.url, options=SECURE)
    with pytest.raises(NodeError, match="rejected by server"):
        await node(
            'await connect(url, { ...options, serverCertificate: Buffer.from(own, "hex") })',
            own=(await server_certificate(gateway.url)).hex(),
            url=gateway.url,
            options=weak,
        )
    monkeypatch.setattr(limits, "SESSIONS", 1)
    with pytest.raises(NodeError, match="BadTooManySessions"):
        await node("await connect(url)", url=gateway.url)

    untrusted, certificate, channel, full = await node(HEARD, count=4)
    assert list(map(type_of, (untrusted, certificate, channel, full))) == [
        "AuditCreateSessionEventType",
        "AuditCertificateUntrustedEventType",
        "AuditOpenSecureChannelEventType",
        "AuditCreateSessionEventType",
    ]
    assert not any(each["Status"] for each in (untrusted, certificate, channel, full))
    thumbprint = hashlib.sha1(bytes(certificate["Certificate"]["data"])).hexdigest()
    assert untrusted["ClientCertificateThumbprint"] == thumbprint
    assert certificate["SourceName"] == "Security/Certificate"
    assert channel["SecurityPolicyUri"].endswith("#Basic256")
    assert channel["ClientUserId"] == "System/OpenSecureChannel"

    refusals = gateway.access.clients.refusals[::-1]
    statuses = ["BadSecurityChecksFailed", "BadSecurityPolicyRejected", "BadTooManySessions"]
    assert [each.status for each in refusals] == statuses
    for refusal, word in zip(refusals, ("trust", "Basic256", "sessions"), strict=True):
        assert word in refusal.reason
        assert caplog.text.count(refusal.reason) == 1
        assert sum(refusal.reason in each.message for each in journal(gateway)) == 1
    assert_complete(gateway)


async def test_a_client_that_keeps_trying_floods_nothing(gateway, client, caplog, monkeypatch):
    async def try_as(names):
        for name in names:
            stranger.name = name
            with suppress(ua.uaerrors.BadTooManySessions):
                await stranger.create_session()

    def refusals():
        return [each.message for each in journal(gateway) if each.status != "Good"]

    reported = []
    monkeypatch.setattr(gateway.server.subscriptions, "report", reported.append)
    monkeypatch.setattr(trail, "MOST_UNJOURNALED_A_MINUTE", 40)
    monkeypatch.setattr(limits, "SESSIONS", 1)
    stranger = Client(gateway.url, timeout=30)
    await stranger.connect_sessionless()
    await try_as(["Panel"] * 30)
    (listed,) = gateway.access.clients.refusals
    assert (listed.count, len(refusals()), len(reported)) == (30, 1, 30)
    gateway.clock.advance(3600)
    await try_as(["Panel"])
    assert refusals()[1].endswith("(29 more since the last entry)")

    await try_as(f'{number}"\n\x1b[2J\u202e{"x" * 5000}' for number in range(100))
    await stranger.disconnect_sessionless()
    *logged, last = (each.message for each in caplog.records if each.name == login_trail.__name__)
    assert last.startswith("Not all further refusals are logged")
    assert len(refusals()) == len(logged) == 1 + login_trail.MOST_REFUSALS_AN_ADDRESS
    assert len(gateway.access.clients.refusals) == clients.MOST_REFUSALS_AN_ADDRESS
    assert len(reported) == len(refusals()) + 29 + 40
    for line in (*refusals(), *logged):
        assert (line.isprintable(), line.count('"'), len(line) < 300) == (True, 2, True)
    assert not [each for each in caplog.records if each.levelno > logging.WARNING]


def test_the_list_of_refusals_is_bounded_over_any_number_of_addresses():
    record, now = clients.Clients(), datetime.now(UTC)
    for number in range(1000):
        record.refused(clients.Refusal(f"address {number}", "", "", "Bad", "why", now, now))
    assert (len(record.refusals), record.refusals[0].address) == (100, "address 999")
