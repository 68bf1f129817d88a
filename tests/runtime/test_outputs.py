"""The rules for outputs, fault by fault."""

import asyncio
import re

import pytest

from tankscada.core.commands import Mode, Status
from tankscada.core.quality import BAD, Quality
from tests.drivers.plc import reads, writes
from tests.rigs import running
from tests.runtime.pilot import (
    HEATER,
    LEVEL,
    PLANT,
    PUMP,
    VALVE,
    in_auto,
    microamps,
    percent,
    pilot_plant,
    pilot_plc,
    plant_of,
)
from tests.virtual_time import virtual

ON_CHANGE = {"driver.write": "on-change"}
WRITE_ONLY = {"driver.outputs.LV1.readback": False}
either_way = pytest.mark.parametrize("changes", [{}, ON_CHANGE], ids=["refreshed", "on change"])


def writes_to(place):
    return lambda request: request.writes and request.touches(*place)


def fall_safe(plc, analog=4000):
    plc[VALVE], plc[HEATER], plc[PUMP] = analog, analog, 0


@pytest.mark.parametrize("register", [0xFFFF, 0, 21000])
@virtual
async def test_an_implausible_output_is_not_adopted(tmp_path, register):
    plc = await pilot_plc()
    plc[VALVE] = register
    async with running(pilot_plant(plc, {"outputs.LV1.safe": 10}), tmp_path) as rig:
        assert (rig["LIC1.OP"], rig["TIC1.OP"]) == (10, 30)
        await rig.run(5)
        assert set(plc.written(*VALVE)) == {microamps(10)}
        assert "outside its range" in rig.alarms["LV1.FaultAlarm"]
        assert (await rig.command("LIC1.OP", 20)).accepted
        assert rig.alarms == {}


@virtual
async def test_a_second_implausible_value_soon_after_the_first_sheds_again(tmp_path):
    async with in_auto(tmp_path) as (rig, plc):
        for register in (0, 0xFFFF):
            assert (await rig.command("LIC1.Mode", Mode.AUTO)).accepted
            plc[VALVE] = register
            await rig.run(1)
        await rig.run(3)
        assert (rig["LIC1.Mode"], plc[VALVE]) == (Mode.MANUAL, 4000)


@pytest.mark.parametrize("how", ["rubbish", "refused", "declared"])
@virtual
async def test_a_write_only_output_starts_safe_and_can_be_moved(tmp_path, how):
    plc = await pilot_plc()
    if how == "refused":
        plc.fail(when=lambda r: not r.writes and r.touches(*VALVE), exception=2)
    plc.on_read = lambda _: plc.__setitem__(VALVE, 0xFFFF if how == "rubbish" else 12345)
    async with in_auto(tmp_path, WRITE_ONLY if how == "declared" else {}, plc=plc) as (rig, _):
        assert set(plc.written(*VALVE)) == {4000}
        await rig.command("LIC1.SP", 60)
        await rig.run(20)
        assert (rig["LIC1.Mode"], percent(plc.written(*VALVE)[-1])) == (Mode.AUTO, 20)


@pytest.mark.parametrize("lie", [b"\xff\xff", b"\x4e\x20"])
@virtual
async def test_one_lying_readback_moves_nothing(tmp_path, lie):
    async with in_auto(tmp_path) as (rig, plc):
        plc.fail(when=reads("holding"), times=1, garble=lambda reply: reply[:-2] + lie)
        await rig.run(5)
        assert (set(plc.written(*HEATER)), rig.alarms) == ({microamps(30)}, {})


@virtual
async def test_a_busy_device_at_the_start_is_not_taken_for_write_only(tmp_path):
    plc = await pilot_plc()
    plc.fail(when=reads("holding"), times=6, exception=6)
    async with running(pilot_plant(plc), tmp_path) as rig:
        await rig.run(10)
        assert (rig["LIC1.OP"], set(plc.written(*VALVE))) == (40, {microamps(40)})


