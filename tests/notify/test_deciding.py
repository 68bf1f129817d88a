"""Who is told what, and when: a running plant and a stand-in for the service, in virtual time."""

import asyncio
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from itertools import pairwise

import pytest

from tankscada.config.loading import load_plant
from tankscada.core.errors import TankscadaError
from tests.notify.wiring import BENCH, notifying
from tests.rigs import running
from tests.virtual_time import virtual


class Service:
    """Takes a second over each message."""

    def __init__(self):
        self.sent, self.tries, self.dead, self.hung = [], [], set(), set()

    async def __call__(self, url, message, _patience, outcome):
        name, loop = url.rpartition("/")[2], asyncio.get_running_loop()
        self.tries.append((name, loop.time()))
        await asyncio.sleep(10**6 if name in self.hung else 1)
        if name in self.dead:
            outcome.problem = "the connection was refused"
        else:
            outcome.arrived = True
            self.sent.append((name, loop.time(), message))

    def to(self, name="operator"):
        return [message for whom, _, message in self.sent if whom == name]

    def times(self, name="operator"):
        return [time for whom, time, _ in self.sent if whom == name]


@pytest.fixture
def service():
    return Service()


@pytest.fixture
def gateway(tmp_path, service):
    @asynccontextmanager
    async def start(changes=None, **recipients):
        tables = {
            f"notify.recipients.{name}": {"url": f"json://localhost/{name}", "priority": "low"}
            | its
            for name, its in (recipients or {"operator": {}}).items()
        }
        plant = load_plant(BENCH, tables | (changes or {}))
        clock = asyncio.get_running_loop().clock
        clock.start = datetime(2030, 1, 1, 12, tzinfo=UTC)
        async with (
            running(plant, tmp_path) as rig,
            notifying(rig, tmp_path, clock=clock, send=service) as rig.notifier,
        ):
            yield rig

    return start


async def put(rig, tag, value, then=1):
    assert (await rig.command(tag, value)).accepted
    await rig.run(then)


def flood(count):
    """As Flood opens, they come up one for each per cent."""
    each = {"expression": "Flood.Position", "range": [0, 100]}
    return {
        f"calculated.F{i}": each | {"alarm": {"hi": i + 0.5, "priority": "low"}}
        for i in range(count)
    }


@virtual
async def test_a_trip_and_what_comes_with_it_make_one_message(gateway, service):
    async with gateway({"notify.time_zone": "Asia/Kolkata"}) as rig:
        await put(rig, "Knob.Position", 95, then=0)
        await put(rig, "Button.Position", 100, then=1.5)
        await put(rig, "LSHH.TripAlarm.Acked", True, then=300)
    (message,) = service.to()
    assert service.times()[0] < 5
    assert message.title.startswith("bench (simulated): 2 alarms, the worst URGENT: LSHH tripped")
    assert "LSHH.TripAlarm, raised 2030-01-01 17:30:01 UTC+05:30\nIt has been ackn" in message.body
    assert "HIGH: Level is HiHi: 95" in message.body


@virtual
async def test_a_second_trip_is_not_chatter(gateway, service):
    async with gateway() as rig:
        for _ in range(2):
            await put(rig, "Button.Position", 100, then=10)
            await put(rig, "Button.Position", 0, then=2)
            await put(rig, "LSHH.Reset", True)
        assert len(service.to()) == 2


@virtual
async def test_escalation_by_priority_and_delay(gateway, service):
    async with gateway(operator={}, chief={"priority": "HIGH", "delay": "1min"}) as rig:
        await put(rig, "Knob.Position", 60, then=100)
        await put(rig, "Knob.Position", 95, then=100)
    assert service.times() == pytest.approx([4, 104], abs=1)
    assert service.times("chief") == pytest.approx([164], abs=1)


@pytest.mark.parametrize(
    ("tag", "value", "returned", "sent"),
    [
        ("LT1.Alarm.Acked", True, True, False),
        ("LT1.Alarm.Shelve", 600, True, False),
        ("LT1.Alarm.OutOfService", True, True, False),
        ("Knob.Position", 0, False, False),
        ("Knob.Position", 0, True, True),
    ],
)
@virtual
async def test_what_happens_within_the_delay(gateway, service, tag, value, returned, sent):
    async with gateway(operator={"delay": 20, "returned": returned}) as rig:
        await put(rig, "Knob.Position", 60, then=18)
        await put(rig, tag, value, then=20)
    assert ["is back to normal" in message.body for message in service.to()] == [True] * sent


@virtual
async def test_chatter_is_summed_up_but_a_worse_or_opposite_condition_is_news(gateway, service):
    async with gateway({"notify.repeat_after": 200}, operator={"delay": 10}) as rig:
        for _ in range(55):  # never active for as long as the delay
            await put(rig, "Knob.Position", 60, then=2)
            await put(rig, "Knob.Position", 0, then=2)
        assert service.times() == pytest.approx([14, 214], abs=2.5)
        assert "Raised 50 times" in service.to()[1].body
        await put(rig, "Knob.Position", 95, then=15)
        assert "HiHi" in service.to()[2].title
        await put(rig, "Knob.Position", -60, then=15)
        assert "is Lo" in service.to()[3].body
        await put(rig, "LT1.Alarm.Acked", True)
        await put(rig, "Knob.Position", 60, then=150)
        assert len(service.to()) == 5


