"""Glitches are ridden out, and what lasts is called what it is."""

import asyncio

import pytest

from tankscada.core.commands import Mode, Status
from tankscada.core.quality import BAD, Quality
from tests.drivers.plc import reads, writes
from tests.rigs import running
from tests.runtime.pilot import (
    HEATER,
    LEVEL,
    VALVE,
    in_auto,
    microamps,
    percent,
    pilot_plant,
    pilot_plc,
    set_temperature,
)
from tests.virtual_time import virtual

GLITCHES = {
    "lost request": {"ignore": True},
    "lost reply": {"drop": True},
    "slow reply": {"delay": 0.9},
    "very slow reply": {"delay": 1.75},
    "overtaken reply": {"delay": 1.75, "overtaken": True},
    "busy": {"exception": 6},
    "device failure": {"exception": 4},
    "gateway timeout": {"exception": 11},
    "cut short": {"garble": lambda reply: reply[:-2]},
    "noise first": {"garble": lambda reply: b"\xff\x00" + reply},
    "sent twice": {"garble": lambda reply: reply * 2},
}
REQUESTS = {"input": reads("input"), "readback": reads("holding"), "write": writes}


@pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])
@pytest.mark.parametrize("request_kind", REQUESTS)
@pytest.mark.parametrize("glitch", GLITCHES)
@virtual
async def test_one_glitch_leaves_the_loops_in_auto(tmp_path, glitch, request_kind, rtu):
    async with in_auto(tmp_path, rtu=rtu) as (rig, plc):
        await rig.command("LIC1.SP", 55)
        fault = plc.fail(when=REQUESTS[request_kind], times=1, **GLITCHES[glitch])
        frames = await rig.run(12)
        assert fault.used
        assert (rig["LIC1.Mode"], rig["TIC1.Mode"]) == (Mode.AUTO, Mode.AUTO)
        assert not [event for event in rig.recorder.events if event.alarm]
        assert {(frame["LT1.PV"], frame["TT1.PV"]) for frame in frames} == {(50, 60)}
        assert percent(plc[VALVE]) == pytest.approx(rig["LIC1.OP"], abs=0.01)
        assert 47 < rig["LIC1.OP"] <= 48
        assert set(plc.written(*HEATER)) == {microamps(30)}


@virtual
async def test_a_missed_value_is_uncertain_with_the_output_and_integral_frozen(tmp_path):
    async with in_auto(tmp_path) as (rig, plc):
        await rig.command("LIC1.SP", 60)  # the integral now adds 0.5 % a scan
        before = (await rig.run(2))[-1]["LIC1.OP"]
        plc.fail(when=lambda request: request.touches(*LEVEL), times=3, drop=True)
        frames = await rig.run(4)
        assert [frame.quality("LIC1.PV") for frame in frames] == [
            *[Quality.UNCERTAIN_MISSED] * 3,
            Quality.GOOD,
        ]
        assert [frame["LIC1.OP"] - before for frame in frames] == pytest.approx([0, 0, 0, 0.5])
        assert {frame.quality("TT1.PV") for frame in frames} == {Quality.GOOD}
        assert (rig["LIC1.Mode"], rig["Gateway.DriverErrors"]) == (Mode.AUTO, 3)


@pytest.mark.parametrize("phase", [0, 0.25, 0.35, 0.6, 0.85])
@pytest.mark.parametrize("timeout", [None, 0.1, 20])
@pytest.mark.parametrize("death", ["silence", "unplugged", "exception 0x0B"])
@virtual
async def test_a_dead_link_is_bad_within_5_s_and_says_so(tmp_path, death, timeout, phase):
    async with in_auto(tmp_path, {"driver.timeout": timeout}) as (rig, plc):
        await rig.run(phase)
        if death == "unplugged":
            plc.unplug()
        else:
            plc.fail(ignore=death == "silence", exception=11)
        await rig.run(2.4)
        assert rig["LIC1.Mode"] == Mode.AUTO
        await rig.run(2.2)
        assert {rig.quality(tag) for tag in ("LT1.PV", "LV1.Position")} == {Quality.BAD_LINK}
        assert (rig["LIC1.Mode"], rig["Gateway.DriverState"]) == (Mode.MANUAL, "Disconnected")
        assert set(rig.alarms) == {"Gateway.DriverAlarm", "LIC1.ShedAlarm", "TIC1.ShedAlarm"}
        assert (await rig.command("LIC1.OP", 5)).status is Status.NO_COMMUNICATION

        plc.mend()
        await plc.plug()
        await rig.run(45 if timeout == 20 else 3)
        assert (rig["LIC1.Mode"], rig["Gateway.DriverState"]) == (Mode.MANUAL, "Connected")
        assert set(rig.alarms) == {"LIC1.ShedAlarm", "TIC1.ShedAlarm"}
        assert set(plc.written(*VALVE)) == {microamps(40)}