@either_way
@pytest.mark.parametrize("how", [{"exception": 2}, {"exception": 4}, {"ignore": True}])
@virtual
async def test_one_refused_output_does_not_hold_up_the_others(tmp_path, how, changes):
    async with in_auto(tmp_path, changes) as (rig, plc):
        await rig.command("TIC1.SP", 70)
        await rig.command("LIC1.SP", 55)
        plc.fail(when=writes_to(HEATER), **how)
        await rig.run(12)
        assert (rig["LIC1.Mode"], rig["TIC1.Mode"]) == (Mode.AUTO, Mode.MANUAL)
        assert (rig["TIC1.OP"], percent(plc[VALVE]) > 46) == (30, True)
        assert (await rig.command("P1.Position", False)).accepted
        problem = await rig.stop()
        assert (plc[VALVE], plc[PUMP]) == (4000, 0)
        assert "TY1" in problem
        assert "LV1" not in problem


@either_way
@pytest.mark.parametrize("how", [{"exception": 3}, {"ignore": True}])
@virtual
async def test_a_command_that_the_device_does_not_take_is_not_kept(tmp_path, how, changes):
    async with in_auto(tmp_path, changes) as (rig, plc):
        await rig.command("LIC1.Mode", Mode.MANUAL)
        plc.fail(when=writes_to(VALVE), **how)
        assert (await rig.command("LIC1.OP", 80)).status is Status.NO_COMMUNICATION
        assert rig["LIC1.OP"] == 40
        plc.mend()
        await rig.run(5)
        assert (percent(plc[VALVE]), rig.quality("LV1.Position")) == (40, Quality.GOOD)


@pytest.mark.parametrize("changes", [{}, ON_CHANGE, WRITE_ONLY])
@pytest.mark.parametrize("how", [{"drop": True}, {"ignore": True}, {"exception": 6}])
@virtual
async def test_a_command_outlasts_one_glitch(tmp_path, how, changes):
    async with in_auto(tmp_path, changes) as (rig, plc):
        await rig.command("LIC1.Mode", Mode.MANUAL)
        plc.fail(when=writes, times=1, **how)
        assert (await rig.command("LIC1.OP", 80)).accepted
        assert percent(plc[VALVE]) == 80
        await rig.run(5)
        assert (percent(plc[VALVE]), rig.alarms) == (80, {})


@virtual
async def test_an_output_that_can_no_longer_be_read_moves_only_on_command(tmp_path):
    async with in_auto(tmp_path) as (rig, plc):
        plc.fail(when=reads("holding"), exception=4)
        fall_safe(plc)
        await rig.run(10)
        assert (rig.quality("LV1.Position"), plc[VALVE]) == (Quality.BAD_DEVICE, 4000)
        assert (await rig.command("LIC1.OP", 25)).accepted
        await rig.run(5)
        assert (percent(plc[VALVE]), plc[HEATER]) == (25, 4000)


@virtual
async def test_of_two_commands_at_once_the_one_that_is_accepted_stands(tmp_path):
    async with in_auto(tmp_path) as (rig, plc):
        await rig.command("LIC1.Mode", Mode.MANUAL)
        plc.fail(when=lambda request: microamps(70) in request.values, ignore=True)
        answers = await asyncio.gather(*(rig.command("LIC1.OP", value) for value in (70, 20)))
        await rig.run(5)
        assert [answer.accepted for answer in answers] == [False, True]
        assert (percent(plc[VALVE]), rig["LIC1.OP"]) == (20, 20)


@virtual
async def test_a_command_to_a_hung_device_is_not_carried_out_when_it_wakes(tmp_path):
    async with in_auto(tmp_path) as (rig, plc):
        plc.fail(drop=True)  # whatever is sent now does arrive
        assert not (await rig.command("P1.Position", False)).accepted
        plc.mend()
        await rig.run(5)
        assert (set(plc.written(*PUMP)), rig["P1.Position"]) == ({1}, True)


@pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])
@pytest.mark.parametrize("silent", ["another input", "every readback"])
@virtual
async def test_silent_reads_keep_no_trip_and_no_stop_from_the_device(tmp_path, silent, rtu):
    async with in_auto(tmp_path, rtu=rtu) as (rig, plc):
        if silent == "another input":
            plc.fail(when=lambda request: request.touches("input", 10), ignore=True)
        else:
            plc.fail(when=lambda r: not r.writes and r.kind != "input", ignore=True)
        await rig.run(10)
        plc[LEVEL] = microamps(95)
        await rig.run(3.5)
        assert plc[VALVE] == 4000
        plc.fail(when=lambda request: not request.writes, ignore=True)
        assert await rig.stop() == ""
        assert (plc[HEATER], plc[PUMP]) == (4000, 0)


