"""A login that ends never gains by it, and the journal hears of logins and of every refusal."""

import asyncio
import json
import threading

import pytest
from argon2 import PasswordHasher
from asyncua import Client, ua

from tankscada.access import accounts, login_trail
from tankscada.access.login_trail import LoginTrail
from tankscada.access.policy import Access
from tankscada.config.loading import load_plant
from tankscada.core.clock import VirtualClock
from tankscada.core.commands import Command
from tankscada.core.events import Event, EventKind
from tankscada.core.quality import Quality
from tankscada.core.users import Role
from tankscada.opcua.server import OpcUaServer
from tankscada.runtime.live import LivePlant
from tankscada.runtime.loop_thread import LoopThread
from tests.rigs import stepped
from tests.web.sites import served

PASSWORD = "correct horse"
MOVE = {"tag": "LIC1.SP", "value": 33}


@pytest.fixture(autouse=True)
def quick_hashes(monkeypatch):
    monkeypatch.setattr(accounts, "_hasher", PasswordHasher(1, 8, 1))


@pytest.fixture
async def site(tmp_path):
    async with served(tmp_path) as rig:
        yield rig


async def log_in(site, name="olga", password=PASSWORD):
    return await site.http.post("/api/login", json={"name": name, "password": password})


def journal_of(site, **filters):
    site.recorder.flush()
    return site.history.events(**filters)


def logins(site):
    events = journal_of(site, kinds=["system"])
    return [(each.user, each.via, each.message) for each in events if each.source == "Login"]


async def test_however_a_login_ends_it_leaves_a_viewer_at_most(site, tmp_path):
    def lower_the_role():
        stored = json.loads(users.read_text())
        stored["users"]["olga"]["role"] = "viewer"
        users.write_text(json.dumps(stored))

    users, everyone = tmp_path / "users.json", site.access.accounts
    for ending in (
        lambda: everyone.remove("olga"),
        lambda: everyone.add("olga", Role.ENGINEER, "another horse", replace=True),
        lower_the_role,
        lambda: site.clock.advance(13 * 3600),
        users.unlink,
        lambda: users.write_text(""),
    ):
        everyone.add("olga", Role.OPERATOR, PASSWORD, replace=True)
        assert (await log_in(site)).json()["role"] == "operator"
        ending()
        for _ in ("with the cookie", "without"):
            assert (await site.http.get("/api/me")).json()["role"] == "viewer"
            assert (await site.http.post("/api/commands", json=MOVE)).status_code == 403
            site.http.cookies.clear()
    assert sum("has ended" in message for *_, message in logins(site)) == 6


async def test_a_restart_opens_the_door_only_with_no_file_and_no_old_cookie(tmp_path):
    access = Access(tmp_path, load_plant(), "127.0.0.1")
    access.accounts.add("vera", Role.VIEWER, PASSWORD)
    access.accounts.remove("vera")
    assert Access(tmp_path, load_plant(), "127.0.0.1").anonymous().role is Role.VIEWER
    (tmp_path / "users.json").unlink()
    async with served(tmp_path) as site:
        cookie = {"Cookie": f"tankscada-{site.http.base_url.port}=from-before"}
        assert (await site.http.get("/api/me", headers=cookie)).json()["role"] == "viewer"
        assert (await site.http.get("/api/me")).json()["role"] == "engineer"


async def test_web_logins_are_journaled_with_no_password_and_no_flood(site, caplog):
    site.access.accounts.add("olga", Role.OPERATOR, PASSWORD)
    await log_in(site, "OLGA")
    await site.http.post("/api/logout")
    for _ in range(20):
        assert (await site.http.get("/api/me", auth=("olga", PASSWORD))).is_success
    await log_in(site, PASSWORD, "olga")
    statuses = [(await log_in(site, password="a guess")).status_code for _ in range(6)]
    assert statuses == [401] * 5 + [429]
    wrong = "from 127.0.0.1: wrong user name or password"
    assert logins(site) == [
        ("olga", "web", "olga logged in from 127.0.0.1"),
        ("olga", "web", "olga logged out from 127.0.0.1"),
        ("olga", "web", "olga logs in with each request from 127.0.0.1"),
        ("", "web", f"Failed login for an unknown user {wrong}"),
        *[("olga", "web", f"Failed login for olga {wrong}")] * 5,
        ("olga", "web", "Failed login for olga from 127.0.0.1: too many tries"),
    ]
    assert PASSWORD not in caplog.text + repr(journal_of(site))


