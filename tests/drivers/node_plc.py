"""A PLC behind node-opcua's server, in a process of its own."""

import json
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager

from tests.opcua.conftest import NODE_FOLDER, NodeError
from tests.rigs import missing


class NodePlc:
    def __init__(self, process):
        self._process, self.port = process, None

    @property
    def url(self):
        return f"opc.tcp://127.0.0.1:{self.port}"

    def run(self, code, **given):
        """plc.js has the helpers. Keywords become variables."""
        print(json.dumps({"code": code, "given": given}), file=self._process.stdin, flush=True)
        answer = json.loads(self._process.stdout.readline())
        if "error" in answer:
            raise NodeError(answer["error"])
        return answer.get("result")

    def start(self, **options):
        if not self.port:
            with socket.create_server(("127.0.0.1", 0)) as probe:
                self.port = probe.getsockname()[1]
        self.run("return plc.start(options)", options={"port": self.port, **options})
        return self

    def stop(self):
        self.run("return plc.stop()")

    def set(self, statuses=None, **values):
        """Returns all of its values."""
        return self.run("return plc.set(values, statuses)", values=values, statuses=statuses or {})

    def freeze(self, frozen):
        self._process.send_signal(signal.SIGSTOP if frozen else signal.SIGCONT)


@contextmanager
def node_plc(folder):
    if not shutil.which("node") or not (NODE_FOLDER / "node_modules").is_dir():
        missing("node-opcua is not installed: `make test` does that where Node is present")
    with (
        (folder / "node-stderr.txt").open("w") as errors,
        subprocess.Popen(
            ["node", NODE_FOLDER / "plc.js", folder / "node"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        ) as process,
    ):
        try:
            yield NodePlc(process)
        finally:
            process.kill()
