import csv
import io
import json

import pytest
from websockets.asyncio.client import connect

from tankscada.core.events import Event, EventKind
from tankscada.core.users import Role
from tankscada.historian import journal
from tankscada.web import stream
from tests.web.sites import served

ACKNOWLEDGE = "/api/alarms/acknowledge"
QUICK = {"simulator.ideal": True, **{f"inputs.LT{n}.alarm.delay": 0 for n in (1, 2, 3)}}


@pytest.fixture
async def site(tmp_path):
    async with served(tmp_path, QUICK) as rig:
        yield rig


async def limits(site, tank, **values):
    for limit, value in values.items():
        assert (await site.command(f"{tank}.Alarm.{limit}", value)).accepted
    await site.scan()


async def test_letting_go_of_a_button_is_no_error(site):
    answer = await site.http.post("/api/commands", json={"tag": "LT1.Alarm.Acked", "value": False})
    assert (answer.status_code, answer.json()["unchanged"]) == (200, True)
    site.recorder.flush()
    assert (await site.http.get("/api/journal?kind=command")).json() == []


async def test_all_that_was_shown_is_acknowledged_and_nothing_that_came_since(site):
    for tank in ("LT1", "LT2", "LT3"):
        await limits(site, tank, Hi=10)
    alarms, seen = (await site.http.get("/api/alarms")).json(), site.clock.monotonic()
    assert all(each["raised"] == each["since"] == each["time"] for each in alarms)
    shown = {each["name"]: each["raised_as"] for each in alarms} | {"Nothing": "Hi"}
    await site.command("LT3.Alarm.HiHi", 11)
    await limits(site, "LT2", HiHi=11)
    await limits(site, "LT3", HiHi=75)  # so it is Hi again, as it was shown

    asked = {"alarms": shown, "comment": "filling", "seen": seen}
    answer = (await site.http.post(ACKNOWLEDGE, json=asked)).json()
    assert answer["acknowledged"] == ["LT1.Alarm"]
    assert answer["skipped"].keys() == {"LT2.Alarm", "LT3.Alarm", "Nothing"}
    assert "HiHi" in answer["skipped"]["LT2.Alarm"]
    shelve = {"tag": "LT2.Alarm.Shelve", "value": 60, "raised_as": "Hi"}
    assert (await site.http.post("/api/commands", json=shelve)).status_code == 409
    assert [site[f"LT{n}.Alarm.Acked"] for n in (1, 2, 3)] == [True, False, False]

    site.recorder.flush()
    found = (await site.http.get("/api/journal?text=FILLING lt1&kind=command")).json()
    assert [(each["source"], each["via"]) for each in found] == [("LT1.Alarm.Acked", "web")]
    frequent = (await site.http.get("/api/alarms/frequent?start=2000-01-01&end=2100-01-01")).json()
    assert (frequent["total"], [each["count"] for each in frequent["alarms"]]) == (5, [2, 2, 1])


async def test_acknowledging_late_too_many_or_with_no_role_is_refused(site):
    await limits(site, "LT1", Hi=10)
    asked = {"alarms": {"LT1.Alarm": "Hi"}}
    late = await site.http.post(ACKNOWLEDGE, json=asked | {"seen": site.clock.monotonic() - 4})
    assert (late.status_code, "delayed" in late.json()["reason"]) == (409, True)
    many = await site.http.post(ACKNOWLEDGE, json={"alarms": dict.fromkeys(range(501), "Hi")})
    assert many.status_code == 422
    site.access.accounts.add("olga", Role.OPERATOR, "correct horse")
    viewer = await site.http.post(ACKNOWLEDGE, json=asked)
    assert (viewer.status_code, "operator" in viewer.json()["reason"]) == (403, True)
    assert not site["LT1.Alarm.Acked"]


async def test_the_journal_as_a_spreadsheet(site, monkeypatch):
    monkeypatch.setattr(journal, "EVENTS_A_PAGE", 2)
    comments = ["=1+1", "@SUM(A1)", 'a "b",\nc', "ถัง 20 °C"]
    for value, comment in enumerate(comments):
        await site.command("LIC1.SP", -1 - value, comment=comment)
    site.recorder.flush()
    content = (await site.http.get("/api/journal/csv?kind=command&text=&start=")).content
    assert content.startswith(b"\xef\xbb\xbftime,")
    rows = list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))[::-1]
    assert [row["comment"] for row in rows] == ["'=1+1", "'@SUM(A1)", *comments[2:]]
    assert [row["new"] for row in rows] == ["-1", "-2", "-3", "-4"]
    for bad in ("/csv?start=soon", "?before=1", f"?before={'0' * 32}", f"?text={'x' * 201}"):
        assert (await site.http.get(f"/api/journal{bad}")).status_code == 422


async def test_health_tells_of_a_fault_that_is_out_of_service(site):
    await site.command("Gateway.StorageAlarm.OutOfService", True)
    site.saved_state.saved.result()
    site.saved_state.problem = "The disk is full"
    await site.scan()
    assert (await site.http.get("/healthz")).json() == {"status": "degraded"}
    metrics = (await site.http.get("/metrics")).text
    for line in ("active 1", "unacknowledged 0", "out_of_service 1"):
        assert f"tankscada_alarms_{line}\n" in metrics


async def test_the_stream_sends_alarms_when_they_change_and_owns_up_to_lost_events(site):
    async def next_with_events():
        while "events" not in (message := json.loads(await socket.recv())):
            pass
        return message

    async with connect(f"{site.url.replace('http', 'ws')}/api/stream", proxy=None) as socket:
        assert (await next_with_events())["alarms"] == []
        await site.command("LT1.Alarm.Hi", 10)
        assert not {"alarms", "missed"} & (await next_with_events()).keys()

        noise = Event(site.clock.now(), EventKind.SYSTEM, "Gateway", "noise")
        site.engine.panel.alarms["LIC1.ShedAlarm"].report("Fault", "the first of a flood")
        site.engine.board.events += [noise] * stream.MOST_EVENTS_WAITING
        site.scanner.on_frame(site.engine.frame())
        message = await next_with_events()
        assert (message["missed"], message["alarms"][0]["name"]) == (True, "LIC1.ShedAlarm")
