"""CAs, the gateway's signed certificate and users' certificates, over the wire."""

from contextlib import asynccontextmanager

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography.hazmat.primitives.serialization import NoEncryption, PrivateFormat

from tankscada.access.pki.formats import split_chain
from tankscada.core.users import Role
from tests.access.authority import DER, URI, application, authority, encoded, key, write
from tests.opcua.conftest import NodeError

POLICIES = ("Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss")
SET_POINT = "return write(kept.session, 'LIC1.SP', 'Double', 42)"
CONNECT = """
    const clientCertificateManager = kept[pki] ??= new ua.OPCUACertificateManager({ rootFolder: pki, automaticallyAcceptUnknownCertificate: trusting });
    const client = ua.OPCUAClient.create({
        clientCertificateManager, applicationUri, certificateFile, privateKeyFile, endpointMustExist: false,
        securityPolicy: ua.SecurityPolicy[policy], securityMode: ua.MessageSecurityMode[mode], connectionStrategy: { maxRetry: 0 },
    });
    (kept.own ??= []).push(client);
    await client.connect(url);
    kept.session = await client.createSession(user?.certificate
        ? { type: ua.UserTokenType.Certificate, certificateData: Buffer.from(user.certificate, "hex"), privateKey: user.key }
        : user ? { type: ua.UserTokenType.UserName, ...user } : undefined);
"""
CLOSE = """
    await Promise.allSettled((kept.own ?? []).splice(0).map((client) => client.disconnect()));
    await kept[pki]?.dispose();
"""


@pytest.fixture(scope="module")
def root():
    return authority("Root", own_key=key("ca"))


@pytest.fixture(scope="module")
def plant(root):
    return root.authority("Plant", own_key=key("intermediate"))


@pytest.fixture
def command(cli, tmp_path):
    def run(*arguments):
        outcome = cli(*arguments, "--data-dir", tmp_path)
        assert outcome.status == 0, outcome.err
        return outcome.out

    return run


@pytest.fixture
async def connect(gateway, node, tmp_path):
    """Opens `kept.session` with node-opcua, as the holder of the first of `chain`."""
    pki = str(tmp_path / "hmi/pki")

    async def as_holder(
        *chain, policy=POLICIES[0], mode="SignAndEncrypt", user=None, trusting=True
    ):
        certificate = write(tmp_path / "hmi" / f"{chain[0].thumbprint}-{len(chain)}.pem", *chain)
        (key_file := certificate.with_suffix(".key")).write_bytes(chain[0].key_pem)
        files = {"certificateFile": str(certificate), "privateKeyFile": str(key_file), "pki": pki}
        how = {"policy": policy, "mode": mode, "user": user, "trusting": trusting}
        await node(CONNECT, url=gateway.url, applicationUri=URI, **files, **how)

    # It would take a second to make a key of its own, which it does not use.
    (private := tmp_path / "hmi/pki/own/private").mkdir(parents=True)
    (private / "private_key.pem").write_bytes(application().key_pem)
    yield as_holder
    await node(CLOSE, pki=pki)


def journal(gateway):
    gateway.recorder.flush()
    return "\n".join(event.message for event in gateway.history.events())


def as_user(holder, signer=None):
    return {"certificate": encoded(holder).hex(), "key": (signer or holder).key_pem.decode()}


@asynccontextmanager
async def asyncua_client(url, holder):
    client = Client(url, timeout=30)
    client.application_uri = URI
    (endpoint, *_) = await client.connect_and_get_server_endpoints()
    secret = holder.key.private_bytes(DER, PrivateFormat.PKCS8, NoEncryption())
    theirs = encoded(*split_chain(endpoint.ServerCertificate)[:1])
    await client.set_security(SecurityPolicyBasic256Sha256, encoded(holder), secret, None, theirs)
    await client.connect_sessionless()
    try:
        yield client
    finally:
        client.disconnect_socket()


async def test_a_client_signed_through_an_intermediate_gets_in_until_it_is_revoked(
    gateway, connect, node, command, root, plant, tmp_path
):
    hmi, other = plant.application(), plant.application("Other")
    with pytest.raises(NodeError, match="BadSecurityChecksFailed"):
        await connect(hmi, plant, root)
    command("cert", "trust", write(tmp_path / "root.der", root, encoding=DER))
    with pytest.raises(NodeError, match="BadSecurityChecksFailed"):
        await connect(hmi)
    await connect(other, plant)
    await node("kept.other = kept.session")
    write(tmp_path / "pki/issuers/certs/plant.der", plant, encoding=DER)
    await connect(hmi)
    gateway.server.tidy()
    assert await node(SET_POINT) == "Good"
    with pytest.raises(NodeError, match="BadCertificateTimeInvalid"):
        await connect(plant.application(days=(-9, -1)))

    write(tmp_path / "pki/issuers/crl/plant.crl", plant.crl(hmi), encoding=DER)
    with pytest.raises(NodeError, match="BadSecurityChecksFailed"):
        await connect(hmi, plant)
    gateway.server.tidy()
    await node("await until(() => !kept.session.isChannelValid())")
    assert await node("return write(kept.other, 'LIC1.SP', 'Double', 43)") == "Good"
    assert len(gateway.server.sessions.open) == 1
    assert 'its certificate "HMI" was revoked by "Plant"' in journal(gateway)

    command("cert", "reject", other.thumbprint[:12])
    gateway.server.tidy()
    await node("await until(() => !kept.other.isChannelValid())")