@pytest.mark.parametrize(("ride_through", "lost", "mode"), [(0, 1, 0), (10, 9, 1), (10, 11, 0)])
@virtual
async def test_ride_through_can_be_set(tmp_path, ride_through, lost, mode):
    async with in_auto(tmp_path, {"driver.ride_through": ride_through}) as (rig, plc):
        plc.fail(when=lambda request: request.touches(*LEVEL), times=lost, drop=True)
        await rig.run(15)
        assert rig["LIC1.Mode"] == mode


@pytest.mark.parametrize("scan", [0.05, 0.2, 5, 60])
@virtual
async def test_a_lost_reply_is_ridden_through_at_any_scan_period(tmp_path, scan):
    async with in_auto(tmp_path, {"gateway.scan_period": scan}) as (rig, plc):
        for picked in REQUESTS.values():
            plc.fail(when=picked, times=1, drop=True)
            await rig.run(8 * scan)
        assert (rig["LIC1.Mode"], rig["Gateway.DriverErrors"]) == (Mode.AUTO, 3)


@virtual
async def test_a_device_with_a_long_period_is_good_between_polls_and_retried_sooner(tmp_path):
    async with in_auto(tmp_path, {"driver.period": "10s", "driver.timeout": 0.4}) as (rig, plc):
        plc.requests.clear()
        frames = await rig.run(60)
        assert {frame.quality("LT1.PV") for frame in frames} == {Quality.GOOD}
        assert sum(request.touches(*LEVEL) for request in plc.requests) == 6
        assert len(plc.written(*VALVE)) == 6
        plc.fail(when=reads("input"), times=1, drop=True)
        await rig.run(30)
        assert rig["LIC1.Mode"] == Mode.AUTO


@pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])
@pytest.mark.parametrize("period", [0.2, 2, 3, 4, 10, 60])
@virtual
async def test_a_lost_reply_is_ridden_through_at_any_period_of_its_device(tmp_path, period, rtu):
    async with in_auto(tmp_path, {"driver.period": period}, rtu=rtu) as (rig, plc):
        for picked in REQUESTS.values():
            fault = plc.fail(when=picked, times=1, drop=True)
            await rig.run(4 * period + 4)
            assert (len(fault.used), rig["LIC1.Mode"]) == (1, Mode.AUTO)


@virtual
async def test_a_slow_device_that_keeps_to_its_timeout_stays_good(tmp_path):
    plc = await pilot_plc()
    plc.latency = 0.3  # a poll, a readback and a write take 1.8 s in all
    async with in_auto(tmp_path, plc=plc) as (rig, _):
        await rig.command("LIC1.SP", 55)
        frames = await rig.run(60)
        assert (rig["LIC1.Mode"], rig["Gateway.DriverErrors"]) == (Mode.AUTO, 0)
        assert {frame.quality("LT1.PV") for frame in frames[5:]} == {Quality.GOOD}
        assert percent(plc[VALVE]) > 55


@pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])
@pytest.mark.parametrize(
    ("scan", "idle_timeout", "deaf_for"), [(5, 2, 0), (1, None, 0.2), (0.1, None, 0.2), (5, 2, 0.2)]
)
@virtual
async def test_devices_that_hang_up_when_idle_or_start_deaf(
    tmp_path, scan, idle_timeout, deaf_for, rtu
):
    plc = await pilot_plc(rtu=rtu)
    plc.idle_timeout, plc.deaf_for = idle_timeout, deaf_for
    async with running(pilot_plant(plc, {"gateway.scan_period": scan}), tmp_path) as rig:
        await rig.run(max(2 * scan, 1))
        assert (await rig.command("LIC1.Mode", Mode.AUTO)).accepted
        frames = await rig.run(20 * scan + 3)
        assert {frame.quality("LT1.PV") for frame in frames} == {Quality.GOOD}
        assert (await rig.command("TIC1.OP", 70)).accepted
        assert rig["LIC1.Mode"] == Mode.AUTO
        await rig.run(3)
        assert await rig.stop() == ""
    assert plc[VALVE] == 4000


@pytest.mark.parametrize("how", ["closed", "half open"])
@virtual
async def test_a_lost_connection_is_made_anew_within_the_ride_through(tmp_path, how):
    async with in_auto(tmp_path) as (rig, plc):
        if how == "closed":
            plc.hang_up()
        for connection in plc.connections:
            connection.dead = True
        await rig.run(10)
        assert (rig["LIC1.Mode"], rig.quality("LT1.PV")) == (Mode.AUTO, Quality.GOOD)


@pytest.mark.parametrize("exception", [4, 6, 10, 11])
@virtual
async def test_a_converter_that_only_answers_exceptions_is_not_connected(tmp_path, exception):
    plc = await pilot_plc()
    plc.fail(exception=exception)
    async with running(pilot_plant(plc), tmp_path) as rig:
        assert {frame["Gateway.DriverState"] for frame in await rig.run(10)} == {"Disconnected"}
        assert "Gateway.DriverAlarm" in rig.alarms
        plc.mend()
        await rig.run(3)
        assert (rig["Gateway.DriverState"], rig.alarms) == ("Connected", {})
        assert (plc[VALVE], rig["LIC1.OP"]) == (microamps(40), 40)


@pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])
@pytest.mark.parametrize("how", [{"ignore": True}, {"exception": 2}])
@virtual
async def test_one_bad_point_leaves_the_others_good(tmp_path, how, rtu):
    changes = {"driver.inputs.TT1.address": 10 if "ignore" in how else 1}
    plc = await pilot_plc(rtu=rtu)
    plc["input", 1], plc["input", 2] = plc["input", 10], plc["input", 11]
    async with in_auto(tmp_path, changes, plc=plc) as (rig, _):
        plc.fail(when=lambda r: r.touches("input", 2) or r.touches("input", 10), **how)
        frames = await rig.run(30)
        assert {frame.quality("LT1.PV") for frame in frames} == {Quality.GOOD}
        assert rig.quality("TT1.PV") >= BAD
        assert (rig["LIC1.Mode"], rig["TIC1.Mode"]) == (Mode.AUTO, Mode.MANUAL)
        assert rig["Gateway.DriverState"] == "Connected"
        assert sum("TT1" in message for message in rig.alarms.values()) == 2  # and the shed's


@pytest.mark.parametrize("overtaken", [False, True])
@pytest.mark.parametrize("late", [0.45, 0.5, 0.8, 1.0, 1.005, 1.5, 1.75, 2.0, 2.5, 6])
@pytest.mark.parametrize("address", [0, 5])
@virtual
async def test_a_late_rtu_reply_is_never_taken_for_another(tmp_path, address, late, overtaken):
    """The level and each readback are one holding register, so their replies look alike."""
    plc = await pilot_plc(rtu=True)
    plc["holding", 5], plc.latency = microamps(77), 0.05
    changes = {"driver.inputs.LT1": {"kind": "holding", "address": 5}}
    changes |= {"driver.outputs.TY1.address": 20}
    plc["holding", 20] = microamps(30)
    async with in_auto(tmp_path, changes, plc=plc) as (rig, _):
        picked = lambda r: not r.writes and r.touches("holding", address)  # noqa: E731
        plc.fail(when=picked, times=1, delay=late, overtaken=overtaken)
        frames = await rig.run(20)
        assert {frame["LT1.PV"] for frame in frames if frame.quality("LT1.PV") < BAD} == {77}
        assert set(plc.written(*VALVE)) == {microamps(40)}
        assert set(plc.written("holding", 20)) == {microamps(30)}
        assert rig.quality("LT1.PV") is Quality.GOOD
        assert rig["LIC1.Mode"] == Mode.AUTO or late > 2


@virtual
async def test_a_line_on_which_every_reply_is_too_late_gives_no_value(tmp_path):
    async with in_auto(tmp_path, rtu=True) as (rig, plc):
        plc.fail(delay=1.75, overtaken=True)
        await rig.run(5)
        assert all(frame.quality("LT1.PV") >= BAD for frame in await rig.run(60))


@virtual
async def test_a_device_that_numbers_no_reply_works_and_a_late_one_does_no_harm(tmp_path):
    plc = await pilot_plc()
    plc.numbers_replies = False
    async with in_auto(tmp_path, {"driver.outputs.TY1.address": 20}, plc=plc) as (rig, _):
        plc.fail(when=reads("holding"), times=1, delay=0.5)
        await rig.run(10)
        assert (rig["LIC1.Mode"], set(plc.written(*VALVE))) == (Mode.AUTO, {microamps(40)})


@pytest.mark.parametrize("value", [-9999, 3276.7, float("nan"), float("inf")])
@virtual
async def test_an_implausible_input_is_bad_and_never_acted_on(tmp_path, value):
    async with in_auto(tmp_path) as (rig, plc):
        set_temperature(plc, value)
        await rig.run(3)
        assert (rig.quality("TT1.PV"), rig["TIC1.Mode"]) == (Quality.BAD_SENSOR, Mode.MANUAL)
        assert set(plc.written(*HEATER)) == {microamps(30)}


@virtual
async def test_a_repeated_sample_does_not_confirm_a_spike(tmp_path):
    async with in_auto(tmp_path, {"inputs.LT1.spike": 5}) as (rig, plc):
        plc[LEVEL] = microamps(95)
        await rig.run(1)
        plc[LEVEL] = microamps(50)
        plc.fail(when=reads("input"), times=1, drop=True)
        assert {frame["LT1.PV"] for frame in await rig.run(4)} == {50}
        assert not rig["LSHH1.Tripped"]


@virtual
async def test_a_pause_of_the_gateway_itself_sheds_nothing(tmp_path):
    async with in_auto(tmp_path) as (rig, _):
        for moment in (0.0, 0.3015, 0.801):  # the second and third with a request on its way
            await asyncio.sleep(moment)
            rig.clock.advance(30)
            first, *_ = await rig.run(5)
            assert first.quality("LT1.PV") is Quality.UNCERTAIN_MISSED
        assert (rig["LIC1.Mode"], rig.quality("LT1.PV")) == (Mode.AUTO, Quality.GOOD)
