"""One TCP connection, and the requests that arrive on it. After OPC UA Part 6, 7.1."""

import asyncio
import logging
import math
import struct
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from tankscada.opcua import limits
from tankscada.opcua.transport.conversation import (
    CHUNK_BYTES,
    MOST_CHUNKS,
    SMALLEST_CHUNK,
    Conversation,
)
from tankscada.opcua.transport.endpoints import LONGEST_URL, endpoint_url, url_of
from tankscada.opcua.transport.refusals import Refused
from tankscada.opcua.transport.security import Security

log = logging.getLogger(__name__)

RESPONSE_BYTES = 16 * 2**20
SECONDS_TO_FLUSH = 1.0
_AROUND_A_CHUNK = 100  # bytes at most: headers, padding and signature
_Kind = ua.MessageType
_BEFORE_HELLO = (_Kind.Hello, _Kind.Error)
_AFTER_HELLO = (_Kind.SecureMessage, _Kind.SecureOpen, _Kind.SecureClose, _Kind.Error)


@dataclass
class Request:
    """One call of a service, which is answered once."""

    channel: "Channel"
    service: str  # "Read"; empty if unknown
    header: ua.RequestHeader
    id: int
    body: Buffer
    most_bytes: int  # of its response
    arrived: float = field(default_factory=time.monotonic)
    on_failure: Callable[[int], None] = lambda code: None

    @property
    def timed_out(self) -> bool:
        return 0 < self.header.TimeoutHint / 1000 < time.monotonic() - self.arrived

    def limit_to(self, most_bytes: int) -> None:
        self.most_bytes = min(self.most_bytes, most_bytes)

    def parameters(self) -> Any:
        """Decoded only now, so that a client with no session cannot make the server do it."""
        try:
            whole = ua_binary.struct_from_binary(getattr(ua, f"{self.service}Request"), self.body)
        except Exception:
            raise limits.refuse("BadDecodingError") from None
        return getattr(whole, "Parameters", whole)

    def answer(self, response: Any) -> None:
        message = self._encoded(response)
        if len(message) > self.most_bytes:
            self.fail(ua.StatusCodes.BadResponseTooLarge)
        else:
            self.channel.send(message, self.id)

    def fail(self, code: int) -> None:
        fault = ua.ServiceFault()
        fault.ResponseHeader.ServiceResult = ua.StatusCode(code)
        self.channel.send(self._encoded(fault), self.id)
        self.on_failure(code)

    def _encoded(self, response: Any) -> bytes:
        response.ResponseHeader.RequestHandle = self.header.RequestHandle
        return ua_binary.struct_to_binary(response)


