"""GetEndpoints and FindServers, and the endpoints that a new session is told of."""

from itertools import pairwise

from cryptography.hazmat.primitives import serialization

from tankscada.opcua.transport.endpoints import TRANSPORT
from tests.opcua.wire import certificate, key, opened

HTTPS = "http://opcfoundation.org/UA-Profile/Transport/https-uabinary"
SMALL = {"transportSettings": {"maxMessageSize": 8192}}
READ = """
    const session = await connect(url, options);
    const { value } = await session.read({ nodeId: id("LIC1.SP") });
    await disconnectAll();
    return value.value;
"""


def compared(endpoint):
    """What Part 4 has a client compare."""
    return (
        endpoint.Server.ApplicationUri,
        endpoint.EndpointUrl,
        endpoint.SecurityMode,
        endpoint.SecurityPolicyUri,
        endpoint.UserIdentityTokens,
        endpoint.TransportProfileUri,
        endpoint.SecurityLevel,
    )


async def test_endpoints_are_filtered_by_transport_and_servers_by_uri(gateway, session):
    counts = await session(
        """
        const count = async (profileUris) => (await session._client.getEndpoints({ profileUris })).length;
        return Promise.all(asked.map(count));
        """,
        asked=[[], [TRANSPORT], [HTTPS], [HTTPS, f"{TRANSPORT}?a=b"]],
    )
    assert counts == [7, 7, 0, 7]
    async with opened(gateway.url) as wire:
        (own,) = (await wire.call("FindServers", LocaleIds=["de"])).Servers
        assert own.DiscoveryUrls == [gateway.url]
        assert (await wire.call("FindServers", ServerUris=[own.ApplicationUri])).Servers == [own]
        assert not (await wire.call("FindServers", ServerUris=["urn:another"])).Servers


async def test_an_unusable_url_gives_way_to_the_one_that_the_client_connected_by(gateway):
    behind_nat = "opc.tcp://rig.example:14840"
    async with opened(gateway.url, EndpointUrl=behind_nat) as wire:
        for url in (None, "http://rig.example", "opc.tcp://[", "opc.tcp://" + "x" * 5000):
            endpoints = (await wire.call("GetEndpoints", EndpointUrl=url)).Endpoints
            assert {each.EndpointUrl for each in endpoints} == {behind_nat}


async def test_a_client_that_takes_8_kib_gets_a_session(gateway, node):
    assert await node(READ, url=gateway.url, options=SMALL) == 20


async def test_it_does_so_too_when_the_gateway_has_a_long_chain_of_large_keys(start, tmp_path):
    names = ["rig", "site", "region", "root", "root"]
    chain = [certificate(*pair, bits=4096) for pair in pairwise(names)]
    pem, der = serialization.Encoding.PEM, serialization.Encoding.DER
    (own := tmp_path / "pki" / "own").mkdir(parents=True)
    (own / "certificate.pem").write_bytes(b"".join(each.public_bytes(pem) for each in chain))
    plain = (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (own / "key.pem").write_bytes(key(4096).private_bytes(pem, *plain))
    async with start() as rig:
        async with opened(rig.url) as wire:
            whole = (await wire.call("GetEndpoints")).Endpoints
        async with opened(rig.url, MaxChunkCount=1, ReceiveBufferSize=8192) as wire:
            small = (await wire.call("GetEndpoints")).Endpoints
            brief = (await wire.log_in()).ServerEndpoints
            assert (await wire.call("FindServers")).Servers
    leaf = chain[0].public_bytes(der)
    assert {e.ServerCertificate for e in whole} == {b"".join(c.public_bytes(der) for c in chain)}
    assert list(map(compared, whole)) == list(map(compared, small)) == list(map(compared, brief))
    unsecured, *_, usual, _, strongest = small
    assert {each.ServerCertificate for each in (unsecured, usual, strongest)} == {leaf}
