"""What must be heard although the alarm is shelved or acknowledged, and what need not be."""

import json
import math

import pytest

from tankscada.config.loading import load_plant
from tankscada.core.commands import Mode, Status
from tankscada.core.events import AlarmState as State
from tankscada.core.quality import Quality
from tankscada.core.users import Role, User
from tankscada.engine.boundary import DeviceState, DeviceStatus
from tests.engine.test_alarms import level
from tests.rigs import stepped

LEVELS = {"LoLo": 1, "Lo": 4, "ok": 30, "Hi": 71, "HiHi": 77}
WRITES = {
    "shelve": ("Shelve", 3600),
    "ack": ("Acked", True),
    "out": ("OutOfService", True),
    "in": ("OutOfService", False),
}
HEARD, SHELVED = State.UNACKNOWLEDGED, State.SHELVED


async def play(rig, story):
    for step in story.split():
        if step in LEVELS:
            await level(rig, LEVELS[step])
        else:
            part, value = WRITES[step]
            assert (await rig.command(f"LT1.Alarm.{part}", value)).accepted
    return rig.live.alarms["LT1.Alarm"]


async def test_a_shelf_silences_what_was_shelved_and_nothing_worse_or_opposite(bench):
    for story, state in {
        "shelve Lo ok Lo": SHELVED,  # it has never been raised yet
        "Lo shelve HiHi": HEARD,
        "Lo shelve Hi": HEARD,
        "Lo shelve LoLo": HEARD,
        "Lo shelve ok Lo": SHELVED,
        "Lo shelve ok shelve Hi": HEARD,
        "Lo ok shelve Lo": SHELVED,
        "Lo ok shelve Hi": HEARD,
        "Lo ack ok shelve Hi": HEARD,
        "HiHi ack ok shelve Hi": SHELVED,
        "HiHi ack ok shelve HiHi": HEARD,
        "HiHi shelve Hi ok HiHi": SHELVED,
        "HiHi shelve Hi shelve HiHi": HEARD,
        "HiHi shelve Lo": HEARD,
        "Hi ack Lo": HEARD,
        "HiHi ack Hi": State.ACKNOWLEDGED,
    }.items():
        alarm = await play(bench, story)
        assert alarm.state is state, story
        on_the_shelf = state is SHELVED
        assert bool(bench["LT1.Alarm.Shelve"]) is bool(alarm.shelved_until) is on_the_shelf, story
        assert (await play(bench, "ok out in")).state is State.NORMAL


async def test_shelved_while_normal_it_still_hears_an_outer_limit_after_its_delay(bench):
    await play(bench, "shelve")
    assert await level(bench, 77, scans=2) == ("", SHELVED)
    assert await level(bench, 77, scans=1) == ("HiHi", HEARD)


async def test_a_hihi_that_nobody_saw_is_not_hidden_by_a_hi(bench):
    for story in ("HiHi ok Hi", "HiHi Hi", "HiHi Hi ok"):
        alarm = await play(bench, story)
        assert (alarm.raised_as, alarm.priority) == ("Hi", "high")
        assert alarm.message.endswith("is Hi: 71 cm (was HiHi)")
        alarm = await play(bench, "ack")
        assert (alarm.priority, alarm.message[-5:]) == ("medium", "71 cm")


async def test_raised_changes_with_each_annunciation_and_since_with_each_break(bench):
    before = await play(bench, "Hi")
    for step, raised_anew, since in (
        ("HiHi", True, "same"),
        ("Hi", False, "same"),
        ("ack", False, "same"),
        ("Lo", True, "same"),
        ("out", False, "same"),
        ("in", True, "same"),  # at the very instant of the last one
        ("ok", False, None),
        ("Lo", True, "new"),
    ):
        alarm = await play(bench, step)
        assert (alarm.raised != before.raised) is raised_anew, step
        assert alarm.since == {"same": before.since, "new": alarm.raised, None: None}[since], step
        before = alarm


async def test_a_restart_keeps_what_is_shelved_what_is_unseen_and_the_times(start):
    async with start() as rig:
        before = await play(rig, "Lo shelve")
    async with start() as rig:
        after = await play(rig, "Lo")
        assert (after.state, after.raised, after.since) == (SHELVED, before.raised, before.since)
        await play(rig, "ok")
    async with start() as rig:
        assert (await play(rig, "Hi")).state is HEARD
        before = await play(rig, "HiHi Hi ok")
    async with start() as rig:
        after = await play(rig, "ok")
        assert (after.message, after.priority) == (before.message, "high")
        assert (after.raised_as, after.raised, after.since) == ("Hi", before.raised, None)


