"""The gateway calls the client."""

import asyncio
import select
import socket
import threading
from contextlib import asynccontextmanager, closing

import pytest
from asyncua import ua
from asyncua.ua import ua_binary

from tankscada.access.certificates import Certificates
from tankscada.config.loading import load_plant
from tankscada.core.errors import InputError
from tankscada.core.users import Role
from tankscada.opcua import limits
from tankscada.opcua.transport import reverse
from tests.end_to_end.processes import until
from tests.opcua.conftest import NodeError
from tests.opcua.test_subscriptions import BEATS_UP_TO, Cable
from tests.opcua.wire import Fault, Wire, server_certificate

LISTEN = """
    kept.listener = new ua.ClientReverseConnect("opc.tcp://127.0.0.1:0");
    await kept.listener.start();
    return `opc.tcp://127.0.0.1:${kept.listener.listeningPort}`;
"""
TAKE_THE_CALL = """
    const { clientCertificateManager } = kept.usual;
    kept.client = ua.OPCUAClient.create({ clientCertificateManager, endpointMustExist: false,
      securityPolicy: ua.SecurityPolicy.Basic256Sha256, securityMode: ua.MessageSecurityMode.SignAndEncrypt,
      serverCertificate: Buffer.from(own, "hex"), connectionStrategy: { initialDelay: 50, maxDelay: 200, maxRetry: -1 } });
    await kept.client.connectReverse(kept.listener);
    try {
      kept.session = await kept.client.createSession({ type: ua.UserTokenType.UserName, userName: "olga", password: "correct horse" });
    } catch (error) {
      await kept.client.disconnect();
      throw error;
    }
    kept.beats = await watch(await subscribe(kept.session), id("Gateway.Heartbeat"));
"""


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(reverse, "RETRY_AFTER", (0.005, 0.02))
    monkeypatch.setattr(reverse, "BETWEEN_CALLS", 0.005)


class Listener:
    """A client's port, on which the test decides what becomes of each call."""

    def __init__(self, port):
        self._socket, self._writers = socket.create_server(("127.0.0.1", port)), []
        self._socket.setblocking(False)
        self.port = self._socket.getsockname()[1]
        self.url = f"opc.tcp://127.0.0.1:{self.port}"

    def close(self):
        for each in (self._socket, *self._writers):
            each.close()

    async def next(self):
        async with asyncio.timeout(30):
            call, _ = await asyncio.get_running_loop().sock_accept(self._socket)
        wire = Wire(*await asyncio.open_connection(sock=call))
        self._writers.append(wire.writer)
        header, body = await wire.chunk()
        assert header.MessageType + header.ChunkType == b"RHEF"
        wire.uri, wire.url = (ua_binary.Primitives.String.unpack(body) for _ in range(2))
        return wire

    async def taken(self):
        wire = await self.next()
        await wire.hello(EndpointUrl=wire.url)
        await wire.open()
        return wire

    @property
    def waiting(self):
        return bool(select.select([self._socket], [], [], 0)[0])


@asynccontextmanager
async def listening(port=0):
    with closing(Listener(port)) as listener:
        yield listener


def calling(*urls):
    return {"opcua.reverse_connect": list(urls)}


def news(caplog):
    lines = [each.getMessage() for each in caplog.records]
    return [line.split(": ", 1)[1] for line in lines if line.startswith("Reverse connect")]


async def logged(caplog, words):
    async def there():
        return words in caplog.text

    await until(there)


