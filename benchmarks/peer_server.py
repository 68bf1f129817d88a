"""python peer_server.py PORT TAGS: a plain asyncua server whose tags all change."""

import asyncio
import logging
import random
import sys
from datetime import UTC, datetime

from asyncua import Server, ua


async def serve(port: int, tags: int) -> None:
    server = Server()
    await server.init()
    server.set_endpoint(url := f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    namespace, nodes = await server.register_namespace("urn:peer"), []
    for i in range(tags):
        if i % 100 == 0:  # large folders take it minutes
            folder = await server.nodes.objects.add_folder(namespace, f"F{i}")
        nodes.append(ua.NodeId(f"LT{i + 1}.PV", namespace))
        await folder.add_variable(nodes[-1], f"LT{i + 1}", 50.0)
    async with server:
        print("ready", url, flush=True)
        while True:
            now = datetime.now(UTC)
            for node in nodes:
                value = ua.DataValue(
                    ua.Variant(50 + random.random()), SourceTimestamp=now, ServerTimestamp=now
                )
                await server.write_attribute_value(node, value)
            await asyncio.sleep(1)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    asyncio.run(serve(*map(int, sys.argv[1:])))
