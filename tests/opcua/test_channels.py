"""Secure channels: their tokens, and what is refused before there is a session."""

import asyncio
from contextlib import AsyncExitStack
from types import SimpleNamespace

import pytest
from asyncua import ua
from asyncua.crypto import security_policies as policies

from tankscada.opcua import limits
from tankscada.opcua.transport import tokens
from tests.opcua.conftest import NodeError
from tests.opcua.wire import (
    Closed,
    Fault,
    Mode,
    certificate,
    key,
    opened,
    plugged,
    secured,
    server_certificate,
)

UNKNOWN_TOKEN = "BadSecureChannelTokenUnknown"


@pytest.fixture
def clock(monkeypatch):
    """By which tokens expire. The test's tokens last 100 s."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(tokens, "monotonic", lambda: clock.now)
    return clock


@pytest.fixture
async def each_mode(gateway):
    own = await server_certificate(gateway.url)
    return [
        policies.SecurityPolicyNone,
        secured(own, Mode.Sign, policies.SecurityPolicyAes128Sha256RsaOaep),
        secured(own, Mode.SignAndEncrypt, policies.SecurityPolicyAes256Sha256RsaPss),
    ]


async def answered_with(wire, token):
    wire.token = token
    await wire.call()
    return wire.answered_with


async def test_each_renewal_gives_a_token_of_its_own_and_using_it_ends_the_older(
    gateway, each_mode
):
    for policy in each_mode:
        async with opened(gateway.url, policy) as wire:
            first, second, third = wire.token, await wire.open(), await wire.open()
            ids = [first, second.TokenId, third.TokenId]
            assert len(set(ids)) == 3
            assert second.ChannelId == third.ChannelId
            assert [await answered_with(wire, token) for token in ids] == ids
            with pytest.raises(Closed, match=UNKNOWN_TOKEN):
                await answered_with(wire, second.TokenId)


async def test_an_expired_token_is_not_sent_with_and_is_accepted_for_a_quarter_more(
    gateway, each_mode, clock
):
    for policy in each_mode:
        clock.now = 0
        async with opened(gateway.url, policy) as wire:
            old, clock.now = wire.token, 75
            new = (await wire.open()).TokenId
            clock.now = 99
            assert await answered_with(wire, old) == old
            clock.now = 124
            assert await answered_with(wire, old) == new
            clock.now = 126
            with pytest.raises(Closed, match=UNKNOWN_TOKEN):
                await answered_with(wire, old)


async def test_notifications_wait_for_a_late_renewal(gateway, clock):
    async with opened(gateway.url) as wire:
        await wire.log_in()
        clock.now = 110
        await wire.call("CreateSubscription", RequestedPublishingInterval=3_600_000)
        (subscription,) = gateway.server.subscriptions.all.values()
        wire.ask("Publish")
        await wire.call()
        subscription.cycle()
        renewed = await wire.open()
        subscription.cycle()
        assert (await wire.receive()).SubscriptionId == subscription.id
        assert wire.answered_with == renewed.TokenId


async def test_lifetimes_are_revised_and_a_channel_that_is_not_renewed_is_closed(
    gateway, monkeypatch, caplog
):
    async with opened(gateway.url) as wire:
        revised = [(await wire.open(each)).RevisedLifetime for each in (0, 0.001, 60, 4e6)]
    assert revised == [3_600_000, 1000, 60_000, 3_600_000]
    monkeypatch.setattr(limits, "TOKEN_LIFETIME", (0.02, 0.02))
    async with opened(gateway.url) as wire:
        with pytest.raises(Closed, match=UNKNOWN_TOKEN):
            await wire.receive()
    assert "did not renew its secure channel" in caplog.text


async def test_node_opcua_loses_nothing_while_it_renews_again_and_again(gateway, node):
    await node(
        """
        const session = await connect(url, { tokenRenewalInterval: 20 });
        kept.renewals = 0;
        session._client.on("security_token_renewed", () => kept.renewals++);
        kept.beats = await watch(await subscribe(session), id("Gateway.Heartbeat"));
        """,
        url=gateway.url,
    )
    for renewals in range(12):
        await node("await until(() => kept.renewals > renewals)", renewals=renewals)
        await gateway.scan()
    beats = await node("""
        await until(() => kept.beats.length === 13);
        await disconnectAll();
        return kept.beats.map((beat) => beat.value.value);
    """)
    assert beats == list(range(1, 14))


async def test_a_renewal_may_change_nothing_but_the_keys(gateway):
    own = await server_certificate(gateway.url)
    other_policy = secured(own, policy=policies.SecurityPolicyAes128Sha256RsaOaep)
    for changes, status in [
        ({"policy": secured(own, own=certificate("another"))}, "BadSecurityChecksFailed"),
        ({"policy": other_policy}, "BadSecurityPolicyRejected"),
        ({"policy": policies.SecurityPolicyNone}, "BadSecurityPolicyRejected"),
        ({"SecurityMode": Mode.Sign}, "BadSecurityModeRejected"),
        ({"RequestType": ua.SecurityTokenRequestType.Issue}, "BadRequestTypeInvalid"),
        ({"ClientNonce": bytes(16)}, "BadNonceInvalid"),
        ({"ClientNonce": b"n" * 32}, "BadNonceInvalid"),
    ]:
        async with opened(gateway.url, secured(own)) as wire:
            await wire.open(ClientNonce=b"n" * 32)
            with pytest.raises(Closed if "policy" in changes else Fault, match=status):
                await wire.open(**changes)


async def test_sequence_numbers_may_wrap_but_not_skip_or_repeat(gateway):
    for step in (1, -1):
        async with plugged(gateway.url) as wire:
            wire.sequence = 2**32 - 3
            await wire.hello()
            await wire.open()
            for _ in range(4):
                await wire.call()
            wire.sequence += step
            with pytest.raises(Closed, match="BadSecurityChecksFailed"):
                await wire.call()


def named(uri):
    def policy():
        made = policies.SecurityPolicyNone()
        made.URI = uri
        return made

    return policy


async def test_a_channel_that_cannot_be_opened_is_told_why_and_so_is_the_log(gateway, caplog):
    own, no_security = await server_certificate(gateway.url), policies.SecurityPolicyNone
    standard = "http://opcfoundation.org/UA/SecurityPolicy#"
    old = secured(own, policy=policies.SecurityPolicyBasic256)
    older = secured(own, policy=policies.SecurityPolicyBasic128Rsa15)
    renew = {"RequestType": ua.SecurityTokenRequestType.Renew}
    for policy, changes, status, logged in [
        (old, {}, "BadSecurityPolicyRejected", "Basic256, which is not offered"),
        (older, {}, "BadSecurityPolicyRejected", "Basic128Rsa15, which is not offered; set it to"),
        (named(f"{standard}ECC_nistP256"), {}, "BadSecurityPolicyRejected", "ECC_nistP256"),
        (named("a\nb" * 999), {}, "BadSecurityPolicyRejected", "policy a?ba?b"),
        (no_security, {"SecurityMode": Mode.Sign}, "BadSecurityModeRejected", "policy None"),
        (secured(own), {"SecurityMode": Mode.None_}, "BadSecurityModeRejected", "set it to Sign"),
        (named(f"{standard}Basic256Sha256"), {}, "BadSecurityChecksFailed", "no certificate"),
        (secured(certificate("earlier")), {}, "BadCertificateInvalid", "an earlier one"),
        (secured(own), {"ClientNonce": None}, "BadNonceInvalid", "32 bytes"),
        (no_security, renew, "BadTcpSecureChannelUnknown", "a channel that has ended"),
    ]:
        async with plugged(gateway.url, policy) as wire:
            await wire.hello()
            # What is wrong inside a soundly secured request is answered as securely.
            with pytest.raises(Fault if changes else Closed, match=status):
                await wire.open(**changes)
        assert logged in caplog.text


async def test_node_opcua_with_basic256_is_refused_and_leaves_a_line_in_the_log(
    gateway, node, caplog
):
    with pytest.raises(NodeError, match="rejected by server"):  # it only prints the status
        await node(
            """
            const serverCertificate = Buffer.from(own, "hex");
            await connect(url, { policy: "Basic256", mode: "SignAndEncrypt", serverCertificate });
            """,
            url=gateway.url,
            own=(await server_certificate(gateway.url)).hex(),
        )
    assert "policy Basic256, which is not offered; set it to Basic256Sha256" in caplog.text


async def test_a_client_may_send_its_issuers_with_its_certificate(gateway):
    own = await server_certificate(gateway.url)

    def with_issuer():
        leaf = certificate("hmi", "ca")
        return policies.SecurityPolicyBasic256Sha256(
            own, leaf, key(2048), Mode.Sign, host_cert_chain=[certificate("ca")]
        )

    async with opened(gateway.url, with_issuer) as wire:
        renewed = await wire.open(policy=secured(own, Mode.Sign, own=certificate("hmi", "ca")))
        assert await answered_with(wire, renewed.TokenId) == renewed.TokenId


async def test_what_is_wrong_with_a_connection_is_news_but_an_empty_one_is_not(gateway, caplog):
    async with plugged(gateway.url):
        pass
    async with opened(gateway.url) as wire:
        assert not caplog.records
        with pytest.raises(Closed, match="BadTcpMessageTypeInvalid"):
            await wire.hello()
    for hello, status in [
        ({"SendBufferSize": 1024}, "BadTcpNotEnoughResources"),
        ({"EndpointUrl": "u" * 4097}, "BadTcpEndpointUrlInvalid"),
    ]:
        async with plugged(gateway.url) as wire:
            with pytest.raises(Closed, match=status):
                await wire.hello(**hello)
    async with plugged(gateway.url) as wire:
        wire.writer.write(b"GET / HTTP/1.1\r\n\r\n")
        with pytest.raises(Closed, match="BadTcpMessageTypeInvalid"):
            await wire.receive()
    assert "does not speak OPC UA" in caplog.text


async def test_the_oldest_connection_with_no_session_makes_room(gateway, monkeypatch, caplog):
    monkeypatch.setattr(limits, "CONNECTIONS", 2)
    async with AsyncExitStack() as stack:
        working, idle = [await stack.enter_async_context(opened(gateway.url)) for _ in range(2)]
        await working.log_in()
        newcomer = await stack.enter_async_context(opened(gateway.url))
        with pytest.raises(Closed, match="BadTcpNotEnoughResources"):
            await idle.receive()
        await newcomer.log_in()
        with pytest.raises(Closed, match="BadTcpNotEnoughResources"):
            await stack.enter_async_context(opened(gateway.url))
        await working.call()
    assert "all 2 connections are in use" in caplog.text


async def test_a_stop_delivers_what_is_written_and_does_not_wait_for_a_deaf_client(start):
    asked = 200  # some megabytes, which the sockets do not hold
    async with AsyncExitStack() as wires:
        async with start() as rig:
            slow, deaf = [await wires.enter_async_context(opened(rig.url)) for _ in range(2)]
            for wire in (slow, deaf):
                await wire.log_in()
            served = [each.channel for each in rig.server.sessions.open.values()]
            for channel in served:
                for _ in range(asked):
                    channel.send(bytes(60_000), 1)
            reading = asyncio.create_task(slow.reader.read())
        assert len(await reading) > asked * 60_000
        assert len(await deaf.reader.read()) < asked * 60_000
