"""uvicorn, inside the gateway's own event loop."""

import asyncio
import logging
import socket
from pathlib import Path

import uvicorn

from tankscada.access.policy import Access
from tankscada.core.errors import InputError
from tankscada.diagram.drawing import Drawing
from tankscada.historian.queries import History
from tankscada.runtime.live import LivePlant
from tankscada.web.app import build_app
from tankscada.web.request_guard import LARGEST_REQUEST

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 500


class WebServer:
    def __init__(
        self,
        live: LivePlant,
        access: Access,
        history: History,
        drawing: Drawing,
        host: str,
        port: int,
    ) -> None:
        self._host, self._port = host, port
        settings = live.plant.web
        self._scheme = "https" if settings.certificate else "http"
        self._exposed = not settings.certificate and not access.on_loopback
        config = uvicorn.Config(
            build_app(live, access, history, drawing, host),
            lifespan="off",
            ws="websockets-sansio",
            ws_max_size=LARGEST_REQUEST,
            ws_per_message_deflate=False,
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            limit_concurrency=MOST_CONNECTIONS,
            timeout_graceful_shutdown=2,
            ssl_certfile=settings.certificate and Path(settings.certificate),
            ssl_keyfile=settings.key and Path(settings.key),
        )
        try:
            config.load()
        except OSError as error:
            files = f"{settings.certificate} and {settings.key}"
            raise InputError(f"web.certificate: cannot use {files}: {error.strerror}") from None
        self._server = uvicorn.Server(config)
        self._server.lifespan = config.lifespan_class(config)

    async def start(self) -> None:
        """Not by `serve`, which would take over the process's signals."""
        family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
        listener = socket.create_server((self._host, self._port), family=family)
        host = f"[{self._host}]" if ":" in self._host else self._host
        self.url = f"{self._scheme}://{host}:{listener.getsockname()[1]}"
        await self._server.startup([listener])
        self._running = asyncio.create_task(self._server.main_loop())
        if self._exposed:
            log.warning("Web logins cross the network in clear: set web.certificate and web.key")

    async def stop(self) -> None:
        self._server.should_exit = True
        await self._running
        await self._server.shutdown()