async def test_a_session_runs_over_reverse_connect_and_returns_after_a_cut(start, node, tmp_path):
    async with Cable(await node(LISTEN)) as cable, start(calling(cable.url)) as rig:
        try:
            rig.access.accounts.add("olga", Role.OPERATOR, "correct horse")
            await node(
                "kept.usual = (await connect(url))._client; await disconnectAll()", url=rig.url
            )
            own = (await server_certificate(rig.url)).hex()
            with pytest.raises(NodeError, match="BadSecurityChecksFailed"):
                await node(TAKE_THE_CALL, own=own)
            certificates = Certificates(tmp_path)
            certificates.move(certificates.listed("rejected")[0].thumbprint, "trusted")
            await node(TAKE_THE_CALL, own=own)
            await node(BEATS_UP_TO, last=1)
            (session,) = rig.server.sessions.open.values()
            before = session.channel

            cable.working = False
            await rig.scan(5)
            cable.mend()
            await rig.scan(5)
            assert sorted(set(await node(BEATS_UP_TO, last=11))) == list(range(1, 12))
            assert await node("return write(kept.session, 'LIC1.SP', 'Double', 42)") == "Good"
            assert session.channel is not before
            assert session.channel.reverse
        finally:
            await node("await kept.client?.disconnect()")
    await node("await kept.listener.stop()")


async def test_one_spare_connection_always_waits_and_names_the_gateway(start, monkeypatch):
    async with listening() as one, listening() as other, start(calling(one.url, other.url)) as rig:
        for client in (one, one, other):
            wire = await client.taken()
            await wire.log_in()
            (server,) = (await wire.call("FindServers")).Servers
            assert (wire.uri, wire.url) == (server.ApplicationUri, rig.url)
            assert server.DiscoveryUrls == [rig.url]
        spare = await one.next()
        monkeypatch.setattr(limits, "SECONDS_TO_ACTIVATE", 0)
        rig.server.tidy()
        await wire.call()
        assert not one.waiting
        await spare.hello()


async def test_a_client_that_takes_one_call_at_a_time_is_called_at_once_after_a_cut(
    start, monkeypatch
):
    monkeypatch.setattr(reverse, "RETRY_AFTER", (3600, 3600))
    async with listening() as client, start(calling(client.url)) as rig:
        only = await client.taken()
        (await client.next()).writer.close()
        await server_certificate(rig.url)
        assert not client.waiting
        only.writer.close()
        await client.taken()


async def test_a_client_that_stays_silent_is_called_anew_without_a_word_of_trouble(
    start, monkeypatch, caplog
):
    monkeypatch.setattr(reverse, "SECONDS_TO_OBJECT", 0.01)
    monkeypatch.setattr(reverse, "SPARE_LIFETIME", 0.01)
    async with listening() as client, start(calling(client.url)):
        for _ in range(4):
            assert await (await client.next()).reader.read() == b""
    assert news(caplog) == ["the call was taken, and waits for a client to use it"]


async def test_each_kind_of_failure_is_logged_once_however_often_it_is_tried(
    start, monkeypatch, caplog
):
    monkeypatch.setattr(reverse, "SECONDS_TO_OBJECT", 60)
    error = ua.ErrorMessage(ua.StatusCode(ua.StatusCodes.BadTcpEndpointUrlInvalid), "who?\n" * 99)
    async with listening() as gone:
        pass
    async with start(calling(gone.url)) as rig:
        await logged(caplog, "nothing listens there")
        async with listening(gone.port) as client:
            for answer in (ua_binary.uatcp_to_binary(b"ERR", error), b"HTTP/1.1 400\r\n", b""):
                for _ in range(3):
                    wire = await client.next()
                    wire.writer.write(answer)
                    wire.writer.close()
            await (await client.taken()).log_in()
            assert [each.state for each in rig.access.clients.targets()] == ["connected"]
            _, rejected, foreign, hung_up, connected = news(caplog)
    assert rejected.startswith("it rejected the call with BadTcpEndpointUrlInvalid (who??who??")
    assert len(rejected) < 300
    assert foreign.startswith("it does not speak OPC UA")
    assert hung_up.startswith("it hung up")
    assert connected == "the client is connected"
    assert "Refused" not in caplog.text


