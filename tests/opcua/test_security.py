import json

import pytest
from asyncua import Client, ua

from tankscada.access.certificates import Certificates
from tankscada.core.users import Role
from tests.opcua.conftest import NodeError

SECURE = {"policy": "Basic256Sha256", "mode": "SignAndEncrypt"}
LOG_IN = "kept.session = await connect(url, options)"
SET_POINT = "return write(kept.session, 'LIC1.SP', 'Double', 42)"


@pytest.fixture
async def locked(start, node, tmp_path):
    """A gateway with the rules that hold off loopback, which trusts the client."""
    async with start(believed_host="plant-network") as rig:
        rig.access.accounts.add("olga", Role.OPERATOR, "correct horse")
        rig.access.accounts.add("vera", Role.VIEWER, "correct horse")
        options = {**SECURE, "user": "olga", "password": "correct horse"}
        with pytest.raises(NodeError, match="BadSecurityChecksFailed"):
            await node(LOG_IN, url=rig.url, options=options)
        rig.certificates = Certificates(tmp_path)
        (turned_away,) = rig.certificates.listed("rejected")
        rig.thumbprint = turned_away.thumbprint
        rig.certificates.move(rig.thumbprint[:12], "trusted")
        rig.log_in = lambda **other: node(LOG_IN, url=rig.url, options=options | other)
        yield rig
        await node("return disconnectAll()")


async def test_an_operator_logs_in_under_each_policy_and_is_audited(locked, node):
    for policy in ("Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"):
        for mode in ("Sign", "SignAndEncrypt"):
            await locked.log_in(policy=policy, mode=mode)
            assert await node(SET_POINT) == "Good"
    assert await node("return write(kept.session, 'LIC1.Kc', 'Double', 3)") == "BadUserAccessDenied"
    locked.recorder.flush()
    first = locked.history.events(kinds=["command"])[0]
    assert (first.user, first.via, first.old, first.new) == ("olga", "opcua", "20", "42")


async def test_all_others_are_refused(locked, node):
    for user, password in (("olga", "wrong horse"), ("admin", "anything")):
        with pytest.raises(NodeError, match="BadUserAccessDenied"):
            await locked.log_in(user=user, password=password)
    with pytest.raises(NodeError, match=r"(?i)anonymous"):
        await locked.log_in(user=None)

    await locked.log_in(user="vera")
    assert await node(SET_POINT) == "BadUserAccessDenied"
    level = "return (await kept.session.read({nodeId: id('LIC1.SP'), attributeId: 18})).value.value"
    assert await node(level) == 5  # read and history, no write
    assert locked["LIC1.SP"] == 20


async def test_a_removed_user_or_certificate_loses_its_session(locked, node):
    await locked.log_in()
    locked.access.accounts.remove("olga")
    refused = await node("""
        const wanted = { nodeId: id("LIC1.SP"), attributeId: 13, value: { value: { dataType: "Double", value: 42 } } };
        const request = new ua.WriteRequest({ nodesToWrite: [wanted] });
        return new Promise((resolve) => kept.session._performMessageTransaction(request, (error) => resolve(error.message)));
    """)
    assert "BadSessionIdInvalid" in refused
    await locked.log_in(user="vera")
    locked.certificates.move(locked.thumbprint, "rejected")
    locked.server.tidy()
    await node("await until(() => !kept.session.isChannelValid())")
    assert locked["LIC1.SP"] == 20


async def test_an_unsecured_channel_to_a_secure_server_serves_discovery_only(start):
    async with start(believed_host="plant-network") as rig:
        client = Client(rig.url)
        await client.connect_socket()
        await client.send_hello()
        await client.open_secure_channel()
        modes = {endpoint.SecurityMode for endpoint in await client.get_endpoints()}
        assert ua.MessageSecurityMode.None_ not in modes
        with pytest.raises(ua.uaerrors.BadSecurityPolicyRejected):
            await client.uaclient.create_session(ua.CreateSessionParameters())
        with pytest.raises(ua.UaError):
            await client.get_node("ns=2;s=LIC1.SP").write_value(50.0)
        await client.close_secure_channel()
        client.disconnect_socket()
        assert rig["LIC1.SP"] == 20


async def test_the_first_user_ends_anonymous_writing(gateway, session, node):
    assert await session(SET_POINT) == "Good"
    gateway.access.accounts.add("olga", Role.OPERATOR, "correct horse")
    assert await session(SET_POINT) == "BadUserAccessDenied"
    await node(LOG_IN, url=gateway.url, options={"user": "olga", "password": "correct horse"})
    assert await node(SET_POINT) == "Good"


async def test_nobody_adds_or_deletes_nodes(client):
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await client.nodes.objects.add_folder(2, "Mine")
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await client.delete_nodes([client.get_node("ns=2;s=LT1.PV")])


async def test_one_client_cannot_touch_the_subscription_of_another(gateway, client):
    theirs = [(await client.create_subscription(100, None)).subscription_id]
    async with Client(gateway.url) as other:
        (deleted,) = await other.uaclient.delete_subscriptions(theirs)
        (taken,) = await other.uaclient.transfer_subscriptions(
            ua.TransferSubscriptionsParameters(theirs)
        )
    assert (deleted.name, taken.StatusCode.name) == (
        "BadSubscriptionIdInvalid",
        "BadUserAccessDenied",
    )


def test_certificates_are_trusted_from_the_command_line(cli, tmp_path):
    other = Certificates(tmp_path / "hmi")
    other.identity("hmi", ["hmi.example"])
    assert cli("cert", "trust", other.own_certificate).status == 0
    (listed,) = json.loads(cli("cert", "list", "--json").out)
    assert listed["state"] == "trusted"
    assert cli("cert", "reject", listed["thumbprint"][:8]).status == 0
    assert json.loads(cli("cert", "list", "--json").out)[0]["state"] == "rejected"
    assert cli("cert", "trust", "ffff0000").status == 2
