import asyncio
import json
import shutil
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from asyncua import Client

from tankscada.access.policy import Access
from tankscada.config.loading import load_plant
from tankscada.opcua.server import OpcUaServer
from tests.rigs import missing, recorded

NODE_FOLDER = Path(__file__).parent / "node"


class NodeError(Exception):
    pass


@pytest.fixture(scope="session")
def node_process(tmp_path_factory):
    if not shutil.which("node") or not (NODE_FOLDER / "node_modules").is_dir():
        missing("node-opcua is not installed: `make test` does that where Node is present")
    folder = tmp_path_factory.mktemp("node")
    with (
        (folder / "stderr.txt").open("w") as errors,
        subprocess.Popen(
            ["node", NODE_FOLDER / "client.js", folder / "pki"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        ) as process,
    ):
        yield process


@pytest.fixture
async def node(node_process):
    """Runs JavaScript with node-opcua; client.js has its helpers. Keywords become variables."""

    async def run(code, **given):
        print(json.dumps({"code": code, "given": given}), file=node_process.stdin, flush=True)
        answer = json.loads(await asyncio.to_thread(node_process.stdout.readline))
        if "error" in answer:
            raise NodeError(answer["error"])
        return answer.get("result")

    yield run
    await run("return disconnectAll()")


@pytest.fixture
def start(tmp_path):
    """Serves a plant that scans only when told to."""

    @asynccontextmanager
    async def serving(changes=None, *, port=0, believed_host="127.0.0.1", driver=None):
        plant = load_plant("four-tank", {"simulator.ideal": True, **(changes or {})})
        async with recorded(plant, tmp_path, driver=driver) as rig:
            rig.access = Access(tmp_path, plant, believed_host)
            rig.server = OpcUaServer(rig.live, rig.access, rig.history, tmp_path, "127.0.0.1", port)
            await rig.server.start()
            rig.url = rig.server.url
            try:
                yield rig
            finally:
                await rig.server.stop()

    return serving


@pytest.fixture
async def gateway(start):
    async with start() as rig:
        yield rig


@pytest.fixture
async def session(gateway, node):
    """Like `node`, with `kept.session` open on the gateway."""
    await node("kept.session = await connect(url)", url=gateway.url)
    yield lambda code, **given: node(f"const {{ session }} = kept; {code}", **given)
    await node("return disconnectAll()")


@pytest.fixture
async def client(gateway):
    async with Client(gateway.url, timeout=30) as connected:
        yield connected