async def test_a_chain_that_comes_only_in_create_session_serves_the_next_channel_too(
    gateway, root, plant, tmp_path
):
    write(tmp_path / "pki/trusted/certs/root.pem", root)
    hmi = plant.application()
    async with (
        asyncua_client(gateway.url, hmi) as first,
        asyncua_client(gateway.url, hmi) as second,
    ):
        create = first.uaclient.create_session

        async def with_chain(parameters):
            parameters.ClientCertificate = encoded(hmi, plant)
            return await create(parameters)

        first.uaclient.create_session = with_chain
        await first.create_session()
        await first.activate_session()
        gateway.server.tidy()
        assert await first.get_node("ns=2;s=LIC1.SP").read_value() == 20

        second.uaclient.protocol.authentication_token = first.uaclient.protocol.authentication_token
        second._server_nonce, second._policy_ids = first._server_nonce, first._policy_ids
        await second.activate_session()
        gateway.server.tidy()
        assert await second.get_node("ns=2;s=LIC1.SP").read_value() == 20


async def test_a_signed_gateway_is_accepted_on_its_ca_alone_with_no_restart(
    gateway, connect, node, command, root, plant, tmp_path
):
    hmi, login = plant.application(), {"userName": "olga", "password": "correct horse"}
    gateway.access.accounts.add("olga", Role.OPERATOR, "correct horse")
    command("cert", "trust", write(tmp_path / "cas.pem", plant, root))
    # node-opcua looks for trust in the CA that signed, and no higher.
    write(tmp_path / "hmi/pki/trusted/certs/plant.pem", plant)
    for name, ca in (("root", root), ("plant", plant)):
        write(tmp_path / f"hmi/pki/issuers/certs/{name}.pem", ca)
        write(tmp_path / f"hmi/pki/issuers/crl/{name}.crl", ca.crl())
    with pytest.raises(NodeError, match="BadCertificateUntrusted"):
        await connect(hmi, trusting=False)

    async with asyncua_client(gateway.url, hmi) as earlier:
        command("cert", "request", "--new-key", 2048)
        answer = plant.answer(tmp_path / "gateway.csr")
        command("cert", "install", write(tmp_path / "answer.pem", answer))
        for policy in POLICIES:
            await connect(hmi, policy=policy, user=login, trusting=False)
            assert await node(SET_POINT) == "Good"
        sent = await node("return kept.session.serverCertificate.toString('hex')")
        assert sent == encoded(answer, plant, root).hex()
        await earlier.create_session()
        await earlier.activate_session("olga", "correct horse")
    async with asyncua_client(gateway.url, hmi) as later:
        assert (await later.create_session()).ServerCertificate == encoded(answer)


async def test_a_user_logs_in_by_certificate_under_each_policy(
    gateway, connect, node, command, plant, tmp_path
):
    hmi, olga = application(), plant.application("Olga", own_key=key("user"))
    command("cert", "trust", write(tmp_path / "hmi.pem", hmi))
    file = write(tmp_path / "olga.pem", olga, plant)
    command("user", "add", "olga", "--role", "operator", "--certificate", file)
    for policy in ("None", *POLICIES):
        how = {"policy": policy, "mode": "None" if policy == "None" else "Sign"}
        with pytest.raises(NodeError, match="BadUserSignatureInvalid"):
            await connect(hmi, user=as_user(olga, signer=hmi), **how)
        await connect(hmi, user=as_user(olga), **how)
        assert await node(SET_POINT) == "Good"
    assert await node("return write(kept.session, 'LIC1.Kc', 'Double', 3)") == "BadUserAccessDenied"
    with pytest.raises(NodeError, match="BadIdentityTokenRejected"):
        await connect(hmi, user=as_user(hmi))  # a trusted application is no user
    with pytest.raises(NodeError, match="BadSecurityChecksFailed"):
        await connect(olga, plant)  # nor the other way round
    with pytest.raises(NodeError, match="BadUserAccessDenied"):
        await connect(hmi, user={"userName": "olga", "password": "no password"})

    write(tmp_path / "pki/crl/plant.crl", plant.crl(olga))
    with pytest.raises(NodeError, match="BadIdentityTokenRejected"):
        await connect(hmi, user=as_user(olga))
    gateway.server.tidy()
    assert not [each for each in gateway.server.sessions.open.values() if each.activated]
    told = journal(gateway)
    for entry in (
        "olga logged in",
        "Failed login for olga",
        'no user has the certificate "HMI"',
        "has ended: the user's certificate was revoked",
    ):
        assert entry in told
    assert gateway.history.events(kinds=["command"])[0].user == "olga"


async def test_a_users_signature_cannot_be_replayed_or_left_out(gateway, command, tmp_path):
    olga = application("Olga")
    file = write(tmp_path / "olga.pem", olga)
    command("user", "add", "olga", "--role", "operator", "--certificate", file)
    async with Client(gateway.url, timeout=30) as client:
        client.user_private_key, used = olga.key, client._server_nonce
        await client.activate_session(certificate=olga.certificate)
        client._server_nonce = used
        with pytest.raises(ua.uaerrors.BadUserSignatureInvalid):
            await client.activate_session(certificate=olga.certificate)
        for content, refusal in (
            (encoded(olga), ua.uaerrors.BadUserSignatureInvalid),
            (b"0\x82 junk", ua.uaerrors.BadIdentityTokenInvalid),
            (None, ua.uaerrors.BadIdentityTokenInvalid),
        ):
            token = ua.X509IdentityToken("certificate", content)
            with pytest.raises(refusal):
                await client.uaclient.activate_session(
                    ua.ActivateSessionParameters(UserIdentityToken=token)
                )
