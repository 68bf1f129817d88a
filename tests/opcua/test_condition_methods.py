"""Part 9's methods: their status codes, their events, and what they may not silence."""

from unittest.mock import ANY

from tankscada.core.commands import Action
from tankscada.core.events import EventKind
from tankscada.core.stamps import parse_time
from tankscada.core.users import Role
from tankscada.historian.journal import most_frequent
from tankscada.opcua.address_space.methods import ALARM_METHODS, SHELF_METHODS, method_name
from tests.opcua.conditions import Hmi, fields
from tests.opcua.test_alarms import WATCH_EVENTS
from tests.opcua.test_conditions import ALARM, raise_to

SHELF = "ShelvingState.CurrentState"


def journal(rig, kind):
    rig.recorder.flush()
    return [each for each in rig.history.events(kinds=[kind]) if each.source.startswith(ALARM)]


async def test_comments(gateway, node):
    hmi = await Hmi.of(node, gateway, Role.OPERATOR)
    await raise_to(gateway, Hi=25)
    (raised,) = await hmi.events()
    for event, comment, code in (
        ({"EventId": "00"}, "who?", "BadEventIdUnknown"),
        (raised, None, "BadInvalidArgument"),
        (raised, "x" * 1001, "BadInvalidArgument"),
        (raised, "<b>called the lab</b>", "Good"),
        (raised, "<b>called the lab</b>", "Good"),
        (raised, {"text": "", "locale": "en"}, "Good"),
    ):
        assert await hmi.call(ALARM, "AddComment", event, comment) == code
    assert [fields(e, "Comment", "ClientUserId", "AckedState.Id") for e in await hmi.events()] == [
        ["<b>called the lab</b>", "operator", False],
        ["", "operator", False],
    ]
    entry = journal(gateway, EventKind.ALARM)[1]
    assert (entry.user, entry.via, entry.comment) == ("operator", "opcua", "<b>called the lab</b>")
    assert (
        most_frequent(gateway.history, parse_time("2000-01-01"), parse_time("2100-01-01"), 1)[0]
        == 1
    )
    assert await hmi.call(ALARM, "Acknowledge", raised, None) == "Good"

    await raise_to(gateway, HiHi=26)
    assert await hmi.call(ALARM, "Acknowledge", raised, None) == "BadEventIdUnknown"


async def test_a_disabled_condition_is_silent_until_it_is_enabled(start, node):
    async with start() as rig:
        hmi = await Hmi.of(node, rig)
        await raise_to(rig, Hi=25)
        (raised,) = await hmi.events()
        codes = [await hmi.call(ALARM, method) for method in ("Enable", "Disable", "Disable")]
        assert codes == ["BadConditionAlreadyEnabled", "Good", "BadConditionAlreadyDisabled"]
        await raise_to(rig, HiHi=26)
        (gone,) = await hmi.events()
        state = fields(gone, "EnabledState.Id", "Retain", "ActiveState.Id", "Severity")
        assert state == [False, False, None, 500]
        assert await hmi.refresh() == []
        assert [each.new for each in journal(rig, EventKind.ALARM)][1:] == ["Disabled"] * 2
        assert await hmi.read(ALARM, "EnabledState", "ActiveState/Id") == [
            "Disabled",
            "BadConditionDisabled",
        ]
        for method, *given in (
            ("Acknowledge", gone, None),
            ("AddComment", gone, "why?"),
            ("OneShotShelve",),
            ("TimedShelve", 1000),
            ("PlaceInService",),
        ):
            assert await hmi.call(ALARM, method, *given) == "BadConditionDisabled"
        assert not (await rig.command(f"{ALARM}.Shelve", 60)).accepted
        await rig.command("LT1.Alarm", Action.COMMENT, comment="on a normal alarm")
        await node("return disconnectAll()")

    async with start() as rig:
        hmi = await Hmi.of(node, rig)
        assert [rig[f"{ALARM}.{tag}"] for tag in ("State", "OutOfService", "Active")] == [6, 1, 1]
        assert await hmi.call(ALARM, "Enable") == "Good"
        (back,) = await hmi.events()
        state = fields(
            back, "EnabledState.Id", "Retain", "AckedState.Id", "LimitState.CurrentState"
        )
        assert state == [True, True, False, "HighHigh"]
        assert await hmi.read("LT1.Alarm", "Comment") == ["on a normal alarm"]
        stored = [each["EventId"] for each in await hmi.history() if each["SourceName"] == "LT2"]
        assert sorted(stored) == sorted(each["EventId"] for each in (raised, gone, back))
        await node("return disconnectAll()")


async def test_out_of_service_outlasts_a_disabling(gateway, node):
    hmi = await Hmi.of(node, gateway)
    await raise_to(gateway, Hi=25)
    await hmi.events()
    for method, *given in (
        ("RemoveFromService2", "permit 12"),
        ("RemoveFromService",),
        ("Disable",),
        ("Enable",),
        ("PlaceInService2", "mended"),
        ("PlaceInService",),
    ):
        assert await hmi.call(ALARM, method, *given) == "Good"
    names = ("OutOfServiceState.Id", "Retain", "AckedState.Id", "Comment")
    assert [fields(each, *names) for each in await hmi.events()] == [
        [True, True, True, "permit 12"],
        [None, False, None, "permit 12"],
        [True, True, True, "permit 12"],
        [False, True, False, "mended"],
    ]
    assert [(each.message, each.comment) for each in journal(gateway, EventKind.COMMAND)[1:]] == [
        ("LT2.Alarm.OutOfService: False → True", "permit 12"),
        ("LT2.Alarm: Disable", ""),
        ("LT2.Alarm: Enable", ""),
        ("LT2.Alarm.OutOfService: True → False", "mended"),
    ]


