"""Messages to and from secured chunks, after OPC UA Part 6, 6.7."""

import secrets
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from asyncua import ua
from asyncua.common.connection import MessageChunk
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.ua.ua_binary import Primitives, struct_from_binary, struct_to_binary

from tankscada.opcua import limits
from tankscada.opcua.transport import opening
from tankscada.opcua.transport.refusals import Refused
from tankscada.opcua.transport.tokens import Tokens

CHUNK_BYTES = 65535
SMALLEST_CHUNK = 8192
MOST_CHUNKS = limits.REQUEST_BYTES // (SMALLEST_CHUNK - 100) + 1
LONGEST_OPENING = 4096  # of the part that takes the private key to read, which is slow
_BESIDE_CERTIFICATES = 2560  # at most, in an answer to OpenSecureChannel
_LAST_SEQUENCE = 0xFFFF_FFFF
_WRAP = 1024  # sequence numbers may wrap from this near the end, to below this

# A client from before a restart must not find its channel's id in use.
_channel_ids = count(1 + secrets.randbelow(2**30))


class Conversation:
    """The server's side of one secure channel. Whatever it raises ends the channel."""

    def __init__(self, offered: Sequence[Any], write: Callable[[bytes], None]) -> None:
        self.id = 0  # until it is open
        self.policy: Any = SecurityPolicyNone()
        self.tokens = Tokens()
        self.chunk_bytes = CHUNK_BYTES  # the most that the client takes
        # The client's last request to open or renew, as far as it could be read:
        self.asked_header: ua.AsymmetricAlgorithmHeader | None = None
        self.asked: ua.OpenSecureChannelParameters | None = None
        self._offered, self._write = offered, write
        self._sent = 0
        self._received: int | None = None
        self._parts: list[MessageChunk] = []
        self._parts_bytes = 0

    def open(self, header: ua.Header, body: Buffer) -> None:
        """Open the channel, or renew it."""
        encrypted = body.copy()
        self.asked_header = parties = struct_from_binary(ua.AsymmetricAlgorithmHeader, encrypted)
        if self.id:
            self._check_id(header)
            opening.check_same_parties(self.policy, parties)
        policy = self.policy if self.id else opening.choose_policy(self._offered, parties)
        if header.ChunkType != ua.ChunkType.Single or len(encrypted) > LONGEST_OPENING:
            raise Refused("BadRequestTooLarge", "its request to open a channel is too large")
        chunk = self._verified(policy, header, body)
        request = struct_from_binary(ua.OpenSecureChannelRequest, Buffer(chunk.Body))
        ids = (request.RequestHeader.RequestHandle, chunk.SequenceHeader.RequestId)
        last, self.asked = self.asked, request.Parameters
        try:
            if not self.id:
                policy = opening.choose_policy(self._offered, parties, self.asked.SecurityMode)
            opening.check_request(policy, self.asked, last)
        except Refused as refusal:  # it was soundly secured, so it is answered in kind
            fault = ua.ServiceFault()
            fault.ResponseHeader.ServiceResult = ua.StatusCode(refusal.code)
            self._answer_opening(policy, fault, *ids)
            raise
        self.policy, self.id = policy, self.id or next(_channel_ids)
        self._answer_opening(policy, self._grant(self.asked), *ids)

    def _grant(self, asked: ua.OpenSecureChannelParameters) -> ua.OpenSecureChannelResponse:
        nonce = secrets.token_bytes(self.policy.secure_channel_nonce_length)
        wanted = asked.RequestedLifetime / 1000
        token = self.tokens.issue(self.policy, wanted, asked.ClientNonce, nonce)
        granted = ua.ChannelSecurityToken(self.id, token.id)
        granted.RevisedLifetime = round(1000 * token.lifetime)
        result = ua.OpenSecureChannelResult(0, granted, nonce)
        return ua.OpenSecureChannelResponse(Parameters=result)

    def _answer_opening(self, policy: Any, response: Any, handle: int, request_id: int) -> None:
        response.ResponseHeader.RequestHandle = handle
        (chunk,) = MessageChunk.message_to_chunks(
            policy, struct_to_binary(response), 0, ua.MessageType.SecureOpen, self.id, request_id
        )
        own = chunk.SecurityHeader
        if len(own.SenderCertificate or b"") + _BESIDE_CERTIFICATES > self.chunk_bytes:
            own.SenderCertificate = policy.host_certificate  # without its issuers
        self._write(self._numbered(chunk))

    def receive(self, header: ua.Header, body: Buffer) -> tuple[int, Buffer] | None:
        """A request's id and its body, once its last chunk is in."""
        self._check_id(header)
        token = self.tokens.accept(Primitives.UInt32.unpack(body.copy()))
        chunk = self._verified(token.policy, header, body)
        request_id = chunk.SequenceHeader.RequestId
        if self._parts and self._parts[0].SequenceHeader.RequestId != request_id:
            raise Refused("BadSecurityChecksFailed", "it mixed up the chunks of two requests")
        self._parts.append(chunk)
        self._parts_bytes += len(chunk.Body)
        if self._parts_bytes > limits.REQUEST_BYTES or len(self._parts) > MOST_CHUNKS:
            raise Refused(
                "BadRequestTooLarge",
                f"it sent a request of more than {limits.REQUEST_BYTES // 2**20} MiB or"
                f" {MOST_CHUNKS} chunks; have it ask for less at a time",
            )
        if header.ChunkType == ua.ChunkType.Intermediate:
            return None
        parts, self._parts, self._parts_bytes = self._parts, [], 0
        if header.ChunkType == ua.ChunkType.Abort:
            return None
        return request_id, Buffer(b"".join(each.Body for each in parts))

    def send(self, message: bytes, request_id: int) -> None:
        token, kind = self.tokens.for_sending, ua.MessageType.SecureMessage
        chunks = MessageChunk.message_to_chunks(
            token.policy, message, self.chunk_bytes, kind, self.id, request_id, token.id
        )
        self._write(b"".join(map(self._numbered, chunks)))

    def _numbered(self, chunk: MessageChunk) -> bytes:
        self._sent = chunk.SequenceHeader.SequenceNumber = self._sent % _LAST_SEQUENCE + 1
        return chunk.to_binary()

    def _check_id(self, header: ua.Header) -> None:
        if not self.id or header.ChannelId != self.id:
            why = "it used a channel that is not open on this connection; it must open a new one"
            raise Refused("BadTcpSecureChannelUnknown", why)

    def _verified(self, policy: Any, header: ua.Header, body: Buffer) -> MessageChunk:
        try:
            chunk = MessageChunk.from_header_and_body(policy, header, body)
        except Exception:  # which step failed is not for the sender to learn
            raise Refused(
                "BadSecurityChecksFailed",
                "its message was damaged or wrongly signed;"
                " check that its private key belongs to its certificate",
            ) from None
        last, number = self._received, chunk.SequenceHeader.SequenceNumber
        wrapped = last is not None and last > _LAST_SEQUENCE - _WRAP and number < _WRAP
        if last is not None and number != last + 1 and not wrapped:
            why = "one of its messages was missing, repeated or out of order"
            raise Refused("BadSecurityChecksFailed", why, "BadSequenceNumberInvalid")
        self._received = number
        return chunk
