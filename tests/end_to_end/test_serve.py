import json
import math
import signal
import socket
import sqlite3
import sys
from contextlib import closing
from datetime import UTC, datetime

import pytest
from asyncua import Client, ua

from tests.end_to_end.processes import FREE_PORTS, run, serving, until

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def sql(folder, query, *parameters):
    with closing(sqlite3.connect(folder / "tankscada-data" / "history.db")) as db:
        return db.execute(query, parameters).fetchall()


class Hmi(Client):
    def tag(self, name):
        return self.get_node(f"ns=2;s={name}")

    async def get(self, name):
        return await self.tag(name).read_value()

    async def put(self, name, value):
        await self.tag(name).write_value(value)

    async def wait_scans(self, count):
        target = await self.get("Gateway.Heartbeat") + count

        async def passed():
            return await self.get("Gateway.Heartbeat") >= target

        await until(passed)


async def test_a_client_operates_a_loop_and_reads_its_history(tmp_path):
    began = datetime.now(UTC)
    with serving(tmp_path, "--speed", "200") as gateway:
        assert "anonymous client" in gateway.banner
        async with Hmi(gateway.opc_url, timeout=30) as hmi:
            await hmi.put("LIC1.SP", 50)
            await hmi.wait_scans(400)
            assert await hmi.get("LT1.PV") == pytest.approx(50, abs=0.5)

            for tag, value, refusal in (
                ("LIC1.SP", 500.0, ua.uaerrors.BadOutOfRange),
                ("LIC1.SP", math.nan, ua.uaerrors.BadOutOfRange),
                ("LIC1.OP", 10.0, ua.uaerrors.BadInvalidState),
            ):
                with pytest.raises(refusal):
                    await hmi.put(tag, value)

            await hmi.put("LIC1.Mode", 0)
            await hmi.put("LIC1.OP", 63.0)
            assert await hmi.get("LV2.Position") == 63
            await hmi.wait_scans(400)
            await hmi.put("LIC1.Mode", 1)
            await hmi.wait_scans(8)
            ended, scans = datetime.now(UTC), await hmi.get("Gateway.Heartbeat")

            async def stored():
                return (
                    sql(tmp_path, "SELECT count(*) FROM history WHERE tag='LT1.PV'")[0][0] > scans
                )

            await until(stored)
            read = await hmi.tag("LV2.Position").read_raw_history(began, ended, return_bounds=False)

    values = [sample.Value.Value for sample in read]
    rows = sql(tmp_path, "SELECT value FROM history WHERE tag = 'LV2.Position' ORDER BY time")
    assert len(values) > 800
    assert values == [value for (value,) in rows[: len(values)]]
    modes = sql(tmp_path, "SELECT value FROM history WHERE tag = 'LIC1.Mode' ORDER BY time")
    back = len(modes) - modes[::-1].index((0,))
    assert values[back : back + 4] == pytest.approx([63] * 4, abs=2)  # Kc times the noise


@needs_signals
async def test_kill_9_loses_at_most_the_last_second(tmp_path, cli):
    with serving(tmp_path, "--speed", "10") as gateway:
        async with Hmi(gateway.opc_url, timeout=30) as hmi:
            await hmi.wait_scans(25)
            await hmi.put("LIC1.SP", 33)
            seen = await hmi.tag("Gateway.Heartbeat").read_data_value()
        gateway.process.kill()
    (killed_run,) = json.loads(cli("runs", "--json").out)
    assert killed_run["interrupted"]

    with serving(tmp_path) as gateway:
        assert "LIC1.SP = 33" in gateway.banner
        gateway.process.terminate()
        gateway.process.wait()
    query = "SELECT value FROM history WHERE run = ? AND tag = 'Gateway.Heartbeat' ORDER BY time"
    beats = [value for (value,) in sql(tmp_path, query, killed_run["id"])]
    assert beats == list(range(1, len(beats) + 1))
    assert len(beats) >= seen.Value.Value - 10


@needs_signals
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_cleanly(tmp_path, cli, stop):
    with serving(tmp_path) as gateway:
        gateway.process.send_signal(stop)
        assert gateway.process.wait(60) == 0
    assert "Traceback" not in (tmp_path / "stderr.txt").read_text()
    (ended,) = json.loads(cli("runs", "--json").out)
    assert ended["ended"]
    assert not ended["interrupted"]


def test_a_second_gateway_on_one_folder_gets_one_line(tmp_path):
    with serving(tmp_path):
        second = run(tmp_path, "serve", *FREE_PORTS)
    assert second.returncode == 1
    (line,) = second.stderr.splitlines()
    assert "another gateway is running" in line


@pytest.mark.parametrize("flag", ["--opc-port", "--web-port"])
def test_a_port_in_use_gets_one_line(tmp_path, cli, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = run(tmp_path, "serve", *FREE_PORTS, flag, str(port))
    assert refused.returncode == 1
    assert refused.stderr == f"error: port {port} is in use; choose another with {flag}\n"
    assert json.loads(cli("runs", "--json").out) == []
