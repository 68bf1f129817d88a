"""Trends and runs through the API and OPC UA, after another plant was served from the folder."""

from datetime import timedelta

from asyncua import Client

from tankscada.config.loading import load_plant
from tankscada.opcua.server import OpcUaServer
from tests.drivers.plc import Plc
from tests.historian.conftest import sql
from tests.rigs import recorded
from tests.web.sites import served

RIG = "four-tank-modbus"


async def test_the_rig_shows_nothing_of_its_simulator_but_the_runs(tmp_path):
    async with recorded(load_plant(RIG, {"driver.type": "simulator"}), tmp_path) as simulator:
        await simulator.command("LIC1.SP", 33)
        await simulator.command("Gateway.Run", "crashed")
        await simulator.scan(3)
    crash = "UPDATE runs SET interrupted = true WHERE name = 'crashed'"
    sql(f"sqlite:///{tmp_path}/history.db", crash)

    plc = await Plc().plug()
    async with served(tmp_path, {"driver.port": plc.port}, source=RIG) as rig:
        await rig.scan(4)
        rig.recorder.flush()
        now = rig.clock.now()
        start, end = now - timedelta(minutes=5), now + timedelta(minutes=5)
        asked = {"tag": "Gateway.Heartbeat", "start": start.isoformat(), "end": end.isoformat()}

        async def get(path, **changes):
            return await rig.http.get(f"/api/{path}", params=asked | changes)

        assert rig["LIC1.SP"] != 33
        assert (await get("trend")).json()["Gateway.Heartbeat"]["value"] == [1, 2, 3, 4, 5]
        assert (await get("trend/rows")).json() == {"rows": 5}
        for path in ("events", "trend/marks"):
            assert "LIC1.SP" not in [event["source"] for event in (await get(path)).json()]
        assert 'did you mean "LT1.PV"' in (await get("trend/csv", tag="LT1.P")).json()["detail"]
        runs = [(run["kind"], run["source"], run["state"]) for run in (await get("runs")).json()]
        assert runs == [
            ("live", "simulator", "finished"),
            ("live", "simulator", "interrupted"),
            ("live", "rig", "running"),
        ]

        server = OpcUaServer(rig.live, rig.access, rig.history, tmp_path, "127.0.0.1", 0)
        await server.start()
        try:
            async with Client(server.url, timeout=30) as client:
                node = client.get_node("ns=2;s=Gateway.Heartbeat")
                read = await node.read_raw_history(start, end, return_bounds=False)
        finally:
            await server.stop()
        assert [each.Value.Value for each in read] == [1, 2, 3, 4, 5]
    plc.unplug()
