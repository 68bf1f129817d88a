"""A PLC behind node-opcua's server, in a process of its own."""

import atexit
import json
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager
from functools import cache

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


@cache
def _shared_process():
    """Tests take turns with it, since node-opcua takes seconds to load and to start at first."""
    command = ["node", NODE_FOLDER / "plc.js"]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    atexit.register(_end, process)
    return process


def _end(process):
    with process:
        process.kill()


@contextmanager
def node_plc(folder):
    """Each has a new server, with its own values, port and certificates."""
    if not shutil.which("node") or not (NODE_FOLDER / "node_modules").is_dir():
        missing("node-opcua is not installed: `make test` does that where Node is present")
    plc = NodePlc(process := _shared_process())
    try:
        plc.run("plc.reset(folder)", folder=str(folder / "node"))
        yield plc
        plc.stop()
    except BaseException:  # it may be frozen, or owe an answer
        _shared_process.cache_clear()
        _end(process)
        raise
