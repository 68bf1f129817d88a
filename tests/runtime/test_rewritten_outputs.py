"""A write of the present value, where there is a real device behind the tag."""

import asyncio

from tankscada.core.commands import Mode, Status
from tankscada.core.events import EventKind
from tankscada.core.quality import Quality
from tests.drivers.plc import reads, writes
from tests.runtime.pilot import PUMP, VALVE, in_auto, microamps
from tests.virtual_time import virtual

ON_CHANGE = {"driver.write": "on-change"}


def audited(rig, tag):
    events = (event for event in rig.recorder.events if event.kind is EventKind.COMMAND)
    return [event.status for event in events if event.source == tag]


@virtual
async def test_it_costs_no_request_no_frame_and_no_saving(tmp_path):
    async with in_auto(tmp_path, ON_CHANGE) as (rig, plc):
        outputs = {"LIC1.Mode": Mode.REMOTE, "LIC1.OP": 33.333, "P1.Position": 0, "TIC1.Kc": 2}
        for tag, value in outputs.items():
            await rig.command(tag, value)

        def costs():
            return len(plc.requests), len(rig.recorder.frames), rig.saved_state.saved

        for _ in range(15):
            await rig.run(1)
            before = costs()
            for tag, value in outputs.items():
                assert (await rig.command(tag, value)).unchanged, tag
            assert costs() == before
        assert rig["LIC1.Mode"] == Mode.REMOTE


@virtual
async def test_it_accepts_what_the_device_did_only_once_that_is_acknowledged(tmp_path):
    async with in_auto(tmp_path, ON_CHANGE) as (rig, plc):
        plc[PUMP], plc[VALVE] = 0, microamps(0)
        await rig.run(3)
        for tag, alarm in (("P1.Position", "P1.FaultAlarm"), ("LIC1.OP", "LV1.FaultAlarm")):
            assert (await rig.command(tag, 0)).unchanged
            assert alarm in rig.alarms
            await rig.command(f"{alarm}.Acked", True)
            for _ in range(2):
                await rig.command(tag, 0)
            assert audited(rig, tag) == [Status.GOOD]
        assert list(rig.alarms) == ["LIC1.ShedAlarm"]


@virtual
async def test_a_value_that_is_only_on_its_way_is_not_the_present_one(tmp_path):
    async with in_auto(tmp_path, ON_CHANGE) as (rig, plc):
        plc.fail(when=writes, exception=4, times=3)
        await asyncio.gather(*(rig.command("P1.Position", 0) for _ in range(2)))
        assert audited(rig, "P1.Position") == [Status.NO_COMMUNICATION, Status.GOOD]
        assert plc[PUMP] == 0


@virtual
async def test_a_failure_that_is_not_journaled_again_still_shows_at_once(tmp_path):
    async with in_auto(tmp_path, ON_CHANGE) as (rig, plc):
        plc.fail(when=writes, exception=4, delay=0.3)
        for _ in range(4):
            assert not (await rig.command("P1.Position", 0)).accepted
            assert rig["P1.Position"]
        assert audited(rig, "P1.Position") == [Status.NO_COMMUNICATION]


@virtual
async def test_rewriting_a_bad_output_floods_no_journal(tmp_path):
    async with in_auto(tmp_path) as (rig, plc):
        plc.fail(when=reads("coil"), exception=4)
        await rig.run(6)
        assert rig.quality("P1.Position") is Quality.BAD_DEVICE
        for fault in (lambda: None, plc.unplug):
            fault()
            await rig.run(6)
            for _ in range(5):
                await rig.command("P1.Position", 1)
                await rig.run(1)
        assert audited(rig, "P1.Position") == [Status.GOOD, Status.NO_COMMUNICATION]
