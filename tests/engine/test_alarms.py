import math

from tankscada.core.commands import Mode, Status
from tankscada.core.events import AlarmState


async def level(rig, value, scans=3):
    rig.driver.levels[0] = value
    await rig.scan(scans)
    status = rig.live.alarms["LT1.Alarm"]
    assert rig["LT1.Alarm.State"] == status.state
    assert rig.live.tags["LT1.Alarm.Level"].states[rig["LT1.Alarm.Level"]] == (
        status.condition or "Normal"
    )
    return status.condition, status.state


async def test_a_level_alarm_waits_for_its_delay(bench):
    assert await level(bench, 71, scans=2) == ("", AlarmState.NORMAL)
    assert await level(bench, 69, scans=1) == ("", AlarmState.NORMAL)
    assert await level(bench, 71, scans=2) == ("", AlarmState.NORMAL)
    assert await level(bench, 71, scans=1) == ("Hi", AlarmState.UNACKNOWLEDGED)


async def test_it_clears_only_past_the_deadband(bench):
    await level(bench, 71)
    assert await level(bench, 69.5, scans=1) == ("Hi", AlarmState.UNACKNOWLEDGED)
    assert await level(bench, 68.9, scans=1) == ("", AlarmState.RETURNED)
    assert await level(bench, 69.5, scans=5) == ("", AlarmState.RETURNED)
    await bench.command("LT1.Alarm.Acked", True)
    assert bench["LT1.Alarm.State"] == AlarmState.NORMAL


async def test_getting_worse_needs_a_new_acknowledgement_and_easing_does_not(bench):
    await level(bench, 4)
    await bench.command("LT1.Alarm.Acked", True, comment="draining on purpose")
    assert bench.recorder.events[-2].comment == "draining on purpose"
    assert await level(bench, 1) == ("LoLo", AlarmState.UNACKNOWLEDGED)
    assert bench.live.alarms["LT1.Alarm"].priority == "high"
    await bench.command("LT1.Alarm.Acked", True)
    assert await level(bench, 4, scans=1) == ("Lo", AlarmState.ACKNOWLEDGED)
    assert await level(bench, 30, scans=1) == ("", AlarmState.NORMAL)
    assert (await bench.command("LT1.Alarm.Acked", True)).status is Status.INVALID_STATE


async def test_a_shelved_alarm_comes_back(bench):
    await level(bench, 71)
    await bench.command("LT1.Alarm.Shelve", 60)
    assert await level(bench, 72, scans=59) == ("Hi", AlarmState.SHELVED)
    assert bench["LT1.Alarm.Shelve"] == 1
    assert await level(bench, 72, scans=1) == ("Hi", AlarmState.UNACKNOWLEDGED)


async def test_a_bad_sensor_has_its_own_alarm_and_leaves_the_level_alarm_standing(bench):
    await level(bench, 71)
    assert await level(bench, math.nan) == ("Hi", AlarmState.UNACKNOWLEDGED)
    assert bench["LT1.FaultAlarm.Active"]
    assert await level(bench, 30, scans=1) == ("", AlarmState.RETURNED)
    assert not bench["LT1.FaultAlarm.Active"]


async def test_a_limit_can_move_but_not_past_its_neighbour(bench):
    assert (await bench.command("LT1.Alarm.Hi", 77)).status is Status.OUT_OF_RANGE
    assert (await bench.command("LT1.Alarm.Hi", 15)).accepted
    assert await level(bench, 20) == ("Hi", AlarmState.UNACKNOWLEDGED)


async def test_deviation_counts_only_in_automatic_control(bench):
    await bench.command("LIC1.SP", 40)
    await bench.scan(200)
    assert not bench["LIC1.DeviationAlarm.Active"]
    await bench.command("LIC1.Mode", Mode.AUTO)
    await bench.scan(181)
    assert bench["LIC1.DeviationAlarm.Active"]


async def test_alarm_states_outlive_a_restart(start, device):
    device.levels[:] = 71, 71, 71, 40
    async with start() as rig:
        await rig.scan(3)
        await rig.command("LT2.Alarm.Acked", True)
        await rig.command("LT3.Alarm.Shelve", 3600)
    device.levels[:] = 30, 69.5, 71, 40
    async with start() as rig:
        await rig.scan(3)
        states = [rig[f"LT{n}.Alarm.State"] for n in (1, 2, 3)]
    assert states == [AlarmState.RETURNED, AlarmState.ACKNOWLEDGED, AlarmState.SHELVED]
