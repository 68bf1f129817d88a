"""A client that leaves each step to the test, for what a well-made one never does."""

import asyncio
import os
import struct
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from functools import cache
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.common.connection import MessageChunk
from asyncua.common.utils import Buffer
from asyncua.crypto import security_policies as policies
from asyncua.ua import ua_binary
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa

Mode, Kind = ua.MessageSecurityMode, ua.MessageType
VALUE, EVENTS = ua.AttributeIds.Value, ua.AttributeIds.EventNotifier


class Closed(Exception):
    """By an Error message, whose status is the text."""


class Fault(Exception):
    """A ServiceFault, whose status is the text."""


@cache
def key(bits):
    return rsa.generate_private_key(65537, bits)


@cache
def certificate(name="hmi", issuer=None, bits=2048):
    subject, signer = (x509.Name.from_rfc4514_string(f"CN={n}") for n in (name, issuer or name))
    now, day = datetime.now(UTC), timedelta(days=1)
    names = [x509.UniformResourceIdentifier(f"urn:{name}"), x509.DNSName("localhost")]
    return (
        x509.CertificateBuilder(
            signer, subject, key(bits).public_key(), 1, now - day, now + 999 * day
        )
        .add_extension(x509.SubjectAlternativeName(names), False)
        .sign(key(bits), hashes.SHA256())
    )


def secured(
    server, mode=Mode.SignAndEncrypt, policy=policies.SecurityPolicyBasic256Sha256, own=None
):
    """Makes the policy anew for each token."""
    return lambda: policy(server, own or certificate(), key(2048), mode)


def _decoded(body):
    name = ua.ObjectIdNames[ua_binary.nodeid_from_binary(Buffer(body)).Identifier]
    response = ua_binary.struct_from_binary(getattr(ua, name.partition("_")[0]), Buffer(body))
    if isinstance(response, ua.ServiceFault):
        raise Fault(response.ResponseHeader.ServiceResult.name)
    return getattr(response, "Parameters", response)


class Wire:
    def __init__(self, reader, writer, policy=policies.SecurityPolicyNone):
        self.reader, self.writer, self.policy = reader, writer, policy
        self.channel = self.sequence = self.token = 0
        self.keys = {}  # by token
        self.session = ua.NodeId()
        self.answered_with = None  # the token of the last response
        self.sizes = []  # of each response's chunks

    async def hello(self, **sizes):
        self.writer.write(ua_binary.uatcp_to_binary(Kind.Hello, ua.Hello(**sizes)))
        return ua_binary.struct_from_binary(ua.Acknowledge, (await self.chunk())[1])

    async def open(self, lifetime=100.0, *, policy=None, **changes):
        """Opens or renews. The next request uses the new token only if it is the first."""
        policy = (policy or self.policy)()
        nonce = os.urandom(policy.secure_channel_nonce_length)
        asked = ua.OpenSecureChannelParameters(
            0,
            ua.SecurityTokenRequestType(bool(self.channel)),
            policy.Mode,
            nonce,
            int(1000 * lifetime),
        )
        for name, value in changes.items():
            setattr(asked, name, value)
        self.write(ua.OpenSecureChannelRequest(Parameters=asked), policy, Kind.SecureOpen)
        body = MessageChunk.from_header_and_body(policy, *await self.chunk()).Body
        result = _decoded(body)
        policy.make_local_symmetric_key(result.ServerNonce, asked.ClientNonce)
        policy.make_remote_symmetric_key(asked.ClientNonce, result.ServerNonce, 0)
        granted = result.SecurityToken
        self.keys[granted.TokenId] = policy
        self.channel, self.token = granted.ChannelId, self.token or granted.TokenId
        return granted

    def write(self, request, policy, kind=Kind.SecureMessage):
        message = ua_binary.struct_to_binary(request)
        chunks = MessageChunk.message_to_chunks(
            policy, message, 8192, kind, self.channel, 7, self.token
        )
        for chunk in chunks:
            self.sequence = chunk.SequenceHeader.SequenceNumber = (self.sequence + 1) % 2**32
            self.writer.write(chunk.to_binary())

    def send(self, request):
        request.RequestHeader.AuthenticationToken = self.session
        self.write(request, self.keys[self.token])

    async def chunk(self):
        async with asyncio.timeout(30):
            head = await self.reader.readexactly(8)
            whole = Buffer(head + await self.reader.readexactly(struct.unpack("<4xI", head)[0] - 8))
        header = ua_binary.header_from_binary(whole)
        if header.MessageType == Kind.Error:
            assert await self.reader.read() == b""
            raise Closed(ua_binary.struct_from_binary(ua.ErrorMessage, whole).Error.name)
        return header, whole

    async def receive(self):
        body, sizes, last = b"", [], False
        while not last:
            header, rest = await self.chunk()
            (self.answered_with,) = struct.unpack("<I", rest.copy().read(4))
            body += MessageChunk.from_header_and_body(
                self.keys[self.answered_with], header, rest
            ).Body
            sizes.append(header.packet_size)
            last = header.ChunkType == ua.ChunkType.Single
        self.sizes.append(sizes)
        return _decoded(body)

    def ask(self, service, **parameters):
        request = getattr(ua, f"{service}Request")()
        for name, value in parameters.items():
            setattr(getattr(request, "Parameters", request), name, value)
        self.send(request)

    async def call(self, service="FindServers", **parameters):
        self.ask(service, **parameters)
        return await self.receive()

    async def log_in(self, **parameters):
        """Anonymously, on a channel with no security."""
        created = await self.call("CreateSession", **parameters)
        self.session = created.AuthenticationToken
        await self.call("ActivateSession")
        return created


@asynccontextmanager
async def plugged(url, policy=policies.SecurityPolicyNone):
    reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(url).port)
    try:
        yield Wire(reader, writer, policy)
    finally:
        writer.close()


@asynccontextmanager
async def opened(url, policy=policies.SecurityPolicyNone, **sizes):
    async with plugged(url, policy) as wire:
        await wire.hello(**sizes)
        await wire.open()
        yield wire


async def server_certificate(url):
    async with opened(url) as wire:
        return (await wire.call("GetEndpoints")).Endpoints[0].ServerCertificate


def item(handle, node, fields=None):
    asked = ua.MonitoringParameters(handle, QueueSize=1000, DiscardOldest=True)
    if fields:
        base = ua.NodeId(ua.ObjectIds.BaseEventType)
        paths = [[ua.QualifiedName(name)] for name in fields]
        asked.Filter = ua.EventFilter([ua.SimpleAttributeOperand(base, p, VALUE) for p in paths])
    target = ua.ReadValueId(ua.NodeId.from_string(node), EVENTS if fields else VALUE)
    return ua.MonitoredItemCreateRequest(target, ua.MonitoringMode.Reporting, asked)


async def subscribe(wire, *items):
    """It publishes only when it is flushed."""
    made = await wire.call(
        "CreateSubscription", RequestedPublishingInterval=3_600_000, PublishingEnabled=True
    )
    number = made.SubscriptionId
    created = await wire.call("CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=items)
    assert all(each.StatusCode.is_good() for each in created.Results)
    return number