@pytest.mark.parametrize("lost", range(4))
@pytest.mark.parametrize("how", [{"drop": True}, {"ignore": True}, {"exception": 6}])
@virtual
async def test_a_stop_outlasts_a_glitch_in_any_of_its_requests(tmp_path, how, lost):
    async with in_auto(tmp_path) as (rig, plc):
        before = len(plc.requests)
        fault = plc.fail(when=lambda _: len(plc.requests) > before + lost, times=1, **how)
        assert await rig.stop() == ""
        assert fault.used
        assert (plc[VALVE], plc[HEATER], plc[PUMP]) == (4000, 4000, 0)


@pytest.mark.parametrize("how", [{"ignore": True}, {"exception": 4}, {"pretend": True}])
@virtual
async def test_a_stop_that_fails_says_so(tmp_path, how):
    async with in_auto(tmp_path) as (rig, plc):
        plc.fail(when=writes, **how)
        began = rig.clock.monotonic()
        assert "NOT made safe: LV1" in await rig.stop()
        assert rig.clock.monotonic() - began < 6
        assert "NOT made safe" in rig.recorder.events[-1].message


@pytest.mark.parametrize("on_stop", ["safe", "hold"])
@pytest.mark.parametrize("after", [0, 0.3, 1, 2])
@virtual
async def test_a_trip_outranks_a_stop_soon_after_a_reconnection(tmp_path, after, on_stop):
    changes = {"outputs.LV1": {"safe": 100, "on_stop": on_stop}, "interlocks.LSHH1.value": 0}
    async with in_auto(tmp_path, changes) as (rig, plc):
        plc[LEVEL] = microamps(95)
        await rig.run(2)
        plc.unplug()
        await rig.run(10)
        plc[VALVE] = microamps(60)
        plc.requests.clear()
        await plc.plug()
        await rig.run(after)
        assert await rig.stop() == ""
        assert set(plc.written(*VALVE)) == {4000}


@virtual
async def test_a_trip_during_an_outage_is_written_when_the_link_returns(tmp_path):
    async with in_auto(tmp_path, {"interlocks.LSHH1.on_bad": "trip"} | ON_CHANGE) as (rig, plc):
        plc.unplug()
        assert not (await rig.run(2.5))[-1]["LSHH1.Tripped"]
        await rig.run(10)
        await plc.plug()
        await rig.run(1.5)
        assert plc[VALVE] == 4000
        plc[VALVE] = microamps(50)  # the device's own doing does not outrank it either
        await rig.run(1)
        assert plc[VALVE] == 4000


@virtual
async def test_a_restored_trip_comes_before_a_safe_start(tmp_path):
    changes = {"outputs.LV1.safe": 100, "interlocks.LSHH1.value": 0} | WRITE_ONLY
    async with in_auto(tmp_path, changes) as (rig, plc):
        plc[LEVEL] = microamps(95)
        await rig.run(2)
    plc[LEVEL], plc.requests = microamps(50), []
    async with running(pilot_plant(plc, changes), tmp_path) as rig:
        await rig.run(3)
    assert set(plc.written(*VALVE)) == {4000}


@either_way
@pytest.mark.parametrize("moment", [0, 0.301, 0.5, 0.8005, 0.803, 0.808, 0.811])
@virtual
async def test_what_a_watchdog_did_while_the_gateway_stood_still_stays(tmp_path, moment, changes):
    async with in_auto(tmp_path, changes) as (rig, plc):
        await rig.command("LIC1.SP", 60)
        await rig.run(2)
        await asyncio.sleep(moment)
        rig.clock.advance(10)
        fall_safe(plc)
        await rig.run(10)
        assert (plc[VALVE], plc[HEATER], plc[PUMP]) == (4000, 4000, 0)
        assert (rig["LIC1.Mode"], rig["LIC1.OP"], rig["P1.Position"]) == (Mode.MANUAL, 0, False)
        assert rig.alarms["P1.FaultAlarm"] == "P1 is off: the device set it by itself"
        assert "LV1 is 0 %" in rig.alarms["LIC1.ShedAlarm"]


