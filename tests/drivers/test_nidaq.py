"""NI-DAQmx: its channels, its watchdog, and what USB and gRPC do to it."""

from contextlib import asynccontextmanager

import pytest

from tankscada.core.commands import Mode
from tankscada.core.quality import BAD, Quality
from tests.drivers.ni_device import GARBLED, HANG, REMOVED
from tests.drivers.stand_ins import nidaq
from tests.end_to_end.processes import until
from tests.rigs import stepped

# nidaqmx warns of a watchdog that is left armed.
pytestmark = pytest.mark.filterwarnings("ignore::nidaqmx.errors.DaqResourceWarning")

WATCHDOG = {"driver.watchdog.device": "cDAQ1"}
PUMP = {"outputs.P1.digital": True, "driver.outputs.P1.channel": "Dev1/port0/line1"}
VALVE = "Dev1/ao1"  # LV2, of LIC1


@asynccontextmanager
async def in_auto(folder, changes):
    """With no readback, and the valve at 60 %: 3.4 V."""
    async with nidaq(folder, changes) as (plant, tanks), stepped(plant, folder) as rig:
        assert (await rig.command("LIC1.OP", 60)).accepted
        await rig.command("LIC1.Mode", Mode.AUTO)
        await rig.scan(2)
        tanks.ni.writes.clear()
        yield rig, tanks.ni


def written(ni, channel=VALVE):
    return {round(volts, 6) for name, volts in ni.writes if name == channel}


async def test_currents_and_lines(tmp_path):
    changes = PUMP | {
        "driver.inputs.LT1": {"unit": "mA", "signal": [4, 20]},
        "inputs.LS1.digital": True,
        "driver.inputs.LS1.channel": "Dev1/port0/line0",
    }
    async with nidaq(tmp_path, changes) as (plant, tanks):
        tanks.ni.signals |= {"Dev1/port0/line0": 1, "Dev1/ai0": 0.008}
        async with stepped(plant, tmp_path) as rig:
            assert (rig["LT1.PV"], rig["LS1.PV"]) == (pytest.approx(20), True)
            assert tanks.ni.requests[0].max_val > 0.021
            assert (rig["LV2.Position"], tanks.ni.signals[VALVE]) == (0, 1)  # it starts safe
            await rig.command("P1.Position", True)
            assert (tanks.ni.signals["Dev1/port0/line1"], rig.alarms) == (1, {})


@pytest.mark.parametrize("call", ["Read", "Write", "GetWatchdog", "ControlWatchdog"])
@pytest.mark.parametrize(("how", "times"), [(GARBLED, 1), (GARBLED, 2), (HANG, 1)])
async def test_one_glitch_leaves_the_loop_in_auto(tmp_path, call, how, times):
    async with in_auto(tmp_path, WATCHDOG) as (rig, ni):
        ni.fail(call, how, times)
        await rig.scan(6)
        assert ni.faults[call][1] == 0
        assert (rig["LIC1.Mode"], rig.alarms, written(ni)) == (Mode.AUTO, {}, {3.4})
        assert ni.disarmings == 0


@pytest.mark.parametrize("code", [-200279, REMOVED])
async def test_failing_reads_leave_the_watchdog_armed_and_starve_it(tmp_path, code):
    async with in_auto(tmp_path, WATCHDOG) as (rig, ni):
        ni.fail("Read", code)
        await rig.scan(4)
        fed = ni.feeds
        await rig.scan(6)
        assert (ni.feeds, ni.disarmings, rig["LIC1.Mode"]) == (fed, 0, Mode.MANUAL)
        assert ni.armed
        assert written(ni) == {3.4}


async def test_what_the_watchdog_did_stays_and_it_is_armed_again_first(tmp_path):
    async with in_auto(tmp_path, WATCHDOG | PUMP) as (rig, ni):
        await rig.command("P1.Position", True)
        ni.writes.clear()
        ni.expire()
        await rig.scan(4)
        assert (written(ni), written(ni, "Dev1/port0/line1")) == ({1}, {0})
        assert (rig["LIC1.Mode"], rig["LIC1.OP"], rig["P1.Position"]) == (Mode.MANUAL, 0, False)
        assert "watchdog expired" in rig.alarms["P1.FaultAlarm"]
        assert (bool(ni.armed), ni.expired, rig.quality("LT1.PV")) == (True, False, Quality.GOOD)


async def test_the_tasks_of_a_gateway_that_died_are_cleared_before_the_watchdog_starts(tmp_path):
    async with nidaq(tmp_path, WATCHDOG) as (plant, tanks):
        crashed = stepped(plant, tmp_path)
        await crashed.__aenter__()
        async with stepped(plant, tmp_path) as rig:
            assert (rig["Gateway.DriverState"], bool(tanks.ni.armed)) == ("Connected", True)
        await crashed.__aexit__(None, None, None)


async def test_only_a_safe_stop_disarms_the_watchdog(tmp_path):
    async with in_auto(tmp_path, WATCHDOG) as (rig, ni):
        assert (await rig.stop(), ni.armed, ni.tasks) == ("", None, {})
    async with in_auto(tmp_path, WATCHDOG) as (rig, ni):
        ni.fail("Write", -200279)
        assert "NOT made safe" in await rig.stop()
        assert ni.armed


@pytest.mark.parametrize("watchdog", [{}, WATCHDOG], ids=["usb", "cdaq"])
@pytest.mark.parametrize("scans_away", [0, 1, 6])
async def test_after_a_replug_the_old_value_is_not_written(tmp_path, scans_away, watchdog):
    async with in_auto(tmp_path, watchdog) as (rig, ni):
        ni.unplug()
        await rig.scan(scans_away)
        ni.mend()

        async def back():
            await rig.scan()
            return rig.quality("LV2.Position") is Quality.GOOD and ni.writes

        await until(back)
        await rig.scan(2)
        assert (written(ni), rig["LIC1.Mode"]) == ({1}, Mode.MANUAL)
        assert "unplugged" in rig.alarms["LV2.FaultAlarm"]


async def test_a_read_that_hangs_or_a_line_that_fails_holds_up_no_stop(tmp_path):
    async with in_auto(tmp_path, PUMP) as (rig, ni):
        ni.fail("Read", HANG)
        ni.fail("WriteDigital", -200587)
        await rig.scan(4)
        assert (rig.quality("P1.Position") >= BAD, rig.quality("LV2.Position")) == (True, 0)
        assert (await rig.stop()).startswith("The outputs were NOT made safe: P1")
        assert ni.signals[VALVE] == 1


async def test_two_rigs_on_one_server_keep_to_their_own_valves(tmp_path):
    async with nidaq(tmp_path, {}) as (first, tanks):
        moved = {
            f"driver.{side}.{name}.channel": line["channel"].replace("Dev1", "Dev2")
            for side in ("inputs", "outputs")
            for name, line in first.driver[side].items()
        }
        async with stepped(first, tmp_path) as one, stepped(first.changed(moved), tmp_path) as two:
            for rig, output in ((one, 25), (two, 75)):
                assert (await rig.command("LIC1.OP", output)).accepted
                await rig.scan(2)
            assert (tanks.ni.signals[VALVE], tanks.ni.signals["Dev2/ao1"]) == (2, 4)


def test_without_the_driver_of_ni_it_says_what_to_install(cli):
    outcome = cli("io", "four-tank-nidaq")
    assert outcome.status == 2
    assert "installdriver" in outcome.err
