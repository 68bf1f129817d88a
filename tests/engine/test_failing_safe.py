import math

import pytest

from tankscada.core.commands import Mode, Status
from tankscada.core.errors import TankscadaError
from tankscada.core.events import EventKind
from tankscada.core.quality import Quality


async def test_on_hardware_loops_start_in_manual_from_the_present_output(bench, device):
    assert (bench["LIC1.Mode"], bench["LIC1.OP"]) == (Mode.MANUAL, 45)
    assert device.valves.tolist() == [35, 45]


async def test_outputs_that_cannot_be_read_start_safe(start, device):
    device.readable = False
    async with start({"outputs.LV1.safe": 10}):
        assert device.valves.tolist() == [10, 0]


async def test_a_clean_stop_makes_outputs_safe_unless_they_hold(start, device):
    async with start({"outputs.LV1.on_stop": "hold"}):
        pass
    assert device.valves.tolist() == [35, 0]


async def test_a_bad_input_sheds_its_loop_alone_and_it_stays_shed(bench, device):
    for loop in ("LIC1", "LIC3"):
        await bench.command(f"{loop}.Mode", Mode.AUTO)
    device.levels[0] = math.nan
    await bench.scan()
    assert bench.live.frame.quality("LIC1.PV") is Quality.BAD_SENSOR
    assert (bench["LIC1.Mode"], bench["LIC3.Mode"]) == (Mode.MANUAL, Mode.AUTO)
    assert (await bench.command("LIC1.Mode", Mode.AUTO)).status is Status.INVALID_STATE
    device.levels[0] = 33
    await bench.scan(10)
    assert (bench["LIC1.Mode"], bench["LIC1.SP"], device.valves[1]) == (Mode.MANUAL, 20, 45)


async def test_a_command_that_the_device_refuses_is_not_kept(bench, device):
    device.refusing = True
    assert (await bench.command("LIC1.OP", 80)).status is Status.NO_COMMUNICATION
    assert bench.recorder.events[-1].status == Status.NO_COMMUNICATION
    await bench.scan(3)
    assert bench.live.frame.quality("LV2.Position") is Quality.BAD_DEVICE
    device.refusing = False
    await bench.scan(2)
    assert bench.live.frame.quality("LV2.Position") is Quality.GOOD
    assert device.valves[1] == 45


@pytest.mark.parametrize("mode", [Mode.MANUAL, Mode.AUTO, Mode.REMOTE])
async def test_an_interlock_outranks_every_mode_and_latches(bench, device, mode):
    await bench.command("LIC1.Mode", mode)
    device.levels[0] = 78
    await bench.scan()
    assert (device.valves[1], bench["LIC1.Mode"]) == (0, Mode.MANUAL)
    assert not (await bench.command("LSHH1.Reset", True)).accepted
    device.levels[0] = 50
    await bench.scan(5)
    for tag, value in (("LIC1.OP", 20), ("LIC1.Mode", Mode.AUTO)):
        assert (await bench.command(tag, value)).status is Status.INVALID_STATE
    assert (await bench.command("LSHH1.Reset", True)).accepted
    await bench.scan()
    assert device.valves[1] == 0
    assert (await bench.command("LIC1.OP", 20)).accepted
    assert device.valves[1] == 20
    assert sum(event.kind is EventKind.INTERLOCK for event in bench.recorder.events) == 2


@pytest.mark.parametrize(("on_bad", "valve"), [("ignore", 45), ("trip", 0)])
async def test_a_bad_signal_trips_only_if_told_to(start, device, on_bad, valve):
    async with start({"interlocks.LSHH2.on_bad": on_bad}) as rig:
        device.levels[1] = math.nan
        await rig.scan()
        assert device.valves[1] == valve


@pytest.mark.parametrize(
    ("when", "levels", "tripped"),
    [
        ("LT1.PV > 78", [79, math.nan, 79, math.nan, 79], True),  # a noisy line
        ("LT1.PV > 78", [79, -9999, 79, -9999, 79], True),
        ("LT1.PV > 78", [79, 80, 100, 100], True),  # it rises out of its range
        ("LIC1.PV > 78", [100] * 4, True),
        ("LT1.PV <= 3", [2, -50, -50, -50], True),
        ("LT1.PV > 78", [79, 79, 70, 79, 79, 79], False),  # a good sample calls it off
        ("LT1.PV > 78", [79, *[-50] * 9], False),  # out of its range on the other side
        ("LT1.PV > 78", [79, *[math.nan] * 9], False),
        ("LT1.PV == 78", [100] * 9, False),
    ],
)
async def test_bad_samples_within_an_interlocks_delay(start, device, when, levels, tripped):
    async with start({"interlocks.LSHH1": {"when": when, "delay": "3s"}}) as rig:
        for level in levels:
            assert not rig["LSHH1.Tripped"]
            device.levels[0] = level
            await rig.scan()
        assert (rig["LSHH1.Tripped"], device.valves[1]) == (tripped, 0 if tripped else 45)


async def test_a_trip_outlives_a_restart(start, device):
    async with start() as rig:
        device.levels[0] = 79
        await rig.scan()
    device.levels[0], device.valves[1] = 30, 60
    async with start() as rig:
        assert (rig["LSHH1.Tripped"], device.valves[1]) == (True, 0)


async def test_settings_outlive_a_restart_unless_the_plant_file_has_changed_them(start, device):
    written = {"LIC1.SP": 44, "LIC1.Kc": 3, "LIC3.Kc": 3, "LT1.Alarm.HiHi": 79, "LT1.Alarm.Hi": 77}
    async with start() as rig:
        for tag, value in written.items():
            assert (await rig.command(tag, value)).accepted
    device.levels[2] = 25
    async with start({"loops.LIC3.kc": 7}) as rig:
        await rig.scan(5)
        assert {tag: rig[tag] for tag in written} == {**written, "LIC3.Kc": 7}
        assert rig["LIC3.SP"] == 25  # it was only tracking


async def test_a_damaged_state_file_is_reported_and_kept(start, tmp_path):
    (tmp_path / "state.json").write_text("{")
    with pytest.raises(TankscadaError, match=r"state\.json: cannot be read"):
        await start().__aenter__()
    assert (tmp_path / "state.json").read_text() == "{"


async def test_values_turn_stale_when_the_scan_stops(bench):
    bench.clock.advance(3)
    bench.live.check_freshness()
    assert bench.live.frame.quality("LT1.PV") is Quality.BAD_STALE
    assert not (await bench.command("LIC1.OP", 10)).accepted
    await bench.scan()
    assert bench.live.frame.quality("LT1.PV") is Quality.GOOD


async def test_missed_scans_are_counted_and_raise_an_alarm(bench):
    await bench.scanner.scan(missed=3)
    assert (bench["Gateway.Overruns"], bench.live.frame.elapsed) == (3, 4)
    assert bench["Gateway.OverrunAlarm.Active"]