@either_way
@pytest.mark.parametrize("analog", [4000, 0], ids=["safe", "unpowered"])
@pytest.mark.parametrize("moment", [0, 0.4, 0.79])
@virtual
async def test_a_reboot_between_two_scans_is_not_undone(tmp_path, moment, analog, changes):
    async with in_auto(tmp_path, changes) as (rig, plc):
        await rig.command("LIC1.SP", 60)
        await rig.run(2 + moment)
        fall_safe(plc, analog)
        plc.hang_up()
        plc.requests.clear()
        await rig.run(5)
        assert {*plc.written(*VALVE), *plc.written(*PUMP)} <= {4000, 0}
        assert (rig["LIC1.Mode"], plc[VALVE]) == (Mode.MANUAL, 4000)
        assert {"LV1.FaultAlarm", "P1.FaultAlarm"} <= set(rig.alarms)
        assert (await rig.command("LIC1.Mode", Mode.AUTO)).accepted
        await rig.run(10)
        assert percent(plc[VALVE]) > 1


@virtual
async def test_a_pump_that_the_plc_stops_just_after_its_start_is_not_restarted(tmp_path):
    async with in_auto(tmp_path) as (rig, plc):
        await rig.command("P1.Position", False)
        await rig.command("P1.Position", True)
        plc[PUMP], plc.requests = 0, []
        await rig.run(10)
        assert (set(plc.written(*PUMP)), rig["P1.Position"]) == ({0}, False)


@virtual
async def test_an_output_that_the_device_keeps_moving_does_not_flood_the_journal(tmp_path):
    async with in_auto(tmp_path) as (rig, plc):
        for position in range(45, 95, 2):  # someone is at the local panel
            plc[VALVE] = microamps(position)
            await rig.run(1)
        await rig.run(1)
        assert (rig["LIC1.OP"], percent(plc[VALVE])) == (93, 93)
        assert sum("by itself" in event.message for event in rig.recorder.events) <= 4


@virtual
async def test_only_a_command_that_the_device_takes_clears_an_alarm(tmp_path):
    async with in_auto(tmp_path, ON_CHANGE) as (rig, plc):
        plc[VALVE] = 4000
        await rig.run(3)
        plc.fail(when=writes, exception=4)
        assert not (await rig.command("LIC1.OP", 50)).accepted
        plc.mend()
        await rig.run(3)
        assert set(rig.alarms) == {"LIC1.ShedAlarm", "LV1.FaultAlarm"}
        assert (await rig.command("LIC1.OP", 50)).accepted
        assert rig.alarms == {}


@virtual
async def test_a_dcs_in_remote_does_not_undo_the_device_either(tmp_path):
    async with in_auto(tmp_path) as (rig, plc):
        await rig.command("LIC1.Mode", Mode.REMOTE)
        assert (await rig.command("LIC1.OP", 50)).accepted
        fall_safe(plc)
        for output in (51, 52, 52):
            assert not (await rig.command("LIC1.OP", output)).accepted
            await rig.run(1)
        assert plc[VALVE] == 4000


@pytest.mark.parametrize("changes", [WRITE_ONLY, WRITE_ONLY | ON_CHANGE])
@pytest.mark.parametrize("absence", ["unplugged", "suspended"])
@virtual
async def test_what_cannot_be_read_goes_safe_after_an_absence(tmp_path, absence, changes):
    async with in_auto(tmp_path, changes) as (rig, plc):
        await rig.command("LIC1.SP", 80)
        await rig.run(3)
        if absence == "unplugged":
            plc.unplug()
            await rig.run(10)
            await plc.plug()
        else:
            rig.clock.advance(10)
        plc.requests.clear()
        await rig.run(5)
        assert (set(plc.written(*VALVE)), rig["LIC1.Mode"]) == ({4000}, Mode.MANUAL)
        assert "was not known" in rig.alarms["LV1.FaultAlarm"]