async def test_a_client_that_flaps_or_hoards_is_kept_within_bounds(start, monkeypatch, caplog):
    monkeypatch.setattr(reverse, "MOST_LINES_AN_HOUR", 3)
    monkeypatch.setattr(limits, "CONNECTIONS_PER_REVERSE_CLIENT", 2)
    async with listening() as client, start(calling(client.url)) as rig:
        for _ in range(5):
            (await client.taken()).writer.close()
            (await client.next()).writer.close()
        first, _ = await client.taken(), await client.taken()
        await server_certificate(rig.url)
        assert not client.waiting
        first.writer.close()
        await client.taken()
    assert len(news(caplog)) == 3
    assert news(caplog)[-1].endswith("not every change is logged")


async def test_the_wait_between_tries_doubles_up_to_a_limit(monkeypatch):
    monkeypatch.undo()
    waits = []

    async def unreachable(url):
        raise TimeoutError

    async def sleep(seconds):
        waits.append(seconds)
        if len(waits) == 7:
            raise asyncio.CancelledError

    monkeypatch.setattr(reverse, "_connect", unreachable)
    monkeypatch.setattr(asyncio, "sleep", sleep)
    caller = reverse.Caller("opc.tcp://127.0.0.1:1", None)
    with pytest.raises(asyncio.CancelledError):
        await caller.run()
    assert waits == [0.5, 1, 2, 4, 8, 10, 10]
    assert "firewall" in caller.target.problem


@pytest.fixture
def dns(monkeypatch):
    """Knows dcs.example as this machine, hangs on slow.example, and knows no other name."""
    look_up, over = socket.getaddrinfo, threading.Event()

    def stand_in(host, *rest, **options):
        if host == "slow.example":
            over.wait()
        if host not in ("dcs.example", "127.0.0.1"):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return look_up("127.0.0.1", *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", stand_in)
    yield
    over.set()


async def test_a_slow_or_failing_dns_holds_up_neither_another_client_nor_a_stop(start, dns, caplog):
    names = ["opc.tcp://slow.example:4843", "opc.tcp://unknown.example:4843"]
    async with listening() as client, start(calling(*names, client.url)) as rig:
        await client.taken()
        await logged(caplog, "unknown.example:4843: its name cannot be looked up")
        states = [each.state for each in rig.access.clients.targets()]
    assert states == ["calling", "failing", "connected"]


async def test_a_call_to_another_machine_has_none_of_the_leniency_of_loopback(start, dns):
    async with listening() as client, start(calling(f"opc.tcp://dcs.example:{client.port}")):
        wire = await client.taken()
        assert wire.url.startswith(f"opc.tcp://{socket.gethostname()}:")
        for endpoint in (await wire.call("GetEndpoints")).Endpoints:
            assert endpoint.SecurityMode != ua.MessageSecurityMode.None_
            kinds = [each.TokenType for each in endpoint.UserIdentityTokens]
            assert ua.UserTokenType.Anonymous not in kinds
        with pytest.raises(Fault, match="BadSecurityPolicyRejected"):
            await wire.log_in()


async def test_the_system_watches_a_call_for_a_silent_cut():
    async with listening() as client:
        with await reverse._connect(client.url) as connection:
            assert connection.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            if hasattr(socket, "TCP_KEEPIDLE"):
                assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == 10


@pytest.mark.parametrize(
    ("urls", "problem"),
    [
        (["dcs:4843"], 'should be like "opc.tcp://'),
        (["opc.tcp://dcs"], "needs the port at which the client listens"),
        (["opc.tcp://dcs:70000"], "has a bad host or port"),
        (["opc.tcp://a..b:4843"], "has a bad host or port"),
        (["opc.tcp://0.0.0.0:4843"], "needs the address of the client's machine"),
        (["opc.tcp://olga:secret@dcs:4843"], "should hold no login"),
        (["opc.tcp://dcs:4843", "opc.tcp://DCS:4843/"], "names opc.tcp://dcs:4843 twice"),
        ([f"opc.tcp://dcs:{port}" for port in range(1, 18)], "at most 16"),
    ],
)
def test_a_mistake_in_the_list_of_clients_is_explained(urls, problem):
    with pytest.raises(InputError, match=f"opcua.reverse_connect.*{problem}"):
        load_plant("four-tank", calling(*urls))
