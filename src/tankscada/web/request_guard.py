"""Keeps other sites, and oversized requests, away from the API."""

import socket
from collections.abc import Iterable
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LARGEST_REQUEST = 64 * 1024
_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    ),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
]


class Guard:
    def __init__(self, app: ASGIApp, host_names: Iterable[str]) -> None:
        self._app = app
        self._names = {name.lower() for name in ("localhost", socket.gethostname(), *host_names)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        if not (refusal := self._refusal(Headers(scope=scope), scope.get("method", "GET"))):
            await self._app(scope, receive, with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await JSONResponse({"detail": refusal[1]}, refusal[0])(scope, receive, with_headers)

    def _refusal(self, headers: Headers, method: str) -> tuple[int, str] | None:
        host = headers.get("host", "").lower()
        if not self._is_ours(host):
            return 421, "unknown host name; add it to web.host_names in the plant file"
        if headers.get("origin", f"://{host}").lower().partition("://")[2] != host:
            return 403, "requests from other sites are refused"
        if method in ("GET", "HEAD"):
            return None
        if "transfer-encoding" in headers:
            return 411, "a request needs a Content-Length"
        length = int(headers.get("content-length", 0))
        if length > LARGEST_REQUEST:
            return 413, f"a request has at most {LARGEST_REQUEST:,} bytes"
        if length and not headers.get("content-type", "").startswith("application/json"):
            return 415, "send Content-Type: application/json"
        return None

    def _is_ours(self, host: str) -> bool:
        """Another site can point its own name at this machine, but cannot be an address."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or bool(ip_address(name))
        except ValueError:
            return False
