"""A condition's fields are true: live, in a refresh, in its nodes, in history and after a restart."""

import subprocess

from tankscada.core.quality import Quality
from tests import released
from tests.opcua.conditions import Hmi, fields
from tests.rigs import missing

ALARM = "LT2.Alarm"  # the level stays near 35 cm


async def raise_to(rig, **limits):
    for limit, value in limits.items():
        assert (await rig.command(f"{ALARM}.{limit}", value)).accepted
    await rig.scan(4)


async def test_a_refresh_a_read_and_history_tell_what_the_event_told(start, node):
    async with start() as rig:
        hmi = await Hmi.of(node, rig)
        await raise_to(rig, Hi=25)
        (high,) = await hmi.events()
        await hmi.call(ALARM, "Acknowledge", high, "valve stuck")
        await raise_to(rig, HiHi=26)
        await hmi.call(ALARM, "TimedShelve", 600_000)
        told = [high, *await hmi.events()]
        assert [fields(each, "Severity", "LastSeverity", "Comment") for each in told] == [
            [500, 0, ""],
            [500, 0, "valve stuck"],
            [700, 500, "valve stuck"],
            [700, 500, "valve stuck"],
        ]
        assert told[3]["Comment.SourceTimestamp"] == told[1]["Time"] != told[3]["Time"]
        assert fields(told[3], "ClientUserId", "ShelvingState.UnshelveTime") == ["anonymous", 6e5]

        await raise_to(rig, Hi=20)
        assert await hmi.refresh() == told[-1:]
        assert await hmi.history() == told
        assert {each["HighLimit"] for each in told} == {25}
        paths = (
            "Comment",
            "ClientUserId",
            "LastSeverity",
            "HighLimit",
            "ShelvingState/UnshelveTime",
        )
        left = 600_000 - 4000 * rig.live.period
        assert await hmi.read(ALARM, *paths) == ["valve stuck", "anonymous", 500, 20, left]
        await node("return disconnectAll()")

    async with start() as rig:
        hmi = await Hmi.of(node, rig)
        (again,) = await hmi.refresh()
        kept = ("EventId", "Message", "Comment", "ClientUserId", "LastSeverity", "HighLimit")
        assert fields(again, *kept) == fields(told[-1], *kept)
        await node("return disconnectAll()")


async def test_a_comment_goes_when_the_alarm_is_raised_anew(gateway, node):
    hmi = await Hmi.of(node, gateway)
    await raise_to(gateway, Hi=25)
    await gateway.command(f"{ALARM}.Acked", True, comment="filling")
    await raise_to(gateway, Hi=70)
    await raise_to(gateway, Hi=25)
    await gateway.command(f"{ALARM}.Acked", True)
    assert [fields(each, "Comment", "ClientUserId") for each in await hmi.events()] == [
        ["", ""],
        ["filling", "script"],
        ["filling", "script"],
        ["", ""],
        ["", "script"],
    ]


async def test_a_deviation_has_limits_and_a_side(start, node):
    quick = {"loops.LIC1.deviation": {"limit": 3, "delay": 0}, "loops.LIC1.setpoint_ramp": 100}
    async with start(quick) as rig:
        hmi = await Hmi.of(node, rig)
        level = rig["LIC1.PV"]
        for offset in (10, -10, 0):
            await rig.command("LIC1.SP", level + offset)
            await rig.scan(2)
        events = await hmi.events()
        assert [each["LimitState.CurrentState"] for each in events] == ["Low", "High", ""]
        for event in events:
            limits = fields(event, "LowLimit", "HighLimit", "SetpointNode")
            assert limits == [-3, 3, "ns=2;s=LIC1.WorkingSP"]
        paths = ("HighLimit", "LimitState/CurrentState")
        assert await hmi.read("LIC1.DeviationAlarm", *paths) == [3, ""]
        await node("return disconnectAll()")


async def test_quality_follows_the_input(gateway, node):
    hmi = await Hmi.of(node, gateway)
    await raise_to(gateway, Hi=25)
    (high,) = await hmi.events()
    assert (await gateway.command("Sim.LT2.Fault", "Broken wire")).accepted
    await gateway.scan()
    assert gateway.quality("LT2.PV") is Quality.BAD_SENSOR
    fault, doubtful = await hmi.events()
    assert fields(fault, "ConditionName", "NormalState") == ["FaultAlarm", "ns=0;i=0"]
    assert [each["Quality"] for each in (high, fault, doubtful)] == ["Good"] + [
        "BadSensorFailure"
    ] * 2
    assert doubtful["Quality.SourceTimestamp"] == doubtful["Time"] > high["Time"]
    assert doubtful["EventId"] != high["EventId"]
    assert doubtful in await hmi.refresh()
    assert await hmi.call(ALARM, "Acknowledge", doubtful, None) == "Good"

    gateway.clock.advance(10)
    gateway.live.check_freshness()
    assert await hmi.read("LT1.Alarm", "Quality") == ["BadNoCommunication"]
    assert {each["Quality"] for each in await hmi.refresh()} == {"BadNoCommunication"}


RUN_BY_THE_RELEASE = """
import asyncio
from pathlib import Path
from tankscada.config.loading import load_plant
from tankscada.core.clock import VirtualClock
from tankscada.core.commands import Command
from tankscada.drivers import build_driver
from tankscada.drivers.link import Link
from tankscada.engine.memory import Memory
from tankscada.engine.scan import Engine
from tankscada.engine.scanner import Scanner
from tankscada.historian.writer import Historian

async def main():
    plant, clock = load_plant("four-tank", {"simulator.ideal": True}), VirtualClock()
    driver = build_driver(plant)
    engine, historian = Engine(plant, driver, clock), Historian(Path.cwd(), None, plant)
    historian.start()
    memory = Memory(Path("state.json"), engine)
    scanner = Scanner(engine, Link(driver, plant), historian, memory)
    await scanner.open()
    for command in (Command("LT2.Alarm.Hi", 25), Command("LT2.Alarm.Acked", True, comment="seen")):
        for _ in range(5):
            clock.advance(1)
            await scanner.scan()
        await scanner.execute([command])
    await scanner.stop()
    memory.close()
    historian.close()

asyncio.run(main())
"""


async def test_what_the_release_stored_claims_only_what_it_knows(start, node, tmp_path):
    old_python = released.unpack(tmp_path / "released") or missing("no git history here")
    subprocess.run([*old_python, "-c", RUN_BY_THE_RELEASE], cwd=tmp_path, check=True)  # noqa: ASYNC221
    async with start() as rig:
        hmi = await Hmi.of(node, rig)
        raised, acknowledged = await hmi.history()
        known = ("LimitState.CurrentState", "AckedState.Id", "Comment", "ClientUserId")
        assert fields(raised, *known) == ["High", False, "", ""]
        assert fields(acknowledged, *known) == ["High", True, "seen", "script"]
        assert fields(raised, "HighLimit", "LastSeverity", "Quality") == [None] * 3
        (restored,) = await hmi.refresh()
        assert fields(restored, "AckedState.Id", "HighLimit") == [True, None]
        assert await hmi.read(ALARM, "HighLimit") == [25]
        await node("return disconnectAll()")