@pytest.mark.parametrize("tripped", [False, True])
@virtual
async def test_a_lost_drive_with_no_inputs_is_missed_though_nothing_changes(tmp_path, tripped):
    plc, drive = await pilot_plc(), await pilot_plc()
    outputs = {
        "LV1": {"kind": "holding", "address": 0, "readback": False},
        "P1": {"kind": "coil", "address": 0},
    }
    table = {"type": "modbus", "port": drive.port, "write": "on-change", "outputs": outputs}
    plant = plant_of(
        re.sub(r"(?m)^outputs\.(LV1|P1) .*", "", PLANT),
        {"driver.port": plc.port, "devices.drive": table},
    )
    async with running(plant, tmp_path) as rig:
        await rig.command("LIC1.OP", 50)
        plc[LEVEL] = microamps(95 if tripped else 50)
        await rig.run(3)
        drive.unplug()
        await rig.run(6)
        assert rig.quality("LV1.Position") is Quality.BAD_LINK
        drive[VALVE] = 77
        await drive.plug()
        await rig.run(3)
        assert (drive[VALVE], rig["LV1.Position"], rig.quality("LV1.Position")) == (0, 0, 0)


@virtual
async def test_a_trip_does_not_hide_a_dead_readback(tmp_path):
    async with in_auto(tmp_path) as (rig, plc):
        plc.fail(when=lambda r: not r.writes and r.touches(*VALVE), ignore=True)
        await rig.run(6)
        plc[LEVEL] = microamps(95)
        await rig.run(6)
        assert (plc[VALVE], rig.quality("LV1.Position")) == (4000, Quality.BAD_LINK)


@either_way
@virtual
async def test_a_device_that_only_pretends_to_take_a_write_is_found_out(tmp_path, changes):
    async with in_auto(tmp_path, changes) as (rig, plc):
        plc.fail(when=writes, pretend=True)
        await rig.command("LIC1.SP", 60)
        await rig.run(8)
        assert (rig["LIC1.Mode"], rig["LIC1.OP"]) == (Mode.MANUAL, 40)
        assert "does not keep" in rig.alarms["LV1.FaultAlarm"]
        plc[LEVEL] = microamps(95)
        await rig.run(10)
        assert rig.quality("LV1.Position") >= BAD


@pytest.mark.parametrize("kind", ["lags", "ramps", "rounds"])
@virtual
async def test_a_readback_that_follows_in_its_own_way_raises_no_alarm(tmp_path, kind):
    async def follow():
        while True:
            await asyncio.sleep(1.3 if kind == "lags" else 0.1)
            gap = (plc.written(*VALVE) or [plc[VALVE]])[-1] - plc[VALVE]
            plc[VALVE] += max(-50, min(gap, 50)) if kind == "ramps" else gap
            plc[VALVE] -= plc[VALVE] % 50 if kind == "rounds" else 0

    async with in_auto(tmp_path) as (rig, plc):
        plc.fail(when=writes_to(VALVE), pretend=True)
        following = asyncio.create_task(follow())
        for setpoint in (80, 30, 55):
            await rig.command("LIC1.SP", setpoint)
            await rig.run(12)
        assert (rig["LIC1.Mode"], rig.alarms) == (Mode.AUTO, {})
        plc[HEATER] = 4000  # its block goes with the valve's, and so is not carried out
        assert await rig.stop() == ""
        following.cancel()


@virtual
async def test_on_change_writes_only_what_has_changed(tmp_path):
    async with in_auto(tmp_path, ON_CHANGE) as (rig, plc):
        await rig.command("LIC1.Mode", Mode.MANUAL)
        for output in (55, 55, 55.0001):  # the last rounds to the same register
            assert (await rig.command("LIC1.OP", output)).accepted
            await rig.run(10)
            assert rig["LIC1.OP"] == output
        plc[LEVEL] = microamps(95)
        await rig.run(10)
        asked = [(each.address, each.values) for each in plc.requests if each.writes]
        assert asked == [(0, [microamps(55)]), (0, [4000])]


@virtual
async def test_by_default_a_write_each_scan_can_feed_a_watchdog(tmp_path):
    async with in_auto(tmp_path) as (rig, plc):
        plc.requests.clear()
        await rig.run(10)
        assert len(plc.written(*VALVE)) == len(plc.written(*PUMP)) == 10
