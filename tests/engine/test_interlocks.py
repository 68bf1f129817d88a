import math

import pytest

from tankscada.core.commands import Status
from tankscada.core.users import Role, User

OLGA, EVE = User("olga", Role.OPERATOR), User("eve", Role.ENGINEER)


def trips(**tables):
    return {"control": None, "gateway.scan_period": 1, "interlocks": None} | {
        f"interlocks.{name}": {"outputs": ["LV1"]} | table for name, table in tables.items()
    }


async def test_two_conditions_force_two_outputs(start, device):
    table = {"when": "LT1.PV > 50 and LT3.PV > 50", "outputs": {"LV1": 0, "LV2": 80}}
    async with start(trips(X=table)) as rig:
        device.levels[0] = 60
        await rig.scan()
        assert not rig["X.Tripped"]
        device.levels[2] = 60
        await rig.scan()
        assert device.valves.tolist() == [0, 80]
        assert "forces LV1 to 0 %, LV2 to 80 %" in rig.alarms["X.TripAlarm"]
        assert "still holds" in (await rig.command("X.Reset", True)).reason


@pytest.mark.parametrize(
    ("when", "on_bad", "level", "tripped"),
    [
        ("LT1.PV > 70 or LT3.PV > 10", "ignore", math.nan, True),
        ("LT1.PV > 70 or LT3.PV > 30", "ignore", math.nan, False),
        ("LT1.PV > 70 or LT3.PV > 30", "trip", math.nan, True),
        ("LT1.PV > 70 and LT3.PV > 30", "trip", math.nan, False),
        ("LT1.PV - LT3.PV > 30", "ignore", 500, True),
        ("LT1.PV - LT3.PV > 30", "ignore", -500, False),
        ("on_delay(LT1.PV > 70, 1s)", "ignore", 500, True),
        ("on_delay(LT1.PV > 70, 1min)", "ignore", 500, False),
        ("not off_delay(LT1.PV > 5, 1s)", "ignore", -500, True),
        ("average(LT1.PV, 10s) > 70", "ignore", 500, True),
        ("average(LT1.PV, 10s) > 70", "ignore", -500, False),
        ("rate(average(LT1.PV, 5s)) > 2", "ignore", 500, True),
        ("Volume.PV > 150", "ignore", 500, True),
        ("Volume.PV > 150", "ignore", math.nan, False),
        ("1 / LT1.PV > 1", "trip", 0, True),
    ],
)
async def test_a_bad_sensor_hides_no_trip(start, device, when, on_bad, level, tripped):
    volume = {"expression": "average(lookup(LT1.PV, [0, 80], [0, 160]), 5s)", "range": [0, 200]}
    async with start(
        trips(X={"when": when, "on_bad": on_bad}) | {"calculated.Volume": volume}
    ) as rig:
        device.levels[0] = level
        await rig.scan(2)
        assert rig["X.Tripped"] == tripped


@pytest.mark.parametrize("when", ["rate(LT1.PV, 5s) > 1", "Rise.PV > 1"])
async def test_a_rate_that_is_warming_up_is_no_bad_signal(start, device, when):
    rise = {"calculated.Rise": {"expression": "rate(LT1.PV)", "range": [-9, 9]}}
    async with start(trips(X={"when": when, "on_bad": "trip"}) | rise) as rig:
        await rig.scan()
        assert not rig["X.Tripped"]
        device.levels[0] = math.nan
        await rig.scan()
        assert rig["X.Tripped"]


async def test_the_first_out_stands_until_all_are_reset_even_across_a_restart(start, device):
    changes = trips(A={"when": "LT1.PV > 50"}, B={"when": "LT2.PV > 50 or (LT3.PV > 50)"})
    async with start(changes) as rig:
        assert rig["Gateway.FirstOut"] == "None"
        device.levels[2] = 60
        await rig.scan()
        device.levels[:] = 60
        await rig.scan()
    device.levels[:] = 20
    async with start(changes) as rig:
        assert (rig["Gateway.FirstOut"], rig["B.Cause"]) == ("B", "(LT3.PV > 50)")
        await rig.command("B.Reset", True)
        assert (rig["Gateway.FirstOut"], rig["B.Cause"]) == ("B", "None")
        await rig.command("A.Reset", True)
        assert rig["Gateway.FirstOut"] == "None"


async def test_a_bypass_is_an_engineers_and_is_loud_and_ends(start, device):
    async with start(trips(X={"when": "LT1.PV > 50", "max_bypass": "1min"})) as rig:
        device.levels[0] = 60
        await rig.scan()
        assert (await rig.command("X.Bypass", 5, user=OLGA)).status is Status.ACCESS_DENIED
        assert (await rig.command("X.Bypass", 61, user=EVE)).status is Status.OUT_OF_RANGE
        assert (await rig.command("X.Bypass", 5, user=EVE)).accepted
        assert rig.alarms["X.BypassAlarm"] == "X is bypassed for 5 s by eve"
        assert any(
            (e.user, e.source, e.new) == ("eve", "X.Bypass", "5") for e in rig.recorder.events
        )
        assert rig["X.Tripped"]
        assert (await rig.command("X.Reset", True, user=OLGA)).accepted
        await rig.scan(4)
        assert (rig["X.Tripped"], rig["X.Bypass"]) == (False, 1)
        await rig.scan()
        assert (rig["X.Tripped"], rig["X.Bypass"]) == (True, 0)
        assert "X.BypassAlarm" not in rig.alarms


async def test_a_restart_ends_a_bypass(start, device):
    changes = trips(X={"when": "LT1.PV > 50"}, Y={"when": "LT2.PV > 70", "max_bypass": 0})
    async with start(changes) as rig:
        await rig.command("X.Bypass", 600)
        assert "Y.Bypass" not in rig.live.tags
    device.levels[0] = 60
    async with start(changes) as rig:
        assert rig["X.Tripped"]
        assert "X.BypassAlarm" not in rig.alarms
