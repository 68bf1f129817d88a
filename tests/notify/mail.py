"""An SMTP server on loopback, which can also be slow or refuse."""

import asyncio
import email
import email.policy
from contextlib import asynccontextmanager

from aiosmtpd.smtp import SMTP, AuthResult


class Mailbox:
    """`messages` holds what was accepted, each an `email.message.EmailMessage`."""

    def __init__(self):
        self.port = 0
        self.messages = []
        self.passwords = []  # those that clients logged in with
        self.unknown_addresses = set()  # refused with 550
        self.refusal = ""  # such as "451 try later": the answer to every message
        self.slowness = 0.0  # s before a message is answered
        self._arrived = asyncio.Event()

    def url(self, to="operator@example.com", login=""):
        """For Apprise. `login` is such as "user:${PASSWORD}@"."""
        return f"mailto://{login}127.0.0.1:{self.port}?from=rig@example.com&to={to}"

    async def wait_for(self, count=1, timeout=30):
        async with asyncio.timeout(timeout):
            while len(self.messages) < count:
                self._arrived.clear()
                await self._arrived.wait()
        return self.messages

    def authenticate(self, _server, _session, _envelope, _mechanism, login):
        self.passwords.append(login.password.decode())
        return AuthResult(success=True)

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address in self.unknown_addresses:
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        await asyncio.sleep(self.slowness)
        if self.refusal:
            return self.refusal
        self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.SMTP))
        self._arrived.set()
        return "250 OK"


@asynccontextmanager
async def mail_server():
    """It runs on the caller's event loop."""
    mailbox, sessions = Mailbox(), []

    def new_session():
        options = {"authenticator": mailbox.authenticate, "auth_require_tls": False}
        sessions.append(SMTP(mailbox, hostname="localhost", **options))
        return sessions[-1]

    server = await asyncio.get_running_loop().create_server(new_session, "127.0.0.1", 0)
    mailbox.port = server.sockets[0].getsockname()[1]
    try:
        yield mailbox
    finally:
        server.close()
        for session in sessions:
            if session.transport:
                session.transport.abort()
        await asyncio.sleep(0)