async def test_a_one_shot_shelving_ends_when_the_alarm_clears_or_worsens(start, node):
    async with start() as rig:
        hmi = await Hmi.of(node, rig)
        await raise_to(rig, Hi=25)
        for method, given, code in (
            ("OneShotShelve", (), "Good"),
            ("OneShotShelve", (), "BadConditionAlreadyShelved"),
            ("TimedShelve2", (9e7, None), "BadShelvingTimeOutOfRange"),
            ("TimedShelve2", (5000, "a moment"), "Good"),
            ("Unshelve2", ("no need",), "Good"),
            ("Unshelve2", (None,), "BadConditionNotShelved"),
            ("OneShotShelve2", ("this batch",), "Good"),
        ):
            assert await hmi.call(ALARM, method, *given) == code
        assert [fields(each, SHELF, "Comment") for each in (await hmi.events())[1:]] == [
            ["OneShotShelved", ""],
            ["TimedShelved", "a moment"],
            ["Unshelved", "no need"],
            ["OneShotShelved", "this batch"],
        ]
        await node("return disconnectAll()")

    async with start() as rig:
        hmi = await Hmi.of(node, rig)
        assert [each[SHELF] for each in await hmi.refresh()] == ["OneShotShelved"]
        await raise_to(rig, Hi=70)
        await hmi.call(ALARM, "OneShotShelve")  # while it is normal, for its next time
        await raise_to(rig, Hi=25)
        await raise_to(rig, HiHi=26)
        names = (SHELF, "LimitState.CurrentState", "AckedState.Id", "Retain")
        assert [fields(each, *names) for each in await hmi.events()] == [
            ["Unshelved", "", True, False],
            ["OneShotShelved", "", True, True],
            ["OneShotShelved", "High", True, True],
            ["Unshelved", "HighHigh", False, True],
        ]
        await node("return disconnectAll()")


async def test_ids_and_roles(gateway, node):
    hmi = await Hmi.of(node, gateway)
    one_shot, unshelve = "i=2948", "i=2947"
    for on in (f"ns=2;s={ALARM}", f"ns=2;s={ALARM}/ShelvingState", f"ns=2;s=tags:{ALARM}"):
        for method in (one_shot, unshelve, "i=9212", "i=9211", "OneShotShelve", "Unshelve"):
            assert await hmi.call(ALARM, method, on=on) == "Good"
    assert await hmi.call(ALARM, "i=9028", on="i=2782") == "BadNodeIdInvalid"
    assert await hmi.call(ALARM, "i=9028", on="ns=2;s=LT2") == "BadMethodInvalid"
    assert await hmi.call(ALARM, "Disable", on="ns=2;s=LT1.Alarm") == "BadMethodInvalid"
    assert await hmi.call(ALARM, "Silence") == "BadMethodInvalid"
    assert await hmi.call(ALARM, "TimedShelve", "soon") == "BadInvalidArgument"

    arguments = {
        "Acknowledge": ({"EventId": "00"}, None),
        "AddComment": ({"EventId": "00"}, "hello"),
        "TimedShelve": (1000,),
    }
    before = len(journal(gateway, EventKind.ALARM))
    for role, names in (
        (Role.OPERATOR, ("Disable", "Enable", "RemoveFromService", "PlaceInService2")),
        (Role.VIEWER, map(method_name, (*ALARM_METHODS, *SHELF_METHODS))),
    ):
        hmi = await Hmi.of(node, gateway, role)
        for name in names:
            given = (*arguments.get(name.removesuffix("2"), ()), *["why"] * name.endswith("2"))
            assert await hmi.call(ALARM, name, *given) == "BadUserAccessDenied"
    assert len(journal(gateway, EventKind.ALARM)) == before
    refusals = [each.message for each in journal(gateway, EventKind.COMMAND)]
    assert "LT2.Alarm: Disable refused: Disable takes the role engineer" in refusals


async def test_an_action_is_audited_as_its_method(gateway, session):
    await session(WATCH_EVENTS, notifier="i=2253", type="AuditConditionEventType")
    await gateway.command("Gateway.Run", "Disable")
    await gateway.command(ALARM, Action.COMMENT, comment="drifts")
    await gateway.command(ALARM, Action.DISABLE)
    events = await session("return [await kept.next(), await kept.next()]")
    assert [fields(each, "EventType", "SourceName", "Comment") for each in events] == [
        ["ns=0;i=2829", ALARM, "drifts"],
        ["ns=0;i=2803", ALARM, ANY],
    ]


async def test_a_new_trip_is_heard_through_a_one_shot_shelving(start):
    async with start({"interlocks.Stop": {"when": "LIC3.SP > 60", "output": "LV2"}}) as rig:
        assert (await rig.command("Stop.TripAlarm", Action.SHELVE_ONCE)).accepted
        await rig.command("LIC3.SP", 61)
        await rig.scan()
        assert (rig["Stop.TripAlarm.Acked"], rig["Stop.TripAlarm.Shelve"]) == (False, 0)