@pytest.mark.parametrize("condition", ["Lo", ""])
async def test_a_shelf_that_the_first_release_saved(start, device, tmp_path, condition):
    def shelved(condition, message):
        times = {"time": "2020-01-01T00:00:00+00:00", "shelved_until": "2100-01-01T00:00:00+00:00"}
        found = {"condition": condition, "message": message, "priority": "medium"}
        return {"state": "SHELVED", **found, **times}

    alarms = {
        "LT1.Alarm": shelved(condition, "Tank 1 level is Lo: 4 cm"),
        "LT2.FaultAlarm": shelved(condition and "Fault", "LT2: the signal is outside its range"),
    }
    plants = {"four-tank (hardware)": {"settings": {}, "alarms": alarms, "tripped": []}}
    (tmp_path / "state.json").write_text(json.dumps({"format": 1, "plants": plants}))
    device.levels[:2] = 4, math.nan
    async with start() as rig:
        assert (await play(rig, "Lo ok Lo")).state is SHELVED
        assert (rig["LT2.FaultAlarm.State"], rig["LT2.FaultAlarm.Active"]) == (SHELVED, True)
        assert (await play(rig, "Hi")).state is HEARD


async def test_out_of_service_is_an_engineers_and_lasts_until_it_is_ended(start):
    tag, olga = "LT1.Alarm.OutOfService", User("olga", Role.OPERATOR)
    async with start() as rig:
        await play(rig, "Lo shelve")
        assert (await rig.command(tag, True, user=olga)).status is Status.ACCESS_DENIED
        await rig.command(tag, True, comment="permit 12")
        change, command = rig.recorder.events[-2:]
        assert (change.new, change.comment, command.comment) == ("OutOfService", *["permit 12"] * 2)
        assert rig["LT1.Alarm.Shelve"] == 0
        assert not (await rig.command("LT1.Alarm.Shelve", 5)).accepted
    async with start() as rig:
        rig.clock.advance(10 * 86400)
        alarm = await play(rig, "HiHi")
        assert (alarm.state, alarm.active, alarm.acknowledged, rig[tag]) == (5, True, True, True)
        assert (await play(rig, "in")).state is HEARD


async def test_a_deviation_that_swings_to_the_other_side_is_heard(start):
    async with start({"loops.LIC1.deviation": {"limit": 5, "delay": 2}}) as rig:
        await rig.command("LIC1.SP", 40)
        await rig.command("LIC1.Mode", Mode.AUTO)
        await level(rig, 30)
        for silence, value in (("ack", 50), ("shelve", 30)):
            part, written = WRITES[silence]
            assert (await rig.command(f"LIC1.DeviationAlarm.{part}", written)).accepted
            await level(rig, value, scans=2)
            assert rig["LIC1.DeviationAlarm.Acked"]
            await level(rig, value, scans=1)
            assert rig["LIC1.DeviationAlarm.State"] == HEARD


async def test_a_shelf_covers_one_trip_also_over_a_restart_and_not_the_next(start):
    trip = {"interlocks": {"Full": {"when": "LT1.PV > 60", "output": "LV1", "value": 0}}}
    async with start(trip) as rig:
        await level(rig, 65)
        await rig.command("Full.TripAlarm.Shelve", 3600)
    async with start(trip) as rig:
        await level(rig, 30)
        assert (await rig.command("Full.Reset", True)).accepted
        assert rig["Full.TripAlarm.State"] == SHELVED
        await level(rig, 65)
        assert rig["Full.TripAlarm.State"] == HEARD


async def test_a_shelved_sequence_alarm_hears_the_next_fault(start):
    steps = [{"name": "wait", "until": "LT1.PV > 60", "timeout": "2s"}]
    async with start({"sequences": {"Fill": {"steps": steps}}}) as rig:
        for _ in range(2):
            assert (await rig.command("Fill.Command", "Start")).accepted
            await rig.scan(5)
            assert rig["Fill.Alarm.State"] == HEARD
            await rig.command("Fill.Alarm.Shelve", 3600)


async def test_a_shelved_sensor_fault_may_come_and_go_but_not_become_another(tmp_path):
    async with stepped(load_plant("four-tank"), tmp_path) as rig:
        board, alarm = rig.engine.board, rig.engine.panel.alarms["LT3.FaultAlarm"]
        await rig.command("LT3.FaultAlarm.Shelve", 3600)
        for quality, state in (
            (Quality.BAD_SENSOR, SHELVED),
            (Quality.GOOD, SHELVED),
            (Quality.BAD_SENSOR, SHELVED),
            (Quality.BAD_DEVICE, HEARD),
        ):
            board.qualities[board.tags.positions["LT3.PV"]] = quality
            await rig.command("LIC1.SP", 21 + (rig["LIC1.SP"] == 21))  # any change looks for faults
            assert alarm.state is state


@pytest.mark.parametrize("silence", [("Acked", True), ("Shelve", 3600)])
async def test_a_second_lost_device_is_heard_and_its_return_is_not(bench, silence):
    alarm = bench.engine.panel.alarms["Gateway.DriverAlarm"]
    lost = {name: DeviceStatus(DeviceState.DISCONNECTED, 1, f"No link to {name}") for name in "ab"}
    bench.engine.health.report_devices(lost | {"b": DeviceStatus()})
    for statuses, is_heard in ((lost, True), (lost | {"a": DeviceStatus()}, False)):
        await bench.command(f"Gateway.DriverAlarm.{silence[0]}", silence[1])
        bench.engine.health.report_devices(statuses)
        assert (alarm.state is HEARD) is is_heard
        assert "No link to b" in alarm.status.message