class Channel:
    """A connection to one client, whichever side made it, and the secure channel on it."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        security: Security,
        dispatch: Callable[[Request], Awaitable[None]],
        on_refusal: Callable[["Channel", Refused], None],
        announced_url: str = "",
    ) -> None:
        """`announced_url` is the one in the ReverseHello, if the gateway made the connection."""
        self._reader, self._writer = reader, writer
        self._dispatch, self._on_refusal = dispatch, on_refusal
        self._conversation = Conversation(security.policies, writer.write)
        self._largest_chunk = CHUNK_BYTES  # that the client may send
        self._expiry: asyncio.TimerHandle | None = None
        self.address: str = (writer.get_extra_info("peername") or [""])[0]
        self.reverse = bool(announced_url)
        self.url = announced_url or url_of(*writer.get_extra_info("sockname")[:2])
        self.peer_chain = b""  # the client's certificate, and the issuers that it sent
        self.greeted = asyncio.Event()  # the client has said Hello
        self.refusal: Refused | None = None  # the gateway's
        self.complaint: ua.ErrorMessage | None = None  # the client's
        self.last_used = time.monotonic()  # by a session
        self.most_bytes = RESPONSE_BYTES
        writer.transport.set_write_buffer_limits(limits.UNSENT_BYTES)

    @property
    def id(self) -> int:
        """0 until the secure channel is open."""
        return self._conversation.id

    @property
    def policy(self) -> Any:
        return self._conversation.policy

    @property
    def secured(self) -> bool:
        return bool(self.policy.Mode != ua.MessageSecurityMode.None_)

    @property
    def asked_policy(self) -> str:
        """This and the next two are the client's own words, known also if it was refused."""
        header = self._conversation.asked_header
        return (header.SecurityPolicyURI or "")[:255] if header else ""

    @property
    def asked_certificate(self) -> bytes:
        """With its issuers, if the client sent them."""
        header = self._conversation.asked_header
        return header.SenderCertificate or b"" if header else b""

    @property
    def asked_open(self) -> ua.OpenSecureChannelParameters | None:
        return self._conversation.asked

    @property
    def closed(self) -> bool:
        return self._writer.is_closing()

    @property
    def can_notify(self) -> bool:
        """Notifications stay in their queues while the client is behind in reading or renewing."""
        unsent = self._writer.transport.get_write_buffer_size()
        return not (
            self.closed or unsent > limits.UNSENT_BYTES or self._conversation.tokens.overdue
        )

    def send(self, message: bytes, request_id: int) -> None:
        if not self.closed:
            self._conversation.send(message, request_id)

    def refuse(self, refusal: Refused) -> None:
        """Tell the client, close, and report it."""
        if self.closed:
            return
        self.refusal = refusal
        error = ua.ErrorMessage(ua.StatusCode(refusal.code), refusal.status)
        self._writer.write(ua_binary.uatcp_to_binary(_Kind.Error, error))
        self.close()
        self._on_refusal(self, refusal)

    def close(self) -> None:
        """What is written still goes out, unless the client is too slow to take it."""
        if self._expiry:
            self._expiry.cancel()
        if not self.closed:
            self._writer.close()
            if self._writer.transport.get_write_buffer_size():
                asyncio.get_running_loop().call_later(SECONDS_TO_FLUSH, self._give_up_flushing)

    def _give_up_flushing(self) -> None:
        if self._writer.transport.get_write_buffer_size():
            self._writer.transport.abort()

    async def serve(self) -> None:
        """Returns once the connection is closed."""
        try:
            while await self._take_chunk():
                await self._writer.drain()  # a client that does not read is not heard either
                await asyncio.sleep(0)
        except (asyncio.IncompleteReadError, OSError):
            pass
        except Refused as refusal:
            self.refuse(refusal)
        except Exception:  # asyncua's parsers raise all kinds
            log.debug("Closing the connection from %s", self.address, exc_info=True)
            self.refuse(Refused("BadDecodingError", "it sent a message that cannot be read"))
        finally:
            self.close()
        with suppress(OSError):
            await self._writer.wait_closed()

    async def _take_chunk(self) -> bool:
        """Returns whether to go on."""
        head = await self._reader.readexactly(8)
        kind, part, size = struct.unpack("<3scI", head)
        self._check_head(kind, part, size)
        chunk = Buffer(head + await self._reader.readexactly(size - 8))
        if self.closed:  # refused meanwhile, so what it had already sent counts for nothing
            return False
        header = ua_binary.header_from_binary(chunk)
        if kind == _Kind.Hello:
            self._greet(ua_binary.struct_from_binary(ua.Hello, chunk))
        elif kind == _Kind.Error:
            self.complaint = ua_binary.struct_from_binary(ua.ErrorMessage, chunk)
            return False
        elif kind == _Kind.SecureOpen:
            self._conversation.open(header, chunk)
            if self.secured and not self.peer_chain:
                self.peer_chain = self.asked_certificate
            self._await_renewal()
        elif message := self._conversation.receive(header, chunk):
            if kind == _Kind.SecureClose:
                return False
            await self._dispatch(self._request(*message))
        return True

    def _check_head(self, kind: bytes, part: bytes, size: int) -> None:
        if not self.greeted.is_set() and kind not in _BEFORE_HELLO:
            why = "it does not speak OPC UA over TCP; check its port, and that its URL is opc.tcp"
            raise Refused("BadTcpMessageTypeInvalid", why)
        if self.greeted.is_set() and (kind not in _AFTER_HELLO or part not in b"FCA"):
            raise Refused("BadTcpMessageTypeInvalid", "it sent a kind of message that is not due")
        if not 12 <= size <= self._largest_chunk:
            why = "it sent a chunk of a size that was not agreed; check its buffer sizes"
            raise Refused("BadTcpMessageTooLarge", why)

    def _greet(self, hello: ua.Hello) -> None:
        if min(hello.ReceiveBufferSize, hello.SendBufferSize) < SMALLEST_CHUNK:
            why = f"its buffers are too small; set both to {SMALLEST_CHUNK} bytes or more"
            raise Refused("BadTcpNotEnoughResources", why)
        if len((hello.EndpointUrl or "").encode(errors="replace")) > LONGEST_URL:
            why = f"its endpoint URL is longer than {LONGEST_URL} bytes"
            raise Refused("BadTcpEndpointUrlInvalid", why)
        self.url = endpoint_url(hello.EndpointUrl, self.url)
        self._largest_chunk = min(hello.SendBufferSize, CHUNK_BYTES)
        self._conversation.chunk_bytes = sending = min(hello.ReceiveBufferSize, CHUNK_BYTES)
        self.most_bytes = _room(hello, sending)
        reply: Any = (0, self._largest_chunk, sending, limits.REQUEST_BYTES, MOST_CHUNKS)
        self._writer.write(ua_binary.uatcp_to_binary(_Kind.Acknowledge, ua.Acknowledge(*reply)))
        self.last_used = time.monotonic()
        self.greeted.set()

    def _await_renewal(self) -> None:
        if self._expiry:
            self._expiry.cancel()
        why = "it did not renew its secure channel in time; it may have hung, or lost its network"
        self._expiry = asyncio.get_running_loop().call_later(
            self._conversation.tokens.seconds_left,
            self.refuse,
            Refused("BadSecureChannelTokenUnknown", why),
        )

    def _request(self, request_id: int, body: Buffer) -> Request:
        whole = body.copy()
        name = ua.ObjectIdNames.get(ua_binary.nodeid_from_binary(body).Identifier, "")
        header = ua_binary.struct_from_binary(ua.RequestHeader, body)
        service = name.removesuffix("Request_Encoding_DefaultBinary")
        return Request(self, service, header, request_id, whole, self.most_bytes)


def _room(hello: ua.Hello, chunk_bytes: int) -> int:
    """The largest response that the client takes.

    MaxMessageSize is meant for the body alone, but some clients count the chunks whole.
    """
    most = min(hello.MaxMessageSize or RESPONSE_BYTES, RESPONSE_BYTES)
    most = min(most, hello.MaxChunkCount * chunk_bytes or most)
    return max(most - _AROUND_A_CHUNK * math.ceil(most / chunk_bytes), 0)