@virtual
async def test_a_flood_gives_digests_and_does_not_hold_a_trip_back(gateway, service):
    async with gateway(flood(100)) as rig:
        for opening in range(1, 101):
            await put(rig, "Flood.Position", opening, then=0.6)
        assert len(service.to()) == 3
        await put(rig, "Button.Position", 100, then=5)
    *first, digest = (message.body for message in service.to())
    assert digest.startswith("URGENT: LSHH tripped")
    assert digest.count(", raised ") == 20
    unlisted = 101 - 20 - sum(body.count(", raised ") for body in first)
    assert f"And {unlisted} more ({unlisted} low)" in digest


@virtual
async def test_a_flood_of_urgent_alarms_is_bounded_too(gateway, service):
    urgent = {f"calculated.F{i}.alarm.priority": "urgent" for i in range(50)}
    async with gateway(flood(50) | urgent) as rig:
        for opening in range(1, 51):
            await put(rig, "Flood.Position", opening, then=4)
    assert len(service.to()) <= 12
    assert max(later - time for time, later in pairwise(service.times())) < 32
    assert sum(message.body.count(", raised ") for message in service.to()) == 50


@virtual
async def test_a_dead_service_is_retried_alone_and_raises_an_alarm(gateway, service):
    service.dead.add("operator")
    async with gateway(operator={}, chief={"priority": "urgent"}) as rig:
        await put(rig, "Button.Position", 100, then=20)
        await put(rig, "Knob.Position", 60, then=100)
        words = "Cannot notify operator (the connection was refused)"
        assert rig.alarms["Gateway.NotifyAlarm"] == words
        assert rig["Gateway.NotifyBacklog"] == 2
        service.dead.clear()
        await rig.run(100)
        assert "Gateway.NotifyAlarm" not in rig.alarms
    tries = [time for name, time in service.tries if name == "operator"]
    waits = [later - time - 1 for time, later in pairwise(tries)]
    assert waits == pytest.approx([5, 10, 20, 30, 30, 30], abs=0.5)  # at most 30, being urgent
    assert ["2 alarms" in message.title for message in service.to()] == [True]
    trip, failure = service.to("chief")
    assert "tripped" in trip.title
    assert words in failure.title


@virtual
async def test_when_all_are_dead_the_alarm_does_not_feed_on_itself(gateway, service):
    service.dead = {"operator", "chief"}
    async with gateway(operator={}, chief={"priority": "urgent"}) as rig:
        await put(rig, "Knob.Position", 60, then=400)
        raised = [event for event in rig.recorder.events if event.source == "Gateway.NotifyAlarm"]
        assert len(raised) == 2
        assert len(service.tries) < 16
        service.dead.clear()
        await rig.run(310)
        assert "Gateway.NotifyAlarm" not in rig.alarms
    assert len(service.sent) <= 3


@virtual
async def test_a_restart_loses_nothing_and_repeats_nothing(gateway, service):
    people = {"operator": {}, "chat": {}, "chief": {"delay": 100}}
    service.hung.add("chat")
    async with gateway(**people) as rig:
        await put(rig, "Button.Position", 100, then=30)
    assert asyncio.get_running_loop().time() == pytest.approx(33, abs=0.1)  # a brief last try
    service.hung.clear()
    for _ in range(4):
        async with gateway(**people) as rig:
            await rig.run(30)
    assert {name: service.times(name) for name in people} == {
        "operator": pytest.approx([4], abs=1),
        "chat": pytest.approx([36], abs=1),
        "chief": pytest.approx([104], abs=1),
    }


@virtual
async def test_an_alarm_of_the_first_scan_is_sent_at_a_stop(gateway, service, tmp_path, caplog):
    (tmp_path / "notified.json").write_text("[damaged")
    async with gateway({"calculated.LT1.alarm.hi": -1}):
        pass
    assert ["Level is Hi" in message.title for message in service.to()] == [True]
    assert "notified.json cannot be read" in caplog.text


@pytest.mark.parametrize(
    ("failure", "words", "count"),
    [
        (TankscadaError("The outputs were NOT made safe"), "NOT made safe", 2),
        (ZeroDivisionError(), "stopped on an error (ZeroDivisionError)", 1),
    ],
)
@virtual
async def test_a_failure_calls_everyone_at_once(gateway, service, failure, words, count):
    for _ in range(2):
        with pytest.raises(type(failure)):
            async with gateway(operator={"delay": "1h", "priority": "urgent"}):
                raise failure
    assert [words in message.title for message in service.to()] == [True] * count


@pytest.mark.parametrize(("seconds", "count"), [(6, 0), (20, 1)])
@virtual
async def test_a_scan_that_stays_stalled_calls(gateway, service, seconds, count):
    async with gateway(operator={"delay": 10}) as rig:
        rig._scanning.cancel()
        for _ in range(seconds):
            await asyncio.sleep(1)
            rig.live.check_freshness()
        for _ in range(30):
            await rig.scanner.scan()
            await asyncio.sleep(1)
    assert ["URGENT: The scan has stopped" in each.title for each in service.to()] == [True] * count


@virtual
async def test_users_text_cannot_add_a_line_or_grow_without_bound(gateway, service):
    changes = {"name": "a\r\nBcc: x", "calculated.LT1.description": "b\n\nURGENT: " + "c" * 900}
    async with gateway(changes) as rig:
        await put(rig, "Knob.Position", 60, then=5)
    (message,) = service.to()
    assert message.title.startswith("a Bcc: x (simulated): MEDIUM: b URGENT: ccc")
    assert len(message.title) == 200
    assert len(message.body.splitlines()) == 4
