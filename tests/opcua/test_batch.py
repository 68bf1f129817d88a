"""A whole batch from one write by an OPC UA client."""

from asyncua import Client

from tankscada.access.policy import Access
from tankscada.config.loading import load_plant
from tankscada.opcua.server import OpcUaServer
from tests.rigs import recorded


async def test_one_write_fills_heats_holds_and_drains(tmp_path):
    plant = load_plant("heated-tank", {"gateway.scan_period": 2, "outputs.TY-101.cycle": 20})
    async with recorded(plant, tmp_path) as rig:
        access = Access(tmp_path, plant, "127.0.0.1")
        server = OpcUaServer(rig.live, access, rig.history, tmp_path, "127.0.0.1", 0)
        await server.start()
        try:
            async with Client(server.url, timeout=30) as client:
                command, state, step = (
                    client.get_node(f"ns=2;s=Batch.{part}") for part in ("Command", "State", "Step")
                )
                await command.write_value("Start")
                steps = []
                while await state.read_value() == "Running" and len(steps) < 60:
                    steps.append(await step.read_value())
                    await rig.scan(25)
                assert await state.read_value() == "Complete"
        finally:
            await server.stop()
    wanted = ["fill", "heat", "hold", "drain"]
    assert [name for name in dict.fromkeys(steps) if name in wanted] == wanted
    assert rig.alarms == {}
