"""A DCS that rewrites its outputs through OPC UA."""

import pytest
from asyncua import ua

from tankscada.core.events import EventKind


async def test_a_client_echoes_every_writable_tag_in_single_precision(gateway, client):
    await gateway.command("LIC1.SP", 30.1)
    await gateway.command("LIC1.Kc", 4.1)
    await gateway.scan()
    names = [tag.name for tag in gateway.live.tags if tag.writer is not None]
    nodes = [client.get_node(f"ns=2;s={name}") for name in names]
    run, frames = gateway.live.frame.run, []
    gateway.live.subscribe(frames.append)
    for _ in range(5):
        values = [each.Value for each in await client.read_attributes(nodes)]
        echo = [
            ua.Variant(each.Value, ua.VariantType.Float) if isinstance(each.Value, float) else each
            for each in values
        ]
        results = await client.write_values(nodes, echo, raise_on_partial_error=False)
        refused = [name for name, code in zip(names, results, strict=True) if not code.is_good()]
        assert {name.rpartition(".")[2] for name in refused} == {"OP", "Acked"}
        await gateway.scan()
    assert (gateway["LIC1.SP"], gateway["LIC1.Kc"], gateway.live.frame.run) == (30.1, 4.1, run)
    events = [event for frame in frames for event in frame.events]
    assert [e.source for e in events if e.kind is EventKind.COMMAND] == ["LIC1.OP", "LIC3.OP"]
    assert sum(not frame.is_scan for frame in frames) == 1


async def test_the_unshelve_method_still_fails_with_nothing_to_unshelve(client):
    shelving = client.get_node("ns=2;s=LT1.Alarm/ShelvingState")
    with pytest.raises(ua.uaerrors.BadConditionNotShelved):
        await shelving.call_method(ua.NodeId(ua.ObjectIds.ShelvedStateMachineType_Unshelve))
