"""One TCP connection. The only module that uses asyncua's private names."""

import asyncio
import logging
import struct
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua import ua_binary

from tankscada.opcua import limits
from tankscada.opcua.transport.security import Security

log = logging.getLogger(__name__)

CHUNK_BYTES = 65535
SMALLEST_CHUNK = 8192
RESPONSE_BYTES = 16 * 2**20
_channel_ids = count(1)


@dataclass
class Request:
    channel: "Channel"
    service: str  # "Read"; empty if unknown
    header: ua.RequestHeader
    sequence: ua.SequenceHeader
    body: Buffer
    arrived: float = field(default_factory=time.monotonic)

    @property
    def timed_out(self) -> bool:
        return 0 < self.header.TimeoutHint / 1000 < time.monotonic() - self.arrived

    def parameters(self) -> Any:
        """Decoded only now, so that a client with no session cannot make the server do it."""
        try:
            whole = ua_binary.struct_from_binary(getattr(ua, f"{self.service}Request"), self.body)
        except Exception:
            raise limits.refuse("BadDecodingError") from None
        return getattr(whole, "Parameters", whole)

    def answer(self, response: Any) -> None:
        response.ResponseHeader.RequestHandle = self.header.RequestHandle
        message = ua_binary.struct_to_binary(response)
        if len(message) > self.channel.most_bytes:
            self.fail(ua.StatusCodes.BadResponseTooLarge)
        else:
            self.channel.send(message, self.sequence.RequestId)

    def fail(self, code: int) -> None:
        fault = ua.ServiceFault()
        fault.ResponseHeader.ServiceResult = ua.StatusCode(code)
        self.answer(fault)


class Channel(UaProcessor):  # type: ignore[misc]
    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        security: Security,
        dispatch: Callable[[Request], Awaitable[None]],
    ) -> None:
        chunks = limits.REQUEST_BYTES // SMALLEST_CHUNK + 1
        sizes = TransportLimits(CHUNK_BYTES, CHUNK_BYTES, chunks, limits.REQUEST_BYTES)
        # All that asyncua asks of its server here is `get_new_channel_id`.
        super().__init__(self, writer.transport, sizes)
        self.set_policies(security.policies)
        self._reader, self._writer = reader, writer
        self._dispatch = dispatch
        self.address: str = self.name[0] if self.name else ""
        self.last_used = time.monotonic()  # by a session
        self.most_bytes = RESPONSE_BYTES
        writer.transport.set_write_buffer_limits(limits.UNSENT_BYTES)

    def get_new_channel_id(self) -> int:
        return next(_channel_ids)

    @property
    def policy(self) -> Any:
        return self._connection.security_policy

    @property
    def secured(self) -> bool:
        return bool(self.policy.Mode != ua.MessageSecurityMode.None_)

    @property
    def closed(self) -> bool:
        return self._writer.is_closing()

    @property
    def congested(self) -> bool:
        return self._writer.transport.get_write_buffer_size() > limits.UNSENT_BYTES

    def abort(self) -> None:
        self._writer.transport.abort()

    def send(self, message: bytes, request_id: int) -> None:
        if not self.closed:
            self._writer.write(self._connection.message_to_binary(message, request_id=request_id))

    async def serve(self) -> None:
        try:
            while await self._take_chunk():
                await self._writer.drain()  # a client that does not read is not heard either
                await asyncio.sleep(0)
        except (asyncio.IncompleteReadError, OSError):
            pass
        except Exception as error:  # asyncua's parsers raise all kinds
            log.debug("Closing the connection from %s", self.address, exc_info=True)
            code = getattr(error, "code", ua.StatusCodes.BadSecurityChecksFailed)
            with suppress(OSError, RuntimeError):
                reason = ua.ErrorMessage(ua.StatusCode(code), ua.StatusCode(code).name)
                self._writer.write(ua_binary.uatcp_to_binary(ua.MessageType.Error, reason))
        finally:
            self.abort() if self._writer.transport.get_write_buffer_size() else self._writer.close()

    async def _take_chunk(self) -> bool:
        head = await self._reader.readexactly(8)
        kind, size = struct.unpack("<3sxI", head)
        if not 12 <= size <= CHUNK_BYTES:
            raise limits.refuse("BadTcpMessageTooLarge")
        chunk = Buffer(head + await self._reader.readexactly(size - 8))
        header = ua_binary.header_from_binary(chunk)
        if kind == ua.MessageType.Hello:
            self._greet(ua_binary.struct_from_binary(ua.Hello, chunk))
            return True
        if kind != ua.MessageType.SecureOpen and not self._connection.is_open():
            raise limits.refuse("BadTcpSecureChannelUnknown")
        return bool(await self.process(header, chunk))

    def _greet(self, hello: ua.Hello) -> None:
        """asyncua swaps the two buffer sizes, and applies the client's limits to its requests."""
        sizes = self._limits
        if min(hello.ReceiveBufferSize, hello.SendBufferSize) < SMALLEST_CHUNK:
            raise limits.refuse("BadTcpNotEnoughResources")
        sizes.max_send_buffer = min(hello.ReceiveBufferSize, CHUNK_BYTES)
        sizes.max_recv_buffer = min(hello.SendBufferSize, CHUNK_BYTES)
        in_chunks = hello.MaxChunkCount * (sizes.max_send_buffer - 100)
        self.most_bytes = max(
            min(filter(None, (hello.MaxMessageSize, in_chunks, RESPONSE_BYTES))), 1024
        )
        reply: Any = (0, sizes.max_recv_buffer, sizes.max_send_buffer)
        reply += (sizes.max_message_size, sizes.max_chunk_count)
        self._writer.write(
            ua_binary.uatcp_to_binary(ua.MessageType.Acknowledge, ua.Acknowledge(*reply))
        )

    async def process_message(self, seqhdr: Any, body: Any) -> bool:
        whole = body.copy()
        type_id = ua_binary.nodeid_from_binary(body)
        name = ua.ObjectIdNames.get(type_id.Identifier, "")
        header = ua_binary.struct_from_binary(ua.RequestHeader, body)
        service = name.removesuffix("Request_Encoding_DefaultBinary")
        await self._dispatch(Request(self, service, header, seqhdr, whole))
        return True
