"""The web server in front of a plant that scans only when the test says so."""

from contextlib import asynccontextmanager

import httpx

from tankscada.access.policy import Access
from tankscada.config.loading import load_plant
from tankscada.diagram.drawing import draw
from tankscada.web.server import WebServer
from tests.rigs import recorded


@asynccontextmanager
async def served(
    folder, changes=None, believed_host="127.0.0.1", *, source="four-tank", port=0, **client
):
    plant = load_plant(source, changes)
    async with recorded(plant, folder) as rig:
        rig.access = Access(folder, plant, believed_host)
        drawing = draw(plant, rig.live.tags)
        server = WebServer(rig.live, rig.access, rig.history, drawing, "127.0.0.1", port)
        await server.start()
        rig.url = server.url
        try:
            async with httpx.AsyncClient(
                base_url=server.url, trust_env=False, timeout=30, **client
            ) as rig.http:
                yield rig
        finally:
            await server.stop()