def test_guessing_from_many_addresses_is_counted_and_hides_no_real_login():
    clock, events = VirtualClock(), []
    trail = LoginTrail("web", clock, events.append)
    for guess in range(5000):
        trail.refused("", f"address {guess // 100}", "wrong")
    trail.logged_in("olga", "address 0")
    assert len(events) == login_trail.MOST_REFUSALS + 1
    clock.advance(3600)
    trail.refused("", "address 0", "wrong")
    assert events[-1].message.endswith("(3180 more since the last entry)")


async def test_opc_ua_logins_and_writes_that_miss_the_gate_are_journaled(site, tmp_path):
    def client(password):
        made = Client(server.url, timeout=30)
        made.set_user("olga")
        made.set_password(password)
        return made

    site.access.accounts.add("olga", Role.ENGINEER, PASSWORD)
    server = OpcUaServer(site.live, site.access, site.history, tmp_path, "127.0.0.1", 0)
    await server.start()
    try:
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await client("a guess").connect()
        async with client(PASSWORD) as olga:
            for _ in range(3):
                with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
                    await olga.get_node("ns=2;s=LIC9.SP").write_value(5.0)
            await olga.get_node("ns=2;s=LT1.Alarm.OutOfService").write_value(True)
            for part in ("SuppressedOrShelved", "OutOfServiceState/Id", "Retain"):
                assert await olga.get_node(f"ns=2;s=LT1.Alarm/{part}").read_value() is True
    finally:
        await server.stop()
    assert [(via, message.split(" from ")[0]) for _, via, message in logins(site)] == [
        ("opcua", "Failed login for olga"),
        ("opcua", "olga logged in"),
        ("opcua", "olga logged out"),
    ]
    refusal, _ = journal_of(site, kinds=["command"])
    assert (refusal.user, refusal.message) == ("olga", "LIC9.SP = 5.0 refused: BadNodeIdUnknown")


async def test_each_late_command_is_journaled(site):
    for value in (33, 34):
        late = MOVE | {"value": value, "seen": site.clock.monotonic() - 4, "comment": "now"}
        assert (await site.http.post("/api/commands", json=late)).status_code == 409
    events = journal_of(site, kinds=["command"])
    assert [(e.new, e.status, e.via, e.comment) for e in events] == [
        (value, "BadInvalidState", "web", "now") for value in ("33", "34")
    ]


async def test_a_hung_scan_holds_up_no_refusal_and_journals_it_when_it_can(tmp_path):
    async with stepped(load_plant(), tmp_path) as rig:
        thread, freed = LoopThread("scan"), threading.Event()
        live = LivePlant(rig.scanner, thread=thread)
        await thread.call(rig.scanner.scan())

        async def hang():
            freed.wait(30)

        hanging = thread.submit(hang())
        rig.clock.advance(10)
        live.check_freshness()
        refused_at = rig.clock.now()
        (answer,) = await live.submit([Command("LIC1.SP", 33)])
        live.journal(Event(refused_at, EventKind.SYSTEM, "Login", "olga logged in"))
        rig.clock.advance(10)
        freed.set()
        await hanging
        await thread.call(asyncio.sleep(0))
        thread.close()

        refusal, login = rig.recorder.events[-2:]
        assert refusal.message == f"LIC1.SP = 33 refused: {answer.reason}"
        assert (refusal.time, login.source) == (refused_at, "Login")
        live.check_freshness()
        assert (live.stale, live.frame.quality("LT1.PV")) == (True, Quality.BAD_STALE)
